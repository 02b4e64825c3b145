"""The signals of a result, which are too long for its JSON and so lie beside it as CSV files."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from dvrft.results.model import Outcome, RunData, SearchData
from dvrft.results.replay import ARRIVALS_FILE
from dvrft_core.analysis.performance.study import CURVE_COLUMNS, STEPS, Curves
from dvrft_core.arrays import Signals
from dvrft_core.errors import InputError
from dvrft_core.scenario.arrivals import arrivals_text, read_arrivals
from dvrft_core.scenario.spec import ScenarioSpec

_OF_A_RUN = {
    **dict.fromkeys(("record", "validation"), ("u", "y")),
    **dict.fromkeys(("response", "present_response"), ("r", "y_d", "y", "u")),
}
"""The attribute that names each file, and the signals that it must have for every node."""
_LOAD_RESPONSES, _STEPS = "load_responses.csv", "steps.csv"
_TUNINGS = {"new": "steps", "present": "present_steps"}
"""The attribute for each tuning in the file of steps."""


def write_signals(result: Outcome, folder: Path) -> None:
    if isinstance(result, SearchData) and result.load_step and result.load_responses:
        _write_series(result.load_responses, result.load_step.interval, folder / _LOAD_RESPONSES)
    if not isinstance(result, RunData):
        return
    for name in _OF_A_RUN:
        if signals := getattr(result, name):
            _write_series(signals, result.sample_time, folder / f"{name}.csv")
    if result.steps or result.present_steps:
        _write_steps({tuning: getattr(result, name) for tuning, name in _TUNINGS.items()}, folder / _STEPS)
    if result.arrivals:
        (folder / ARRIVALS_FILE).write_text(arrivals_text(result.arrivals), "utf-8", newline="")


def with_signals(result: Outcome, spec: ScenarioSpec, folder: Path) -> Outcome:
    """Those whose files are there."""
    if isinstance(result, SearchData) and result.load_step and (file := folder / _LOAD_RESPONSES).exists():
        columns = product((f"y{place}" for place in result.load_step.entries), spec.nodes)
        return replace(result, load_responses=_read_series(file, columns))
    if not (isinstance(result, RunData) and result.closed_loop):
        return result
    found: dict[str, Any] = {
        name: _read_series(file, product(needed, spec.nodes))
        for name, needed in _OF_A_RUN.items()
        if (file := folder / f"{name}.csv").exists()
    }
    if (file := folder / _STEPS).exists():
        found |= _read_steps(file)
    if result.closed_loop.timing and (file := folder / ARRIVALS_FILE).exists():
        arrivals = read_arrivals(file, spec.graph)
        found["arrivals"] = {link: arrivals[link] for link in result.tuned_for.links if link in arrivals}
    return replace(result, **found)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)


def _write_series(signals: Signals, sample_time: float, path: Path) -> None:
    columns = {f"{kind}[{node}]": x for kind, by_node in signals.items() for node, x in by_node.items()}
    values = enumerate(np.array(list(columns.values())).T)
    write_csv(path, ["time", *columns], ([f"{t * sample_time:.12g}", *row.tolist()] for t, row in values))


def _read_series(path: Path, needed: Iterable[tuple[str, str]]) -> Signals:
    signals: Signals = {}
    with _opened(path) as file:
        if not (header := next(csv.reader(file), None)):
            raise ValueError("it is empty")
        for label, column in zip(header[1:], np.loadtxt(file, delimiter=",", ndmin=2).T[1:], strict=True):
            kind, node = _kind_and_node(label)
            signals.setdefault(kind, {})[node] = column
        if any(node not in signals.get(kind, {}) for kind, node in needed):
            raise ValueError("a column is missing")
    return signals


def _write_steps(curves: Mapping[str, Curves], path: Path) -> None:
    rows = (
        [tuning, f"{kind}[{node}]", *row]
        for tuning, own in curves.items()
        for (node, kind), points in own.items()
        for row in points.tolist()
    )
    write_csv(path, ["tuning", "step", *CURVE_COLUMNS], rows)


def _read_steps(path: Path) -> dict[str, Curves]:
    rows: dict[str, dict[tuple[str, str], list[list[float]]]] = {t: defaultdict(list) for t in _TUNINGS}
    with _opened(path) as file:
        for tuning, label, *cells in filter(None, list(csv.reader(file))[1:]):
            (kind, node), values = _kind_and_node(label), list(map(float, cells))
            if kind not in STEPS or len(values) != len(CURVE_COLUMNS) or not np.isfinite(values).all():
                raise ValueError(label)
            rows[tuning][node, kind].append(values)
    return {name: {key: np.array(own) for key, own in rows[t].items()} for t, name in _TUNINGS.items()}


def _kind_and_node(label: str) -> list[str]:
    return label.removesuffix("]").split("[", 1)


@contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield file
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path}: is not as dvrft wrote it; restore it, or remove it to do without"
        ) from None
