"""The real command in real processes, forked from one that has paid for the imports once."""

import faulthandler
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
from contextlib import suppress
from functools import cache
from pathlib import Path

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
        pid = fork(
            arguments=arguments, cwd=cwd, stem=stem, environment=dict(os.environ), hold=None, limits={}
        )
        while not stem.with_suffix(".status").exists():
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
                raise subprocess.TimeoutExpired(arguments, timeout)
            time.sleep(0.02)
        status, out, err = (stem.with_suffix(suffix).read_text() for suffix in (".status", ".out", ".err"))
    return subprocess.CompletedProcess(arguments, int(status), out, err)


@cache
def _server():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__], env=environment, start_new_session=True, **pipes)


def _serve():
    import agents.node
    import agents.plant  # noqa: F401
    import dvrft.cli
    import dvrft.results.display
    import dvrft.results.store
    import dvrft.roles
    import dvrft.studies.compare
    import dvrft.studies.margins
    import dvrft.studies.search
    import dvrft.studies.single  # noqa: F401

    stems = {}

    def reap(*_):
        for pid, stem in list(stems.items()):
            with suppress(ChildProcessError):
                if (ended := os.waitpid(pid, os.WNOHANG))[0]:
                    del stems[pid]
                    Path(f"{stem}.new").write_text(str(os.waitstatus_to_exitcode(ended[1])))
                    Path(f"{stem}.new").rename(f"{stem}.status")

    signal.signal(signal.SIGCHLD, reap)
    for line in sys.stdin:
        order = json.loads(line)
        if not (pid := os.fork()):
            os._exit(_run_command(**order))
        stems[pid] = order["stem"]
        reap()
        print(pid, flush=True)
    for pid in list(stems):
        os.kill(pid, signal.SIGKILL)


def _run_command(arguments, cwd, stem, environment, hold, limits):
    import holds

    from dvrft.cli import main

    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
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
        main(arguments, "dvrft")
    except SystemExit as end:
        return end.code
    except BaseException:
        traceback.print_exc()
    return 99


if __name__ == "__main__":
    _serve()
