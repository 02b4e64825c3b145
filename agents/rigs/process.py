"""The plant process's handle on the child that runs the user's plant. `host` is the other end."""

import json
import re
import secrets
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from queue import Empty, Queue
from time import monotonic
from typing import Any

from dvrft_core.errors import InputError, RunError
from dvrft_core.loop.rig import RigSettings, RigSource
from protocol.messages import Drive

_HERE = Path(__file__).resolve().parent
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_STARTING_TIME = 60.0
"""Seconds. A busy machine may take long over the imports, and that is no hang of the plant's."""
_DOING = {"load": "loading", "create": "creating it"}
_DUMPED_FRAME = re.compile(r'  File "(.*)", line (\d+) in ')


class RigProcess:
    """A `Rig` whose every failure is one sentence with the user's file and line. `scratch` is for an FMU."""

    def __init__(self, source: RigSource, scratch: Path | None = None) -> None:
        self._source, self._scratch = source, scratch
        self._child: subprocess.Popen[str] | None = None
        self._folder: str | None = None
        self._settings: RigSettings | None = None
        self._sample: int | None = None
        self._is_single_use = self._is_spent = False

    @property
    def is_fmu(self) -> bool:
        return self._source.is_fmu

    def twin(self) -> "RigProcess":
        """The same plant in another process, which shares no state with this one."""
        return RigProcess(self._source, self._scratch)

    def prepare(self, job: Drive) -> None:
        """Each run gets a new plant and seeds of its own, so that it does not depend on the runs before."""
        if job.rig is None:
            raise InputError("the coordinator is too old for --plant; install the same dvrft on every host")
        occasion, self._nodes, self._sample = job.disturbances.occasion, job.nodes, None
        self._seed = int(job.seeds.stream("plant", occasion).integers(2**32))
        if is_new := job.rig != self._settings:
            self._start(job.rig)
        if is_new or occasion == "experiment":
            self._call("create", int(job.seeds.stream("plant").integers(2**32)))

    def reset(self) -> None:
        if self._is_spent and self._settings:
            self._start(self._settings)
            self._call("create", self._seed)
        self._is_spent = self._is_single_use
        self._call("reset", self._seed)
        self._sample = 0

    def read(self) -> Mapping[str, float]:
        return self._call("read", self._nodes)

    def write(self, inputs: Mapping[str, float]) -> None:
        self._call("write", inputs)
        self._sample = (self._sample or 0) + 1

    def close(self) -> None:
        """Interrupt the plant and let it close. Then end it, with any process that it has started."""
        import psutil

        from agents.rigs.host import CLOSING_TIME

        if child := self._child:
            assert child.stdin
            family = []
            with suppress(psutil.Error):
                family = psutil.Process(child.pid).children(recursive=True) if child.poll() is None else []
            with suppress(OSError):
                child.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                child.wait(CLOSING_TIME)
            child.kill()
            for process in family:
                with suppress(psutil.Error):
                    process.kill()
            child.wait()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._child = self._folder = None

    def _start(self, settings: RigSettings) -> None:
        self.close()
        # Not a SimpleQueue, whose timed wait becomes endless if a signal's handler outlasts it.
        self._settings, self._lines, self._dump = settings, Queue[str](), list[str]()
        if self._source.is_fmu:
            # The child makes it, and each removes it, since either may be killed.
            self._folder = str(
                Path(self._scratch or tempfile.gettempdir(), f"dvrft-fmu-{secrets.token_hex(8)}")
            )
        command = [sys.executable, "-P", str(_HERE / "host.py")]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        threading.Thread(target=_listen, args=(self._child.stdout, self._lines), daemon=True).start()
        self._answer("starting Python", _STARTING_TIME)
        order = asdict(self._source) | {"scratch": self._folder, "settings": asdict(settings)}
        self._is_single_use, self._is_spent = self._call("load", order), False

    def _call(self, method: str, argument: object) -> Any:
        assert self._child and self._child.stdin and self._settings
        with suppress(OSError):  # Its death shows in the answer.
            print(json.dumps([method, argument]), file=self._child.stdin, flush=True)
        return self._answer(_DOING.get(method, f"{method}()"), self._settings.timeout)

    def _answer(self, doing: str, timeout: float) -> Any:
        if (answer := self._receive(timeout)) is None:
            raise self._silence(doing, timeout)
        if "error" not in answer:
            return answer["value"]
        kind, text = answer["error"], " ".join(answer["text"].split())
        if kind not in (InputError.__name__, RunError.__name__):  # Ours are whole sentences.
            text = f"{doing} raised {kind}" + (f": {text}" if text else "")
        raise (InputError if kind == InputError.__name__ else RunError)(self._placed(text, answer["stack"]))

    def _receive(self, timeout: float) -> dict[str, Any] | None:
        """None if the child has died or is late. A line that is no answer is part of a dump of its stack."""
        assert self._child
        deadline = monotonic() + timeout
        while (left := deadline - monotonic()) > 0:
            try:
                line = self._lines.get(timeout=min(left, 0.2))
            except Empty:
                if self._child.poll() is not None:
                    break
                continue
            if line.startswith(('{"value"', '{"error"')):
                return json.loads(line)
            self._dump.append(line)
        return None

    def _silence(self, doing: str, timeout: float) -> RunError:
        assert self._child
        if (status := self._child.poll()) is None:
            text = f"{doing} did not return within {timeout:g} s; if it is only slow, raise plant_timeout"
            if hasattr(signal, "SIGUSR1"):
                self._child.send_signal(signal.SIGUSR1)
                self._receive(1.0)
        elif status < 0:
            text = f"its process was killed by signal {-status} ({signal.strsignal(-status)}) in {doing}"
        else:
            text = f"its process exited with status {status} in {doing}"
        # The main thread comes last in a dump, and its innermost frame first.
        stack = _DUMPED_FRAME.findall("".join(self._dump).rpartition("hread 0x")[2])
        return RunError(self._placed(text, stack))

    def _placed(self, text: str, stack: Iterable[Sequence[Any]]) -> str:
        """At the innermost line of the user's own code or, failing that, of a library's."""
        ours = (str(_HERE), "<frozen ")
        frames = [(file, line) for file, line in stack if not (self._source.is_fmu or file.startswith(ours))]
        frames.sort(key=lambda frame: _foreignness(frame[0]))
        place = ["{}, line {}".format(*frames[0]) if frames else self._source.file]
        if self._sample is not None:
            place.append(f"at sample {self._sample}")
        return ": ".join(filter(None, [", ".join(filter(None, place)), text]))


def _foreignness(file: str) -> int:
    """0 for the user's file or notebook cell, 1 for generated code such as a dataclass's, 2 for a library."""
    if file.startswith("<"):
        return int(file == "<string>")
    path = Path(file)
    is_installed = path.is_relative_to(_STANDARD_LIBRARY) or _PACKAGE_FOLDERS.intersection(path.parts)
    # Cython gives its sources relative names, such as numpy/random/mtrand.pyx.
    return 2 if is_installed or not path.is_absolute() else 0


def _listen(answers: Any, lines: Queue[str]) -> None:
    with answers:
        for line in answers:
            lines.put(line)
