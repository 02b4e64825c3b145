"""The handle on the process that forks a local run's nodes. It imports little, so that it can start early."""

import json
import math
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SCRIPT = Path(__file__).resolve().parents[1] / "agents" / "start.py"


def forks() -> bool:
    """Whether nodes are forked, not spawned. On macOS a fork is unsafe once NumPy has loaded Accelerate."""
    return sys.platform == "linux" and hasattr(os, "fork") and os.environ.get("DVRFT_START_METHOD") != "spawn"


class ForkServer:
    def __init__(self) -> None:
        """The server removes the run's folder when it ends, even if this process was killed."""
        self.folder = Path(tempfile.gettempdir(), f"dvrft-{secrets.token_hex(5)}")
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(_SCRIPT), "fork-server", str(self.folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **dict.fromkeys(_ONE_THREAD, "1")},
            # Out of the reach of Ctrl-C: the first is for POSIX, and the second for Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.exits: list[tuple[str, int]] = []
        """Each process that has ended, with its status. A negative status is a signal."""
        self._frozen_since = math.inf
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def start(self, launches: list[dict[str, Any]]) -> None:
        """Start a process for each launch specification."""
        self._write(json.dumps({"launches": launches, "fork": forks()}))

    def seconds_frozen(self) -> float:
        """As far as earlier calls show. It has no socket whose heartbeat would tell."""
        import psutil

        with suppress(psutil.Error):  # Its death is reported as an exit.
            if psutil.Process(self._process.pid).status() == psutil.STATUS_STOPPED:
                self._frozen_since = min(self._frozen_since, time.monotonic())
                return time.monotonic() - self._frozen_since
        self._frozen_since = math.inf
        return 0.0

    def close(self) -> None:
        """End every process, frozen ones too, and wait until they are gone."""
        if hasattr(signal, "SIGCONT"):
            with suppress(OSError):
                os.kill(self._process.pid, signal.SIGCONT)
        self._write("")
        self._listener.join(timeout=10)
        if hasattr(os, "killpg"):
            # Until the fork server is reaped, its id cannot pass to another group.
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        with self._process:
            self._process.kill()

    def _write(self, line: str) -> None:
        assert self._process.stdin
        remaining = memoryview(line.encode() + b"\n")
        with suppress(OSError):  # Its death is reported as an exit.
            while remaining:
                remaining = remaining[self._process.stdin.write(remaining) :]

    def _listen(self) -> None:
        assert self._process.stdout
        for line in self._process.stdout:
            with suppress(ValueError):  # A site's start-up script may print.
                role, status = json.loads(line)
                self.exits.append((role, status))
        self.exits.append(("the fork server", 1))


_started_early: list[ForkServer] = []


@contextmanager
def early_fork_server() -> Iterator[None]:
    """Start the next run's fork server now, so that it imports the libraries while this process does."""
    with suppress(OSError):  # The run will try again, and say what is wrong.
        _started_early.append(ForkServer())
    try:
        yield
    finally:
        while _started_early:
            _started_early.pop().close()


def next_fork_server() -> ForkServer:
    return _started_early.pop() if _started_early else ForkServer()
