"""A result's folder: what is written there, and how it is read back."""

import json
import math
import os
import platform
import shutil
from collections import Counter
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from dvrft.results.cells import Cell, Table
from dvrft.results.folder import RESULT_FILE, require_writable, staged
from dvrft.results.model import FORMAT, Outcome, RunData
from dvrft.results.replay import REPLAY_FILE, replay_toml
from dvrft.results.signal_files import with_signals, write_csv, write_signals
from dvrft.results.tables import tables
from dvrft.scenario import read_spec, resolved_toml, scenario_of, spec_of
from dvrft_core.errors import InputError
from dvrft_core.scenario.spec import ScenarioSpec

SCENARIO_FILE = "scenario.resolved.toml"
_COPIES = "scenario.files"
_MOST_STATES_AS_TEXT = 100
"""Larger matrices would bury the rest of the scenario, and are slow to parse."""


def write(result: Outcome, folder: Path) -> None:
    require_writable(folder)
    with staged(folder) as stage:
        (stage / RESULT_FILE).write_text(result.to_json() + "\n", "utf-8")
        _write_scenario(spec_of(result.scenario), stage)
        (stage / "versions.json").write_text(json.dumps(_versions(), indent=1) + "\n", "utf-8")
        for name, table in tables(result).items():
            _write_table(table, stage / f"{name}.csv")
        write_signals(result, stage)
        if isinstance(result, RunData) and result.closed_loop and result.closed_loop.timing:
            replay = replay_toml(result, (stage / SCENARIO_FILE).read_text("utf-8"))
            (stage / REPLAY_FILE).write_text(replay, "utf-8")


def read(path: Path, kinds: Mapping[str, type]) -> Any:
    """From a result's folder or its result.json. `kinds` has the class for each command."""
    path = path / RESULT_FILE if os.path.isdir(path) else path  # noqa: PTH112 - it raises on no name
    try:
        fields = json.loads(path.read_bytes(), parse_float=_finite, parse_constant=_finite)
        if fields["format"] > FORMAT:
            raise InputError(
                f"{path}: format {fields['format']} is newer than this dvrft reads; upgrade dvrft"
            )
        spec = read_spec(path.with_name(SCENARIO_FILE))
        spec.origin = f"{fields.get('name')}.toml"
        fields["scenario"] = scenario_of(spec)
        result: Outcome = TypeAdapter(kinds[fields["command"]]).validate_python(fields)
        if isinstance(result, RunData) and not _is_consistent(result, spec):
            raise InputError(f"{path}: is damaged, or is not of the {SCENARIO_FILE} beside it; restore both")
        return with_signals(result, spec, path.parent)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); give the folder that a run wrote"
        ) from None
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: {place} is missing or damaged; restore the file, or run again") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is not a dvrft result, or is damaged; restore it, or run again") from None


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _is_consistent(result: RunData, spec: ScenarioSpec) -> bool:
    terms = [gains for node in result.nodes.values() for gains in node.terms().values()]
    return result.nodes.keys() == spec.nodes.keys() and all(
        len(gains.rho) == len(gains.std) == len(gains.names) for gains in terms
    )


def _write_scenario(spec: ScenarioSpec, folder: Path) -> None:
    """With a copy of each file that it reads, so that it runs anywhere and names no folder of the user's."""
    places: dict[Path, str] = {}
    namesakes: Counter[str] = Counter()

    def locate(path: Path) -> str:
        if path not in places:
            namesakes[path.name.casefold()] += 1
            number = namesakes[path.name.casefold()]
            places[path] = f"{_COPIES}/{number}/{path.name}" if number > 1 else f"{_COPIES}/{path.name}"
        return places[path]

    is_inline = spec.document.model and not spec.document.model.file
    if is_inline and (model := spec.matrices) and model.system.order > _MOST_STATES_AS_TEXT:
        packed = folder / _COPIES / "model.npz"
        packed.parent.mkdir()
        packed.write_bytes(model.packed())
        spec = spec.changed({"model": {"file": packed.absolute()}})
        locate(packed.absolute())
    (folder / SCENARIO_FILE).write_text(resolved_toml(spec, locate), "utf-8")
    for path, place in places.items():
        # A record may exist only on its node's host.
        if os.path.isfile(path) and os.access(path, os.R_OK) and not (folder / place).exists():  # noqa: PTH113
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / place)


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("dvrft", "numpy", "scipy", "pyzmq", "msgpack")}
    return {
        **libraries,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }


def _write_table(table: Table, path: Path) -> None:
    if table.mark is not None:
        table = Table(table.title, [*table.header, "warning"], [[*row, table.mark] for row in table.rows])
    write_csv(path, table.header, (map(_as_text, row) for row in table.rows))


def _as_text(cell: Cell) -> Cell:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell
