"""Finding and reading the time column of a table."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.records.source import Source
from dvrft_core.records.table.cells import has_clock, is_date, is_stamp
from dvrft_core.records.table.columns import DataTable, RawColumn
from dvrft_core.records.table.numerals import to_numbers
from dvrft_core.records.time.irregular import Clocks
from dvrft_core.records.time.ordering import stamped_rows
from dvrft_core.records.time.resampling import Sampling, by_stamps
from dvrft_core.records.time.stamps import to_seconds
from dvrft_core.records.time.steps import evenness

_FRACTIONS = {1e-3: r"ms|msecs?|milli\w*", 1e-6: r"[uμ]s|usecs?|micro\w*", 1e-9: r"ns|nsecs?|nano\w*"}
_FRACTION_NAME = r"((.*(time|stamp)|t|tv)[\W_]+)?({})"


def obvious_time_column(table: DataTable) -> int | None:
    """The first column that holds clock times or, failing that, is named as time."""
    indices = range(len(table.headings))
    # Stamps stand at either end, and the middle of a wide file is not worth searching.
    stamped = (i for i in (*indices[:10], *indices[10:][-2:]) if has_clock(table.first_cell(i)))
    return next(stamped, next(iter(table.named_as_time), None))


def time_series(table: DataTable, index: int, source: Source) -> RawColumn:
    """A time column, joined to the dates on its left and the fractions of a second on its right, if any."""
    series = table.series(index, source.rows)
    first = table.first_cell(index)
    clock_only = has_clock(first) and len(first.strip().partition(":")[0]) <= 2
    wants_date = source.time_format is None or re.search("%d|first", source.time_format)
    if index > 0 and clock_only and wants_date and is_date(table.first_cell(index - 1)):
        pairs = zip(table.series(index - 1, source.rows).cells, series.cells, strict=True)
        series = replace(series, cells=[f"{str(date).strip()} {str(clock).strip()}" for date, clock in pairs])
    fractions = _fractions(table, index, series, source)
    return series if fractions is None else replace(series, fractions=fractions)


def read_sampling(time: RawColumn, source: Source, signals: Sequence[Array] = ()) -> Sampling:
    """`signals`, the output first, tell a row that was written twice from a clock that stood still."""
    if len(time.cells) < 2:
        raise time.error(0, "has too few rows to give a sample time", "give a longer record")
    seconds, warnings = to_seconds(time, source)
    sampling = by_stamps(time, seconds, signals, interpolate=source.gaps == "interpolate")
    return replace(sampling, warnings=(*warnings, *sampling.warnings))


def time_columns(table: DataTable, index: int, source: Source) -> dict[int, RawColumn]:
    """This time column, and the others too if each signal, or group of them, has its own before it."""
    found = {index: time_series(table, index, source)}
    is_time = [h.names_time() or is_stamp(table.first_cell(i)) for i, h in enumerate(table.headings)]
    for other in range(index + 2, len(is_time) - 1) if table.tags is None else ():
        if is_time[other] and not is_time[other + 1]:
            try:
                series = time_series(table, other, source)
                seconds, own = to_seconds(series, source)[0], to_seconds(found[index], source)[0]
            except InputError:
                continue
            seconds, own = seconds[stamped_rows(seconds)], own[stamped_rows(own)]
            # A "cycle time" goes up and down, and a second clock in another unit covers another span.
            if min(len(seconds), len(own)) > 1 and np.diff(seconds).min() >= 0:
                overlap = min(seconds[-1], own[-1]) - max(seconds[0], own[0])
                if 2 * overlap > max(np.ptp(seconds), np.ptp(own)):
                    found[other] = series
    return found


def read_clocks(table: DataTable, index: int, source: Source) -> Clocks:
    """They cover the whole file, so the nodes that share it read them once."""
    options = replace(source, time=index, y=0, u=None, r=None, disturbances=())
    if options not in table.clocks:
        tags = table.tags
        if tags is not None and source.rows:
            tags = tags[source.rows[0] - 1 : source.rows[1]]
        table.clocks[options] = Clocks(time_columns(table, index, source), source, tags)
    return table.clocks[options]


def _fractions(table: DataTable, index: int, time: RawColumn, source: Source) -> Array | None:
    """In seconds, where whole seconds stand beside their milli-, micro- or nanoseconds."""
    if index + 1 == len(table.headings) or not all(c.strip().isdecimal() for c in table.sample(index + 1)):
        return None
    name = re.sub(r"[)\]]", "", table.headings[index + 1].name.casefold().strip())
    named = [k for k, words in _FRACTIONS.items() if re.fullmatch(_FRACTION_NAME.format(words), name)]
    try:
        whole = to_seconds(time, source)[0]
        if len(whole) < 2 or not np.isfinite(whole).all() or (whole % 1).any() or evenness(whole) == 1:
            return None
        counts = to_numbers(table.series(index + 1, source.rows), source.decimal)
        if len(counts) != len(time.cells) or not np.all((counts >= 0) & (counts < 1e9)) or (counts % 1).any():
            return None
    except InputError:
        return None
    scale = next((k for k in named or _FRACTIONS if counts.max() * k < 1), None)
    if scale is None:
        return None
    # Without such a name, only an even clock shows that the two belong together.
    joined = whole + counts * scale
    is_steady = 2 * abs(np.median(np.diff(joined))) * len(joined) > np.ptp(joined)
    return counts * scale if named or (is_steady and evenness(joined) > max(evenness(whole), 0.8)) else None
