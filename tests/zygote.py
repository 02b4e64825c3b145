"""The real command in real processes, forked from one that has paid for the imports once."""

import faulthandler
import gc
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from contextlib import ExitStack, suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from coordinator import forkserver

_IMPORTS = [
    *(f"dvrft.studies.{name}" for name in ("check", "compare", "margins", "search", "single")),
    *(f"dvrft.{name}" for name in ("cli", "drafts", "report", "results.display", "results.store", "roles")),
    *(f"matplotlib.backends.backend_{name}" for name in ("agg", "pdf", "svg")),
    *(f"scipy.{name}" for name in ("fft", "interpolate", "optimize", "sparse.csgraph")),
    "agents.__main__",
]
_lock = threading.Lock()


def fork(**order):
    """Start `dvrft *arguments`, and return its pid. It writes to `stem`.out, .err and, when over, .status."""
    with _lock:
        print(json.dumps(order, default=str), file=_server().stdin, flush=True)
        return int(_server().stdout.readline())


def run(arguments, cwd, timeout):
    """As `subprocess.run`, with the output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        stem, deadline = Path(folder, "command"), time.monotonic() + timeout
        order = {"arguments": arguments, "cwd": cwd, "stem": stem, "environment": dict(os.environ)}
        pid = fork(**order, hold=None, limits={}, is_warm=_is_warm())
        while not stem.with_suffix(".status").exists():
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
                raise subprocess.TimeoutExpired(arguments, timeout)
            time.sleep(0.02)
        status, out, err = (stem.with_suffix(suffix).read_text() for suffix in (".status", ".out", ".err"))
    return subprocess.CompletedProcess(arguments, int(status), out, err)


def use_warm_fork_servers(is_warm, start=fork):
    """Have a run's fork server forked too, which suits the tests that are not about its processes."""
    forkserver.subprocess = subprocess
    if is_warm and forkserver.forks():
        forkserver.subprocess = SimpleNamespace(PIPE=None, Popen=partial(_WarmForkServer, start))


def _is_warm():
    return forkserver.subprocess is not subprocess


class _WarmForkServer(ExitStack):
    """As much of `subprocess.Popen` as the product uses. It talks through named pipes."""

    def __init__(self, start, command, env, **options):
        super().__init__()
        with tempfile.TemporaryDirectory() as scratch:
            stem = Path(scratch, "server")
            for end in ("in", "out"):
                os.mkfifo(f"{stem}.{end}")
            self.pid = start(folder=command[-1], cwd=Path.cwd(), stem=stem, environment=env)
            self.stdin = self.enter_context(stem.with_suffix(".in").open("wb", 0))
            self.stdout = self.enter_context(stem.with_suffix(".out").open("rb", 0))

    def kill(self):
        """The product has already killed its whole group."""


def _fork_here(**order):
    return os.fork() or os._exit(_run_fork_server(**order))


def _run_fork_server(folder, cwd, stem, environment):
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.dup2(os.open(f"{stem}.in", os.O_RDONLY), 0)
    os.dup2(os.open(f"{stem}.out", os.O_WRONLY), 1)
    os.chdir(cwd)
    os.environ.update(environment)
    sys.stdin = os.fdopen(0)
    import_module("agents.__main__").main("fork-server", folder)


@cache
def _server():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__], env=environment, start_new_session=True, **pipes)


def _serve():
    for name in _IMPORTS:
        import_module(name)
    gc.freeze()
    stems = {}

    def reap(*_):
        for pid, stem in list(stems.items()):
            with suppress(ChildProcessError, FileNotFoundError):  # No one asks for a fork server's status.
                if (ended := os.waitpid(pid, os.WNOHANG))[0]:
                    del stems[pid]
                    Path(f"{stem}.new").write_text(str(os.waitstatus_to_exitcode(ended[1])))
                    Path(f"{stem}.new").rename(f"{stem}.status")

    signal.signal(signal.SIGCHLD, reap)
    for line in sys.stdin:
        order = json.loads(line)
        if not (pid := os.fork()):
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os._exit(_run_command(**order) if "arguments" in order else _run_fork_server(**order))
        stems[pid] = order["stem"]
        reap()
        print(pid, flush=True)
    for pid in list(stems):
        os.kill(pid, signal.SIGKILL)


def _run_command(arguments, cwd, stem, environment, hold, limits, is_warm=False):
    import holds

    from dvrft.cli import main

    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for descriptor, suffix in ((1, "out"), (2, "err")):
            os.dup2(os.open(f"{stem}.{suffix}", os.O_WRONLY | os.O_CREAT), descriptor)
        faulthandler.register(signal.SIGUSR1)  # To ask a process that hangs where it is.
        os.chdir(cwd)
        os.environ.update(environment)
        for name, limit in limits.items():
            resource.setrlimit(getattr(resource, name), limit)
        if hold:
            holds.install(*hold)
        use_warm_fork_servers(is_warm, _fork_here)
        main(arguments, "dvrft")
    except SystemExit as end:
        return end.code
    except BaseException:
        traceback.print_exc()
    return 99


if __name__ == "__main__":
    _serve()
