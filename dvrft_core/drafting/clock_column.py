"""The search for time in a log that may not name it, or may name other things so."""

import re

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.drafting.names import role_of, words_of
from dvrft_core.drafting.signals import holds_numbers
from dvrft_core.errors import InputError
from dvrft_core.records.source import Source
from dvrft_core.records.table.cells import has_clock, is_date
from dvrft_core.records.table.columns import DataTable
from dvrft_core.records.table.numerals import to_numbers
from dvrft_core.records.time.ordering import stamped_rows
from dvrft_core.records.time.stamps import apparent_unit, counts_from_1970
from dvrft_core.records.time.steps import evenness

# Time stands within this many columns of either end.
_SEARCHED = 8
_STEP_NAME = re.compile(r"ts|dt|sampl(e|ing)[ _]?(time|period|interval)")


def find_time_column(table: DataTable, source: Source, signals: list[int]) -> int | None:
    """Stamps come first, then a column that is named as time and advances, then one that only looks so."""
    indices = [index for index in range(len(table.headings)) if index not in signals]
    stamped = [index for index in indices if has_clock(table.first_cell(index))]
    stamped += [index for index in indices if is_date(table.first_cell(index))]
    stamped.sort(key=lambda index: len(set(table.sample(index))) == 1)  # Such as the date of the export.
    named = [index for index in table.named_as_time if index not in signals]
    if table.tags is not None:
        return next(iter(stamped + named), next((i for i in indices if _is_anonymous(table, i)), None))
    numeric = [index for index in named[:_SEARCHED] if index not in stamped]
    values = {i: x for i in numeric if (x := _advancing(table, i, source)) is not None}
    named = list(values)
    # Of two clocks, the one that never stands still is the finer.
    fine = [index for index in named if np.diff(values[index]).min() > 0]
    coarse = [index for index in stamped if len(set(table.series(index, (1, 3)).cells)) < 3] if fine else []
    for found in ([i for i in stamped if i not in coarse], fine, named):
        if found:
            return found[0]
    ends = dict.fromkeys([*indices[:_SEARCHED], *indices[-_SEARCHED:]])
    advancing = ((index, _advancing(table, index, source)) for index in ends)
    return next(
        (index for index, x in advancing if x is not None and _looks_like_time(table, index, x)), None
    )


def stated_step(table: DataTable, source: Source) -> tuple[int, float] | None:
    """A column with a name such as Ts or dt and a single value, and that value in seconds."""
    for index, heading in enumerate(table.headings):
        # In another unit, Ts is a temperature and dT a difference of two.
        unit = heading.seconds_per_unit() if heading.unit() else 1.0
        is_named = _STEP_NAME.fullmatch(heading.parts()[0])
        if unit and is_named and (values := numbers_in(table, index, source)) is not None:
            steps = np.unique(values[np.isfinite(values)])
            if len(steps) == 1 and 1e-12 < steps[0] < 1e12:
                return index, float(steps[0]) * unit
    return None


def numbers_in(table: DataTable, index: int, source: Source) -> Array | None:
    try:
        return to_numbers(
            table.series(index, source.rows), source.decimal, allow_words=holds_numbers(table, index)
        )
    except InputError:
        return None


def _advancing(table: DataTable, index: int, source: Source) -> Array | None:
    """The numbers of a column, oldest first, if they hardly ever go back, or are a shuffled clock."""
    values = numbers_in(table, index, source)
    if values is None or len(rows := stamped_rows(values)) < max(len(values) / 2, 3):
        return None
    if table.headings[index].names_time() and evenness(in_order := np.sort(values[rows])) > 0.9:
        return in_order
    intervals = np.diff(values[rows])
    return values[rows] if 20 * np.sum(intervals < 0) < np.sum(intervals > 0) else None


def _looks_like_time(table: DataTable, index: int, values: Array) -> bool:
    heading, intervals = table.headings[index], np.diff(values)
    if np.median(intervals) == 1 and not (values % 1).any() and values[0] < 1e8:
        return heading.seconds_per_unit() is not None or heading.name in ("t", "T")  # Or it numbers the rows.
    is_even = evenness(np.unique(values)) > 0.8 and np.count_nonzero(intervals) > len(values) / 100 + 10
    if _is_anonymous(table, index):
        # A solver with a variable step writes time first, from zero.
        is_solver = index == 0 and len(table.headings) > 2 and values[0] == 0 and np.mean(intervals > 0) > 0.9
        return bool(is_solver or (is_even and (np.mean(intervals > 0) > 0.5 or index == 0)))
    has_unit = heading.seconds_per_unit() or apparent_unit(values) or counts_from_1970(values[0])
    is_first = index == 0 and (values % 1).any()
    return bool(is_even and (has_unit or is_first)) and role_of(words_of(heading)) is None


def _is_anonymous(table: DataTable, index: int) -> bool:
    """Without a name of its own, as in a file with no header or a column of a matrix."""
    name = table.headings[index].name
    return name.lower() in ("", "t") or (name.endswith(")") and name.rpartition("(")[2][:-1].isdigit())
