"""The nursery for local runs: it imports the libraries once, forks a process for each ticket, and outlives them.

Tickets come as one line of JSON on standard input, with the run's private folder. The nursery never sees
a scenario. Each exit is reported on standard output. Any further input, or its end, ends everything.
"""

import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from agents.node import serve_node
from agents.plant import serve_plant
from dvrft_core.errors import RunError
from protocol import codec
from protocol.member import Ticket
from protocol.messages import PLANT


def main() -> None:
    if sys.argv[1:]:
        sys.exit(_live(Ticket(**json.loads(sys.argv[1]))))
    codec.prepare()
    if not (line := sys.stdin.readline()):
        return
    order = json.loads(line)
    tickets = [Ticket(**ticket) for ticket in order["tickets"]]
    running: dict[int, str] = {}
    try:
        exits = (_fork if order["fork"] else _spawn)(tickets, running)
        threading.Thread(target=_kill_when_told, args=(running,), daemon=True).start()
        for pid, status in exits:
            _tell(running.pop(pid), status)
    except OSError as error:
        _tell(f"the nursery ({error.strerror}; raise ulimit -u, or free memory)", 1)
        _kill(running)
    finally:
        shutil.rmtree(order["folder"], ignore_errors=True)
    os._exit(0)


def _live(ticket: Ticket) -> int:
    with suppress(OSError):  # So that ps and top tell the processes apart, on Linux.
        Path("/proc/self/comm").write_bytes(ticket.role.encode()[:15])
    try:
        (serve_plant if ticket.role == PLANT else serve_node)(ticket)
    except RunError:
        return 1  # The coordinator tells the user.
    return 0


def _fork(tickets: list[Ticket], running: dict[int, str]) -> Iterator[tuple[int, int]]:
    """No ZeroMQ context and no thread exists yet, so forking is safe."""
    gc.freeze()  # The collector would write to every inherited object, and so copy its page.
    for ticket in tickets:
        if not (pid := os.fork()):
            try:
                for descriptor in (0, 1):
                    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
                os._exit(_live(ticket))
            finally:
                os._exit(1)
        running[pid] = ticket.role
    return ((pid, os.waitstatus_to_exitcode(status)) for pid, status in (os.wait() for _ in tickets))


def _spawn(tickets: list[Ticket], running: dict[int, str]) -> Iterator[tuple[int, int]]:
    pool, waits = ThreadPoolExecutor(len(tickets)), {}
    for ticket in tickets:
        command = [sys.executable, "-P", "-m", "agents", json.dumps(asdict(ticket))]
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        running[child.pid] = ticket.role
        waits[pool.submit(child.wait)] = child.pid
    return ((waits[wait], wait.result()) for wait in as_completed(waits))


def _tell(role: str, status: int) -> None:
    with suppress(OSError):  # The coordinator may be dead.
        os.write(1, json.dumps([role, status]).encode() + b"\n")


def _kill_when_told(running: dict[int, str]) -> None:
    sys.stdin.readline()
    _kill(running)


def _kill(running: dict[int, str]) -> None:
    for pid in list(running):
        with suppress(OSError):
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


if __name__ == "__main__":
    main()
