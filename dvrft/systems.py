"""A whole network, as a system of python-control or SciPy, in the tables of a scenario."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dvrft_core.drafting.from_model import neighbours_of, sample_time_for
from dvrft_core.errors import InputError, at
from dvrft_core.scenario.model import read_model
from dvrft_core.scenario.reading import validate
from dvrft_core.scenario.systems import is_scipy, stated_dt

EXPERIMENT = {"samples": 3000, "input": "prbs", "hold": 5}
"""Long and slow enough for most networks that are sampled at a usual rate."""

MOST_NODES_LEFT_OPEN = 30
"""Choosing a class takes minutes on more, even with T given, so those start with multivariable PI."""


class SystemTables(NamedTuple):
    """`keys` are of the top level. `note` says how the neighbours were found, if they were."""

    keys: dict[str, Any]
    nodes: dict[str, dict[str, Any]]
    note: str


def system_tables(
    system: Any, sample_time: object, names: Sequence[str] | None, E: object, finds_neighbours: bool
) -> SystemTables:
    if not (hasattr(system, "dt") and any(hasattr(system, name) for name in ("A", "num", "gain"))):
        raise InputError(
            f"a {type(system).__name__} is not a linear system; give one of python-control or SciPy, such as "
            "control.ss(A, B, C, 0)"
        )
    system, dt = system.to_ss() if is_scipy(system) else system, stated_dt(system)
    keys: dict[str, Any] = {"sample_time": (dt or None) if sample_time is None else sample_time}
    if hasattr(system, "A"):
        if not np.size(system.A):
            raise InputError("the system is a plain gain, with no states; give one with its lags")
        keys["model"] = {name: getattr(system, name) for name in "ABCD"} | {
            "E": E,
            "dt": -1 if dt is None else dt,
        }
        table = validate({"model": keys["model"], "nodes": {"any": {}}}).model
        assert table is not None
        model = read_model(table, Path())
        keys["model"], names = model.keys, _names(system, names, len(model.system.C))
        graph, note = neighbours_of(model, names) if finds_neighbours else ({}, "")
        nodes = {i: {"neighbours": graph.get(i, [])} for i in names}
        example = f", such as {sample_time_for(model):g}" if dt == 0 and sample_time is None else ""
    else:
        with at("the transfer matrix"):
            nodes = _entries(system, _names(system, names, system.noutputs), E)
        note = "The neighbours were worked out from the entries of the transfer matrix that are not zero."
        note, example = note if finds_neighbours and len(nodes) > 1 else "", ""
    if dt == 0 and sample_time is None:
        raise InputError(f"the system is in continuous time; give the controller's sample_time{example}")
    return SystemTables(keys, nodes, note)


def _names(system: Any, given: Sequence[str] | None, count: int) -> list[str]:
    """By default the outputs' own, unless those are python-control's y[0], y[1] and so on."""
    if given is None:
        labels = getattr(system, "output_labels", ())
        is_named = labels and not any(re.fullmatch(r"y\[\d+\]", label) for label in labels)
        return list(labels) if is_named else [str(k) for k in range(1, count + 1)]
    names = [] if isinstance(given, str) or not np.iterable(given) else list(map(str, given))
    if not len(set(names)) == len(names) == count:
        raise InputError(
            f'names: the system has {count} output(s); give each a name of its own, as in ["a", "b"]'
        )
    return names


def _entries(matrix: Any, names: Sequence[str], E: object) -> dict[str, dict[str, Any]]:
    if matrix.ninputs != matrix.noutputs:
        raise InputError(
            f"is {matrix.noutputs}×{matrix.ninputs}; give it an input and an output for each node"
        )
    if E is not None:
        raise InputError("has no states for E to act on; give each node an H instead")
    rows: Mapping[str, dict[str, Any]] = {
        i: {j: matrix[a, b] for b, j in enumerate(names) if a == b or np.any(matrix.num[a][b])}
        for a, i in enumerate(names)
    }
    return {i: {"G": row.pop(i), "cross": row} for i, row in rows.items()}
