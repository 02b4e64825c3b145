"""A result's folder: what is written there, and how it is read back."""

import csv
import json
import math
import os
import platform
import shutil
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from dvrft.results.folder import RESULT_FILE, require_writable, staged
from dvrft.results.model import FORMAT, Outcome, RunData, SearchData
from dvrft.results.replay import ARRIVALS_FILE, REPLAY_FILE, replay_toml
from dvrft.results.steps_file import STEPS_FILE, TUNINGS, read_steps, write_steps
from dvrft.results.tables import Table, tables
from dvrft.scenario import read_spec, resolved_toml, scenario_of, spec_of
from dvrft_core.arrays import Signals
from dvrft_core.errors import InputError
from dvrft_core.scenario.arrivals import arrivals_text, read_arrivals
from dvrft_core.scenario.spec import ScenarioSpec

SCENARIO_FILE = "scenario.resolved.toml"
_LOAD_RESPONSES = "load_responses.csv"
_COPIES = "scenario.files"
_MOST_STATES_AS_TEXT = 100
_SIGNALS = {
    **dict.fromkeys(("record", "validation"), ("u", "y")),
    **dict.fromkeys(("response", "present_response"), ("r", "y_d", "y", "u")),
}


def write(result: Outcome, folder: Path) -> None:
    require_writable(folder)
    with staged(folder) as stage:
        (stage / RESULT_FILE).write_text(result.to_json() + "\n", "utf-8")
        _write_scenario(spec_of(result.scenario), stage)
        (stage / "versions.json").write_text(json.dumps(_versions(), indent=1) + "\n", "utf-8")
        for name, table in tables(result).items():
            _write_table(table, stage / f"{name}.csv")
        for name in _SIGNALS:
            if signals := getattr(result, name, None):
                _write_signals(signals, result.sample_time, stage / f"{name}.csv")
        if isinstance(result, SearchData) and result.load_step and result.load_responses:
            _write_signals(result.load_responses, result.load_step.interval, stage / _LOAD_RESPONSES)
        if isinstance(result, RunData) and result.arrivals:
            (stage / ARRIVALS_FILE).write_text(arrivals_text(result.arrivals), "utf-8", newline="")
        if isinstance(result, RunData) and result.closed_loop and result.closed_loop.timing:
            (stage / REPLAY_FILE).write_text(
                replay_toml(result, (stage / SCENARIO_FILE).read_text("utf-8")), "utf-8"
            )
        curves = {tuning: getattr(result, name, {}) for tuning, name in TUNINGS.items()}
        if any(curves.values()):
            write_steps(curves, stage / STEPS_FILE)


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
        for name, needed in _SIGNALS.items():
            if fields.get("closed_loop") and (signals := path.with_name(f"{name}.csv")).exists():
                fields[name] = _read_signals(signals, product(needed, spec.nodes))
        if fields.get("closed_loop") and (steps := path.with_name(STEPS_FILE)).exists():
            fields |= read_steps(steps)
        result: Outcome = TypeAdapter(kinds[fields["command"]]).validate_python(fields)
        if isinstance(result, SearchData) and result.load_step and path.with_name(_LOAD_RESPONSES).exists():
            columns = product((f"y{place}" for place in result.load_step.entries), spec.nodes)
            result = replace(result, load_responses=_read_signals(path.with_name(_LOAD_RESPONSES), columns))
        if isinstance(result, RunData) and not _is_consistent(result, spec):
            raise InputError(f"{path}: is damaged, or is not of the {SCENARIO_FILE} beside it; restore both")
        was_timed = isinstance(result, RunData) and result.closed_loop and result.closed_loop.timing
        if isinstance(result, RunData) and was_timed and (file := path.with_name(ARRIVALS_FILE)).exists():
            found = read_arrivals(file, spec.graph)
            return replace(
                result, arrivals={link: found[link] for link in result.tuned_for.links if link in found}
            )
        return result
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
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(table.header)
        for row in table.rows:
            # A spreadsheet would run a name that starts like a formula.
            writer.writerow(
                f"'{c}" if isinstance(c, str) and c.startswith(("=", "+", "-", "@")) else c for c in row
            )


def _write_signals(signals: Signals, sample_time: float, path: Path) -> None:
    columns = {f"{kind}[{node}]": x for kind, by_node in signals.items() for node, x in by_node.items()}
    values = np.array(list(columns.values())).T
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *columns])
        writer.writerows([f"{t * sample_time:.12g}", *row.tolist()] for t, row in enumerate(values))


def _read_signals(path: Path, needed: Iterable[tuple[str, str]]) -> Signals:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header = next(csv.reader(file))
            values = np.loadtxt(file, delimiter=",", ndmin=2)
        signals: Signals = {}
        for label, column in zip(header[1:], values.T[1:], strict=True):
            kind, node = label.removesuffix("]").split("[", 1)
            signals.setdefault(kind, {})[node] = column
        if any(node not in signals.get(kind, {}) for kind, node in needed):
            raise ValueError("a column is missing")
    except (ValueError, StopIteration, csv.Error):
        raise InputError(
            f"{path}: is not as dvrft wrote it; restore it, or remove it to do without"
        ) from None
    return signals
