"""Named arrays as a table: the content of NumPy and MATLAB files."""

import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dvrft_core.arrays import Array, as_floats
from dvrft_core.errors import InputError
from dvrft_core.records.table.columns import DataTable, RawColumn, array_series, listed
from dvrft_core.records.table.headings import Heading, fold, seconds_in
from dvrft_core.warning import record_warning

# Arrays by their dotted names, with structs opened up.
Variables = dict[str, NDArray[Any]]

# The fields of an iddata object, by the letter that stands for each in MATLAB.
_LETTERS = {"InputData": "u", "OutputData": "y"}
_NAME_FIELDS = {"u": "InputName", "y": "OutputName"}
# A matrix with fewer rows than this, and more columns, holds a signal in each row.
_FEWEST_SAMPLES = 10
_MAX_SIGNALS = 100_000
_MAX_DEPTH = 12


@dataclass(kw_only=True)
class VariableTable(DataTable):
    columns: list[Array]
    # Column numbers mean something only within one variable.
    roots: list[str]
    # Why the variables cannot be read together.
    conflict: str | None = None

    def series(self, index: int, rows: tuple[int, int] | None = None) -> RawColumn:
        if self.conflict:
            raise InputError(self.conflict)
        series = array_series(self.origin, self.title(index), self.columns[index], rows)
        return replace(series, heading=self.headings[index])

    def find(self, column: str | int) -> int:
        if not isinstance(column, str) and len(self.roots) > 1:
            raise InputError(
                f"{self.origin}: column {column} could be in any of the variables {listed(self.roots)}; "
                "give a name, or choose the variable with `sheet`."
            )
        return super().find(column)


def read_numpy(path: str, data: bytes, sheet: str | None) -> DataTable:
    return table_of(path, numpy_variables(path, data), sheet)


def numpy_variables(path: str, data: bytes) -> Variables:
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        arrays = {"array": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            f"{path}: it holds Python objects, which are never loaded; save arrays of numbers only."
        ) from None
    return dict(leaf for name in arrays for leaf in leaves(name, arrays[name]))


def table_of(path: str, everything: Variables, sheet: str | None) -> VariableTable:
    variables = everything if sheet is None else _within(path, everything, sheet)
    table = VariableTable(origin=path, headings=[], columns=[], roots=[], spans_sheets=True)
    headings: list[Heading] = []
    widths: Counter[str] = Counter()
    for name, array in variables.items():
        if array.dtype.kind not in "biufMm" or array.size < 2 or array.squeeze().ndim > 2:
            continue
        matrix = as_floats(array.squeeze()).reshape(len(array.squeeze()), -1)
        if _has_time_in_first_row(matrix):
            matrix = matrix.T
        elif len(matrix) < min(matrix.shape[1], _FEWEST_SAMPLES):
            matrix = matrix.T
            table.warnings.append(record_warning("wide array", path=path, name=name))
        if len(headings) + matrix.shape[1] > _MAX_SIGNALS:
            raise InputError(f"{path}: {name!r} has too many columns; put each sample in a row of its own.")
        own = _headings(name, matrix.shape[1], everything)
        headings += [replace(heading, is_time=array.dtype.kind in "Mm") for heading in own]
        table.columns += list(matrix.T)
        widths[sheet or name.split(".")[0]] += matrix.shape[1]
    if not headings:
        raise InputError(f"{path}: no vector or matrix of real numbers was found; save the signals as such.")
    table.headings, table.roots = headings, list(widths)
    table.sheets = [root for root, width in widths.items() if width > 1 and len(widths) > 1]
    steps = _stated_steps(path, variables) or _stated_steps(path, _top_level(everything))
    if len(steps) > 1:
        table.conflict = f"{path}: the variables state different sample times; choose one with `sheet`."
    table.step = steps.pop() if len(steps) == 1 else None
    return table


def _has_time_in_first_row(matrix: Array) -> bool:
    """Simulink's To File block writes a row for time, and then one for each signal."""
    if not 1 < len(matrix) < matrix.shape[1] or matrix.shape[1] < 2 * _FEWEST_SAMPLES:
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        intervals = np.diff(matrix[:_FEWEST_SAMPLES])
    # In a wide table of samples whose columns happen to rise, the other rows would rise too.
    return bool(intervals[0].min() >= 0 and np.median(intervals[0]) > 0 and not intervals[1:].min() > 0)


def leaves(
    name: str, value: Any, opened: Callable[[Any], Any] = lambda value: value
) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays within structs, cells, and the objects that `opened` turns into mappings."""
    if name.count(".") > _MAX_DEPTH:  # Objects may refer to each other in a circle.
        return
    value = opened(value)
    if isinstance(value, Mapping):
        for field, item in value.items():
            yield from leaves(f"{name}.{field}", item, opened)
    if not isinstance(value, np.ndarray):
        return
    array = np.asarray(value)
    if array.dtype.names:
        for field in array.dtype.names:
            yield from leaves(f"{name}.{field}", array[field], opened)
    elif array.dtype != object:
        yield name, array
    elif array.size == 1:
        yield from leaves(name, array.item(), opened)
    else:
        for number, item in enumerate(array.flat, start=1):
            yield from leaves(f"{name}{{{number}}}", item, opened)


def _within(path: str, variables: Variables, sheet: str) -> Variables:
    for spell in (str, fold):
        inside = re.compile(re.escape(spell(sheet)) + r"($|[.{])")
        if chosen := {name: array for name, array in variables.items() if inside.match(spell(name))}:
            return chosen
    roots = list(dict.fromkeys(name.split(".")[0] for name in variables))
    raise InputError(f"{path}: there is no variable {sheet!r}; set `sheet` to one of {listed(roots)}.")


def _top_level(variables: Variables) -> Variables:
    return {name: array for name, array in variables.items() if "." not in name}


def _headings(name: str, count: int, variables: Variables) -> list[Heading]:
    """A vector is known by its name, and a column of a matrix M as M(2) or M2."""
    parent, dot, field = name.rpartition(".")
    letter = _LETTERS.get(field, field)
    labels = f"{parent}{dot}{_NAME_FIELDS.get(letter, '')}"
    # Simulink keeps a signal's name beside its values.
    beside = re.sub(r"(?<=\.)(values|Data)(?=(\{\d+\})?$)", "label", name)
    stem = _text(variables.get(beside)) if beside != name else ""
    headings = []
    for number in range(1, count + 1):
        suffix = f"({number})" if count > 1 else ""
        aliases = (field + suffix, letter + suffix, f"{letter}{number}")
        label = _text(variables.get(f"{labels}{{{number}}}" if count > 1 else labels))
        headings.append(Heading(label or (stem or name) + suffix, aliases=(name + suffix, *aliases)))
    return headings


def _stated_steps(path: str, variables: Variables) -> set[float]:
    """Each sample time Ts, in the TimeUnit beside it. MATLAB writes 0 or -1 for one that is unknown."""
    steps = set()
    for name, array in variables.items():
        if name.rpartition(".")[2] == "Ts" and array.size == 1 and array.dtype.kind in "iuf":
            unit = _text(variables.get(name.removesuffix("Ts") + "TimeUnit")) or "s"
            scale = seconds_in(unit)
            if scale is None:
                raise InputError(f"{path}: the time unit {unit!r} is not known; give {name} in seconds.")
            if 0 < array.item() < np.inf:
                steps.add(array.item() * scale)
    return steps


def _text(array: NDArray[Any] | None) -> str:
    return array.item().strip() if array is not None and array.dtype.kind == "U" and array.size == 1 else ""
