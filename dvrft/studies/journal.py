"""The finished runs of a study, on disk as they finish, so that an interrupted study can resume."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from coordinator.progress import logger
from dvrft.plants import file_digests, fingerprint
from dvrft.scenario import scenario_of
from dvrft.version import __version__
from dvrft_core.errors import RunError
from dvrft_core.loop.rig import RigSource
from dvrft_core.scenario.references import PATTERNS
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.warning import warning

_LAYOUT = 3
"""Of the lines. A journal of another layout is not resumed."""
_PLANT_FILES = "plant files"


class Journal:
    """A line of JSON for each run. The file is named after all that the numbers depend on."""

    def __init__(
        self,
        folder: Path | None,
        specs: Iterable[ScenarioSpec],
        questions: Iterable[str],
        rig: RigSource | None,
    ) -> None:
        self.entries: dict[str, Any] = {}
        self._path = None
        if folder is None:
            return
        self._plant_files = file_digests(rig) if rig else {}
        study = digest(specs, questions, fingerprint(rig, with_data=False) if rig else b"")[:12]
        data = f"-{fingerprint(rig).hex()[:12]}" if rig else ""
        self._path = folder / f"unfinished-{study}{data}.jsonl"
        for line in _lines(self._path):
            self.entries |= {key: entry for key, entry in line.items() if key != _PLANT_FILES}
        if not self.entries:
            self._explain_restart(folder.glob(f"unfinished-{study}-*.jsonl"))

    def _explain_restart(self, others: Iterable[Path]) -> None:
        """The source does not show whether the plant reads a file or writes it, so any change counts."""
        if not (newest := max(others, key=lambda path: path.stat().st_mtime, default=None)):
            return
        now = self._plant_files
        then = next(_lines(newest), {}).get(_PLANT_FILES, now)
        if changed := [
            name + (" (new)" if name not in then else "")
            for name in sorted({*now, *then})
            if now.get(name) != then.get(name)
        ]:
            logger.warning("%s", warning("not resumed", folder=newest, files=", ".join(changed)))

    def add(self, key: str, entry: Any) -> None:
        self.entries[key] = entry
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


def digest(specs: Iterable[ScenarioSpec], questions: Iterable[str], plant: bytes) -> str:
    found = sha256(json.dumps([__version__, _LAYOUT, *questions]).encode() + plant)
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
    names |= {file for topology in spec.topologies.values() for file in topology.files.values()}
    return sorted(spec.folder / name for name in names if name)
