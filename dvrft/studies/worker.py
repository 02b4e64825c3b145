"""What an executor's worker does: one run of a comparison, on node processes that it keeps for the next."""

import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from dvrft.plants import fingerprint
from dvrft.scenario import spec_of
from dvrft.studies.journal import digest
from dvrft.studies.monte_carlo import Batch, Entries, score_run
from dvrft.studies.study import open_study
from dvrft_core.errors import InputError, RunError
from dvrft_core.loop.rig import RigSource

_IDLE_TIME = 1.0
"""Seconds for which the processes wait for another run. No executor tells a worker that a study is over."""


@dataclass(frozen=True)
class Task:
    """`study` names this call of `compare`. `inputs` is what `inputs_of` gave on the caller's machine."""

    study: str
    inputs: str
    batch: Batch
    rig: RigSource | None
    run: int


def inputs_of(batch: Batch, rig: RigSource | None) -> str:
    """It changes with dvrft's version, the batch and the plant's code. A data file may be the plant's log."""
    code = fingerprint(rig, with_data=False) if rig and rig.file else b""
    return digest([spec_of(batch.scenario)], batch.topologies, code)


def do(task: Task, attempt: int) -> Entries:
    """`attempt` keeps Dask from answering a second try with the failure of the first."""
    with _working_on(task.study):
        return _do(task)


def _do(task: Task) -> Entries:
    with _lock:
        processes = next((each for each in _idle if each.key == (task.study, task.inputs)), None)
        if processes:
            _idle.pop(processes).cancel()
    processes = processes or _Processes(task)
    try:
        entries = score_run(processes.study, task.batch, task.run)
    except BaseException:
        processes.close()
        raise
    with _lock:
        _idle[processes] = threading.Timer(_IDLE_TIME, _end, [processes])
        _idle[processes].start()
    return entries


def release(study: str) -> None:
    """End the processes that this process's threads have kept for the study."""
    for processes in list(_idle):
        if processes.key[0] == study:
            _end(processes)


def end_study(study: str) -> None:
    """Take no more of its runs in this process, let those under way finish, and then release it."""
    with _lock:
        _ended.add(study)
        _lock.wait_for(lambda: study not in _under_way)
    release(study)


@contextmanager
def _working_on(study: str) -> Iterator[None]:
    with _lock:
        if study in _ended:
            raise RunError("the study has ended")
        _under_way.append(study)
    try:
        yield
    finally:
        with _lock:
            _under_way.remove(study)
            _lock.notify_all()


class _Processes(ExitStack):
    def __init__(self, task: Task) -> None:
        super().__init__()
        if inputs_of(task.batch, task.rig) != task.inputs:
            raise InputError(
                f"the worker on {socket.gethostname()} has another version of dvrft, of the plant or of the "
                "reference file; give every worker the same, at the same paths"
            )
        spec, self.key = spec_of(task.batch.scenario), (task.study, task.inputs)
        self.study = self.enter_context(open_study(spec, True, task.rig))


_lock = threading.Condition()
_under_way: list[str] = []
_ended: set[str] = set()
_idle: dict[_Processes, threading.Timer] = {}


def _end(processes: _Processes) -> None:
    with _lock:
        timer = _idle.pop(processes, None)
    if timer:
        timer.cancel()
        processes.close()
