"""The script that runs the user's plant. It takes calls on standard input, and answers on standard output.

A call is a line of JSON, [method, argument]. An answer has a "value", or an "error" with its stack. The end
of the input interrupts the plant and closes it. For a Python plant, `dvrft_core` is the only package of ours
that is imported here, so the modules beside its file may have the others' names.
"""

import _thread
import atexit
import base64
import faulthandler
import importlib.util
import inspect
import json
import math
import os
import random
import shutil
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TextIO

import numpy as np

if __name__ == "__main__":  # This copy of dvrft; start.py says why its folder must end up last.
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
    importlib.import_module("dvrft_core")
    sys.path.append(sys.path.pop(0))

from dvrft_core.errors import InputError, RunError
from dvrft_core.limits import MAX_MAGNITUDE

CLOSING_TIME = 5.0
"""Seconds that a plant has to close, before it is killed."""
_METHODS = ("reset", "read", "write")


class _Ended(BaseException):
    """The run is over. The user's `except Exception` does not catch it."""


class _Host:
    def __init__(self) -> None:
        self._make: Callable[[], Any]
        self._rig: Any = None
        self._is_reused = False
        self.blamed: Any = None
        """The user's function that answers for an error which none of the user's lines raised."""

    def load(self, order: dict[str, Any]) -> bool:
        """Returns whether the plant can be reset only once in a process."""
        _seed(0)  # What a module draws as it loads must be the same on every worker.
        if order["pickled"]:
            import cloudpickle

            sys.path[:0] = order["search_path"]
            self._make = lambda: _instance(cloudpickle.loads(base64.b64decode(order["pickled"])))
        elif order["name"]:
            named = _named(Path(order["file"]), order["name"])
            self._make, self._is_reused = lambda: _instance(named), not _is_factory(named)
        else:
            from agents.rigs.fmu import FmuRig

            atexit.register(shutil.rmtree, folder := Path(order["scratch"]), ignore_errors=True)
            folder.mkdir(mode=0o700)
            rig = FmuRig(Path(order["file"]), folder, order["settings"])
            self._make, self._is_reused = lambda: rig, True
            return rig.is_single_use
        return False

    def create(self, seed: int) -> None:
        if not self._is_reused:
            self.close()
        _seed(seed)
        rig = self._make()
        if missing := [name for name in _METHODS if not callable(getattr(rig, name, None))]:
            raise InputError(
                f"a {type(rig).__name__} has no method {' or '.join(missing)}; a plant needs reset(), read() "
                "and write(inputs)"
            )
        self._rig = rig

    def reset(self, seed: int) -> None:
        _seed(seed)
        self.blamed = self._rig.reset
        self._rig.reset()

    def read(self, nodes: list[str]) -> dict[str, float]:
        self.blamed = self._rig.read
        readings = self._rig.read()
        if not isinstance(readings, Mapping):
            raise RunError(
                f"read() returned a {type(readings).__name__}; return a dictionary by node, as in "
                f"{{{nodes[0]!r}: 0.0}}"
            )
        return {node: _reading(readings, node) for node in nodes}

    def write(self, inputs: dict[str, float]) -> None:
        self.blamed = self._rig.write
        self._rig.write(inputs)

    def close(self) -> None:
        rig, self._rig, self.blamed = self._rig, None, None
        if callable(getattr(rig, "close", None)):
            rig.close()


def _named(file: Path, name: str) -> Any:
    """The file is imported as its siblings would import it, so its `__main__` block does not run."""
    sys.path.insert(0, str(file.parent))
    sys.argv = [str(file)]
    spec = importlib.util.spec_from_file_location(file.stem, file)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(file.stem, module)
    spec.loader.exec_module(module)
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == file.stem]
        raise InputError(f"has no {name!r}; it defines {', '.join(own) or 'no class or function'}")
    return getattr(module, name)


def _is_factory(named: Any) -> bool:
    return isinstance(named, type) or (callable(named) and not hasattr(named, "read"))


def _instance(named: Any) -> Any:
    if not _is_factory(named):
        return named
    try:
        with suppress(ValueError):  # A compiled class may have no signature.
            inspect.signature(named).bind()
    except TypeError as error:
        raise InputError(
            f"the plant is made with no arguments, and is {error}; give that a default, or name a function "
            "that makes the plant"
        ) from None
    return named()


def _seed(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


def _reading(readings: Mapping[Any, Any], node: str) -> float:
    if node not in readings:
        given = ", ".join(map(repr, list(readings)[:20])) or "nothing"
        raise RunError(
            f"read() gave no reading for node {node!r}; it gave {given}; use the scenario's names, as strings"
        )
    value, cause = readings[node], "where a finite number belongs"
    with suppress(TypeError, ValueError, OverflowError):
        number = float(value.item() if hasattr(value, "item") else value)  # An array of one will do.
        if np.ma.is_masked(value):  # Its item() is whatever lies under the mask.
            number = math.nan
        if abs(number) < MAX_MAGNITUDE:
            return number
        if math.isfinite(number):
            cause = "so the plant has diverged; one that is unstable by itself needs a stabiliser"
    raise RunError(f"read() gave {str(value)[:40]} for node {node!r}, {cause}")


def _failure(error: BaseException, blamed: Any) -> dict[str, Any]:
    """The stack runs from the innermost frame outwards."""
    stack = [(frame.filename, frame.lineno) for frame in reversed(traceback.extract_tb(error.__traceback__))]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        stack, text = [(error.filename, error.lineno), *stack], error.msg
    if code := getattr(blamed, "__code__", None):
        stack.append((code.co_filename, code.co_firstlineno))
    return {"error": type(error).__name__, "text": text, "stack": stack}


def _private_streams() -> tuple[TextIO, TextIO]:
    """What the plant prints, from C too, goes to standard error, and it has nothing to read."""
    calls, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return calls, answers


def _listen(calls: TextIO, queue: SimpleQueue[str]) -> None:
    for line in calls:
        queue.put(line)
    # The parent may have been killed, and then no one else would end a plant that does not close.
    faulthandler.dump_traceback_later(CLOSING_TIME, exit=True, file=os.open(os.devnull, os.O_WRONLY))
    if hasattr(signal, "pthread_kill"):  # Only a real signal ends a sleep.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        _thread.interrupt_main(signal.SIGTERM)
    queue.put("")


def _end(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise _Ended


def _serve(host: _Host, queue: SimpleQueue[str], answers: TextIO) -> None:
    answer: dict[str, Any] = {"value": None}  # The first says that the interpreter has started.
    while True:
        answers.write(json.dumps(answer) + "\n")
        if not (line := queue.get()):
            _end()
        method, argument = json.loads(line)
        try:
            answer = {"value": getattr(host, method)(argument)}
        except _Ended:
            raise
        except BaseException as error:  # sys.exit() is the plant's failure too.
            answer = _failure(error, host.blamed)


def main() -> None:
    calls, answers = _private_streams()
    with suppress(OSError):  # For ps and top, on Linux.
        Path("/proc/self/comm").write_bytes(b"own plant")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _end)
    # These write the stack even when the plant crashes or hangs in C.
    faulthandler.enable(answers)
    if hasattr(faulthandler, "register"):
        faulthandler.register(signal.SIGUSR1, answers)
    host, queue = _Host(), SimpleQueue[str]()
    with suppress(_Ended, OSError):
        threading.Thread(target=_listen, args=(calls, queue), daemon=True).start()
        try:
            _serve(host, queue, answers)
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        host.close()
    except Exception as error:
        print(f"warning: the plant's close() raised {type(error).__name__}: {error}", file=sys.stderr)


if __name__ == "__main__":
    main()
