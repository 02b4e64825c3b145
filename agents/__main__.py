"""A local run's fork server. It imports the libraries once, forks every process, and outlives them.

It reads the processes' launch specifications as one line of JSON on standard input, and never sees a
scenario. It reports each exit on standard output. Any further input, or its end, ends every process.
"""

import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from agents.node import serve_node
from agents.plant import serve_plant, serve_source
from agents.serving import AbandonedError
from agents.warm_up import warm_up
from dvrft_core.errors import RunError
from dvrft_core.loop.rig import RigSource
from protocol.member import ABANDONED, LaunchSpec
from protocol.messages import PLANT

_PLANT_ENDS_WITHIN = 7.0
"""Seconds. It is longer than the time that the user's plant has to close."""


def main(job: str, argument: str) -> None:
    if job == "launch":
        sys.exit(_run_role(LaunchSpec(**json.loads(argument))))
    try:
        warm_up()
        if (line := sys.stdin.readline()).endswith("}\n"):  # Or else the run has already ended.
            _supervise(json.loads(line))
    finally:
        shutil.rmtree(argument, ignore_errors=True)
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # Whatever the user's plant has started, if the coordinator cannot.
    os._exit(0)


def _supervise(order: dict[str, Any]) -> None:
    launches = [LaunchSpec(**launch) for launch in order["launches"]]
    running: dict[int, str] = {}
    try:
        exits = (_fork if order["fork"] else _spawn)(launches, running)
        has_rig = any(launch.rig_file for launch in launches)
        threading.Thread(target=_kill_when_told, args=(running, has_rig), daemon=True).start()
        for pid, status in exits:
            _report_exit(running.pop(pid), status)
    except OSError as error:
        _report_exit(f"the fork server ({error.strerror}; raise ulimit -u, or free memory)", 1)
        _kill(running)


def _run_role(launch: LaunchSpec) -> int:
    with suppress(OSError):  # So that ps and top tell the processes apart, on Linux.
        Path("/proc/self/comm").write_bytes(launch.role.encode()[:15])
    try:
        if launch.rig_file:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            file = Path(launch.rig_file)
            serve_source(launch, RigSource(**json.loads(file.read_bytes())), scratch=file.parent)
        else:
            (serve_plant if launch.role == PLANT else serve_node)(launch)
    except AbandonedError:
        return ABANDONED
    except (RunError, KeyboardInterrupt):
        return 1  # The coordinator tells the user.
    return 0


def _fork(launches: list[LaunchSpec], running: dict[int, str]) -> Iterator[tuple[int, int]]:
    """No ZeroMQ context and no thread exists yet, so forking is safe."""
    gc.freeze()  # The collector would write to every inherited object, and so copy its page.
    for launch in launches:
        if not (pid := os.fork()):
            try:
                for descriptor in (0, 1):
                    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
                os._exit(_run_role(launch))
            finally:
                os._exit(1)
        running[pid] = launch.role
    return ((pid, os.waitstatus_to_exitcode(status)) for pid, status in (os.wait() for _ in launches))


def _spawn(launches: list[LaunchSpec], running: dict[int, str]) -> Iterator[tuple[int, int]]:
    pool, waits = ThreadPoolExecutor(len(launches)), {}
    script = str(Path(__file__).with_name("start.py"))
    for launch in launches:
        command = [sys.executable, "-P", script, "launch", json.dumps(asdict(launch))]
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        running[child.pid] = launch.role
        waits[pool.submit(child.wait)] = child.pid
    return ((waits[wait], wait.result()) for wait in as_completed(waits))


def _report_exit(role: str, status: int) -> None:
    with suppress(OSError):  # The coordinator may be dead.
        os.write(1, json.dumps([role, status]).encode() + b"\n")


def _kill_when_told(running: dict[int, str], has_rig: bool) -> None:
    """The user's plant is asked first, so that it can close. This process exits as soon as all have gone."""
    sys.stdin.readline()
    if has_rig and os.name == "posix":
        for pid, role in list(running.items()):
            for number in (signal.SIGTERM, signal.SIGCONT) if role == PLANT else (signal.SIGKILL,):
                with suppress(OSError):
                    os.kill(pid, number)
        time.sleep(_PLANT_ENDS_WITHIN)
    _kill(running)


def _kill(running: dict[int, str]) -> None:
    for pid in list(running):
        with suppress(OSError):
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


if __name__ == "__main__":
    main(*sys.argv[1:])
