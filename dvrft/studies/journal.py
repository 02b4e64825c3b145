"""The finished runs of a study, on disk as they finish, so that an interrupted study can resume."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from coordinator.progress import logger
from dvrft.plants import file_digests, fingerprint
from dvrft.results.fields import Design
from dvrft.scenario import scenario_of
from dvrft.studies.design import Designed
from dvrft.version import __version__
from dvrft_core.design.candidates import Candidate, Settings
from dvrft_core.design.structures import Structure
from dvrft_core.errors import RunError
from dvrft_core.loop.rig import RigSource
from dvrft_core.scenario.references import PATTERNS
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.warning import RunWarning

_LAYOUT = 2
"""Of the lines. A journal of another layout is not resumed."""
_DESIGN, _PLANT_FILES = "design ", "plant files"
_StoredDesign = tuple[
    Design | None, Settings | None, tuple[RunWarning, ...], tuple[Structure, list[list[float]]] | None
]


class Journal:
    """A line of JSON for each run and each design. The file is named after all that the numbers depend on."""

    def __init__(
        self,
        folder: Path | None,
        specs: Iterable[ScenarioSpec],
        topologies: Iterable[str],
        rig: RigSource | None,
    ) -> None:
        self.entries: dict[str, Any] = {}
        self.designs: dict[str, Designed] = {}
        self._path = None
        if folder is None:
            return
        self._plant_files = file_digests(rig) if rig else {}
        study = digest(specs, topologies, fingerprint(rig, with_data=False) if rig else b"")[:12]
        data = f"-{fingerprint(rig).hex()[:12]}" if rig else ""
        self._path = folder / f"unfinished-{study}{data}.jsonl"
        for line in _lines(self._path):
            with suppress(ValueError, TypeError):
                self._restore(line)
        if not self.entries:
            self._explain_restart(folder.glob(f"unfinished-{study}-*.jsonl"))

    def add(self, key: str, entry: Any) -> None:
        self.entries[key] = entry
        self._write(key, entry)

    def add_design(self, question: str, designed: Designed) -> None:
        """A plant need not give the same record again, and runs under two designs must not be mixed."""
        self.designs[question] = designed
        candidate = (own.structure, own.table.tolist()) if (own := designed.candidate) else None
        stored = (designed.entry, designed.settings, designed.warnings, candidate)
        self._write(_DESIGN + question, TypeAdapter(_StoredDesign).dump_python(stored))

    def _explain_restart(self, others: Iterable[Path]) -> None:
        """The source does not show whether the plant reads a file or writes it, so any change counts."""
        if not (newest := max(others, key=lambda path: path.stat().st_mtime, default=None)):
            return
        now = self._plant_files
        then = next(_lines(newest), {}).get(_PLANT_FILES, now)
        if changed := [
            name + " (new)" * (name not in then)
            for name in sorted({*now, *then})
            if now.get(name) != then.get(name)
        ]:
            logger.warning(
                "the runs in %s are not resumed, since files that the plant's code names have changed: %s. "
                "To resume, put them back as they were. If the plant writes one itself, such as a log, give "
                "it an absolute path in another folder. Starting again",
                newest,
                ", ".join(changed),
            )

    def _restore(self, line: dict[str, Any]) -> None:
        for key, entry in line.items():
            if key.startswith(_DESIGN):
                design, settings, warnings, own = TypeAdapter(_StoredDesign).validate_python(entry)
                candidate = own and Candidate(own[0], np.array(own[1]))
                self.designs[key.removeprefix(_DESIGN)] = Designed(design, settings, warnings, candidate)
            elif key != _PLANT_FILES:
                self.entries[key] = entry

    def _write(self, key: str, entry: Any) -> None:
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as file:
                if self._plant_files and not file.tell():
                    file.write(json.dumps({_PLANT_FILES: self._plant_files}))
                file.write("\n" + json.dumps({key: entry}))
        except OSError as error:
            raise RunError(
                f"cannot write to {self._path} ({error.strerror}); free some space and run again"
            ) from None

    def discard(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)


def _lines(path: Path) -> Iterator[dict[str, Any]]:
    with suppress(OSError):
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # The last line may have been cut short.
                yield dict(json.loads(line))


def digest(specs: Iterable[ScenarioSpec], topologies: Iterable[str], plant: bytes) -> str:
    found = sha256(json.dumps([__version__, _LAYOUT, *topologies]).encode() + plant)
    for spec in specs:
        found.update(scenario_of(spec).to_toml().encode())
        for file in _files(spec):
            with suppress(OSError):  # The study itself will say so.
                found.update(file.read_bytes())
    return found.hexdigest()


def _files(spec: ScenarioSpec) -> list[Path]:
    names = {source.file for own in spec.sources.values() for source in (own.data, own.repeat) if source}
    if spec.document.closed_loop.reference not in PATTERNS:
        names.add(spec.document.closed_loop.reference)
    names.add(spec.document.model.file if spec.document.model else None)
    return sorted(spec.folder / name for name in names if name)
