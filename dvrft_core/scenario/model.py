"""The table [model]: one state-space model of the whole network, inline or in a file."""

import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError, at
from dvrft_core.limits import MAX_MAGNITUDE, MAX_STATES
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.records import read_arrays
from dvrft_core.scenario.document import Model

_MATRICES = "ABCDE"
_SAVING = "save A, B and C by name; in MATLAB, [A, B, C, D, Ts] = ssdata(sys); save model A B C D Ts"


@dataclass(frozen=True, eq=False)
class Matrices:
    """x' = A·x + B·u + E·d and y = C·x + D·u. `dt` is 0 in continuous time, and None if it is left open."""

    system: StateSpace
    E: Array | None
    dt: float | None

    @property
    def keys(self) -> dict[str, Any]:
        """As a file has them."""
        keys = {**self.system._asdict(), "E": self.E, "dt": -1.0 if self.dt is None else self.dt}
        return {name: value for name, value in keys.items() if value is not None}

    def require_sample_time(self, sample_time: float) -> None:
        if self.dt and not math.isclose(self.dt, sample_time, rel_tol=1e-6):
            raise InputError(
                f"the model's dt is {self.dt:g}, but the sample time is {sample_time:g}; make them "
                "agree, or give the model in continuous time"
            )

    def packed(self) -> bytes:
        """The content of an .npz file."""
        np.savez_compressed(buffer := io.BytesIO(), **self.keys)
        return buffer.getvalue()


def read_model(table: Model, folder: Path, nodes: int | None = None) -> Matrices:
    """With an input and an output for each of so many `nodes`."""
    inline = {name: value for name, value in table if value is not None and name != "file"}
    with at("model"):
        if table.file is None:
            return _checked(inline, nodes, "give A, B and C, or a file")
        return read_model_file(folder / table.file, inline, nodes)


def read_model_file(path: Path, more: Mapping[str, Any] = {}, nodes: int | None = None) -> Matrices:
    """`more` has keys that the file lacks."""
    variables = read_arrays(str(path))
    with at(path):
        stored = _named(variables)
        for name in sorted(stored.keys() & more.keys()):
            if name != "dt":
                raise InputError(f"has {name}, and so has the table [model]; remove one of the two")
            if _sample_time(stored[name]) not in (None, more[name]):
                raise InputError(
                    f"has dt = {stored[name].item():g}, and [model] {more[name]:g}; remove the latter"
                )
        return _checked({**stored, **more}, nodes, _SAVING)


def holds_model(path: Path) -> bool:
    """Whether this is a model's file, sound or not, rather than a log whose columns are called A and B."""
    try:
        variables = read_arrays(str(path))
    except InputError:
        return False
    first = variables.get("arr_0", np.empty(0))  # As np.savez names matrices that are given no name.
    return (first.ndim == 2 and len(first) == first.shape[1] and "arr_2" in variables) or any(
        np.squeeze(own["A"]).ndim != 1 and own.keys() & {"B", "C"} for own in _models(variables).values()
    )


def _named(variables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """By the table's keys."""
    models = _models(variables)
    if "A" not in models and len(models) > 1:
        raise InputError(
            f"holds several models, with {' and '.join(list(models)[:2])}; save one of them alone"
        )
    found = models.get("A") or next(iter(models.values()), _beside("A", variables))
    if "Ts" in found and not np.array_equal(
        np.ravel(Ts := found.pop("Ts")), np.ravel(found.setdefault("dt", Ts))
    ):
        raise InputError("has both Ts and dt, and they differ; save the model with only its own")
    return found


def _models(variables: Mapping[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    """By the name of its A. A model may stand in a struct, and in lower case, as MATLAB's own fields do."""
    starts = (
        name for name, value in variables.items() if name.rpartition(".")[2] in ("A", "a") and value.size
    )
    return {name: _beside(name, variables) for name in starts}


def _beside(start: str, variables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    spell = str.upper if start.endswith("A") else str.lower
    names = {spell(key): key for key in _MATRICES} | {"Ts": "Ts", "dt": "dt"}
    found = ((key, variables.get(start[:-1] + name)) for name, key in names.items())
    # MATLAB writes an empty matrix for one that is not there.
    return {key: value for key, value in found if value is not None and value.size}


def _checked(given: Mapping[str, Any], nodes: int | None, cure: str) -> Matrices:
    if lacking := [name for name in "ABC" if name not in given]:
        raise InputError(f"has no {' and no '.join(lacking)}; {cure}")
    A, B, C, D, E = (_matrix(name, given[name]) if name in given else None for name in _MATRICES)
    assert A is not None and B is not None and C is not None
    if (states := len(A)) > MAX_STATES:
        raise InputError(f"A has {states:,} states, over the limit of {MAX_STATES:,}; reduce the model")
    _require_shape("A", A, (states, states), "a row and a column for each state")
    B, E = (x.T if x is not None and x.shape == (1, states) else x for x in (B, E))  # A flat list.
    assert B is not None
    count = nodes or (C.shape[1] if len(C) == states else len(C))
    _require_shape("C", C, (count, states), "a row for each node, and a column for each state")
    _require_shape(
        "B", B, (states, count), "a row for each state, and a column for each node; disturbances go in E"
    )
    D = np.zeros((count, count)) if D is None or (D.size == 1 and not D.any()) else D
    _require_shape("D", D, (count, count), "a row and a column for each node")
    if E is not None:
        _require_shape(
            "E",
            E,
            (states, len(E) if E.shape[1] == states else E.shape[1]),
            "a row for each state, and a column for each disturbance",
        )
        if not E.any():
            raise InputError("E is zero, so no disturbance acts; correct it, or leave it out")
    for k in np.flatnonzero(~np.vstack([B, D]).any(axis=0)):
        raise InputError(f"column {k + 1} of B is zero, so that node's input does nothing; correct it")
    for k in np.flatnonzero(~np.hstack([C, D]).any(axis=1)):
        raise InputError(f"row {k + 1} of C is zero, so that node's output never moves; correct it")
    return Matrices(StateSpace(A, B, C, D), E, _sample_time(given.get("dt", 0.0)))


def _matrix(name: str, value: np.ndarray) -> Array:
    if value.dtype.kind not in "biuf" or value.ndim > 2:
        raise InputError(f"{name} is not a matrix of real numbers; correct it")
    matrix = np.atleast_2d(value).astype(float)
    for row, column in np.argwhere(~(abs(matrix) < MAX_MAGNITUDE))[:1]:
        entry = "NaN" if np.isnan(matrix[row, column]) else f"{matrix[row, column]:g}"
        raise InputError(f"{name} has {entry} in row {row + 1}, column {column + 1}; give a finite number")
    return matrix


def _require_shape(name: str, matrix: Array, shape: tuple[int, int], meaning: str) -> None:
    if matrix.shape != shape:
        rows, columns = matrix.shape
        cure = "transpose it" if (columns, rows) == shape else f"give it {meaning}"
        raise InputError(f"{name} is {rows}×{columns}, not {shape[0]}×{shape[1]}; {cure}")


def _sample_time(value: Any) -> float | None:
    """MATLAB leaves it open by −1, and python-control by True."""
    dt = np.ravel(value)
    if (
        dt.size != 1
        or dt.dtype.kind not in "biuf"
        or not (dt[0] in (-1, 0) or 1e-12 <= dt[0] < MAX_MAGNITUDE)
    ):
        raise InputError("dt is not a sample time; give it in seconds, or 0 for continuous time")
    return None if dt[0] == -1 or dt[0].item() is True else float(dt[0])
