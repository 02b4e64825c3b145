"""Which column of a log is time, and the keys that a scenario needs in order to read it."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.drafting.clock_column import find_time_column, numbers_in, stated_step
from dvrft_core.drafting.names import role_of, words_of
from dvrft_core.drafting.signals import INPUTS, Placement, column_keys, holds_numbers
from dvrft_core.errors import InputError
from dvrft_core.records.source import Source
from dvrft_core.records.table.columns import DataTable, RawColumn
from dvrft_core.records.table.numerals import to_numbers
from dvrft_core.records.time.irregular import usual_step
from dvrft_core.records.time.ordering import is_shuffled, stamped_rows
from dvrft_core.records.time.resampling import Sampling, one_step_apart
from dvrft_core.records.time.stamps import apparent_unit, counts_from_1970, holds_stamps, to_seconds
from dvrft_core.records.time.steps import MAX_JITTER, evenness, usual_interval
from dvrft_core.records.time.time_column import read_clocks, read_sampling, time_columns, time_series

# Past this share of uneven intervals, a log is resampled, not mended.
_IRREGULAR = 0.1
# A column with values in fewer rows than this share is on a clock of its own.
_SPARSE = 0.6
# A pause is too long to bridge if it lasts this many steps, and this share of the log.
_LONG_PAUSE, _LONG_PAUSE_SHARE = 10, 0.05
_SAME_STEP = 0.005
"""A stated step is often rounded to three digits."""


@dataclass(frozen=True)
class Clock:
    # With the keys on time filled in.
    source: Source
    # Seconds between rows, or between samples after resampling, if that is known.
    step: float | None
    place: Placement
    columns: tuple[int, ...]
    notes: tuple[str, ...]
    assumes_seconds: bool = False


def guess_clock(
    table: DataTable, source: Source, column: int | None, step: float | None, signals: list[int]
) -> Clock:
    """The user may have given the time `column`, the `step` between rows, and columns that are `signals`."""
    index = find_time_column(table, source, signals) if column is None else column
    if index is None:
        if table.tags is not None:
            raise InputError(
                f"{table.origin}: the rows of each tag need a time; name its column with --time."
            )
        return _by_rows(table, source, step, (), "No time column was found.")
    try:
        return _by_stamps(table, replace(source, time=column_keys(table)[index]), index, step)
    except InputError as error:
        if column is not None or table.tags is not None:
            raise
        return _by_rows(table, source, step, (index,), f"Time cannot be used: {error.finding}.")


def _by_rows(
    table: DataTable, source: Source, step: float | None, columns: tuple[int, ...], note: str
) -> Clock:
    stated = table.step
    if stated is None and (column := stated_step(table, source)):
        columns, stated = (*columns, column[0]), column[1]
    if table.step and step and not math.isclose(step, table.step, rel_tol=_SAME_STEP):
        source = replace(source, time_unit=float(f"{step / table.step:.9g}"))
    if stated and not step:
        note = f"The file states a sample time of {stated:g} s."
    elif step:
        note += f" The rows are taken to be {step:g} s apart."
    else:
        note += " So the sample time is not known; give --sample-time, or name the column with --time."
    return Clock(source, step or stated, lambda x, _: one_step_apart(len(x.cells), None), columns, (note,))


def _by_stamps(table: DataTable, source: Source, index: int, step: float | None) -> Clock:
    source = replace(source, gaps="interpolate")
    time = table.series(index)
    source, notes = (
        _with_format(table, index, source, step) if holds_stamps(time) else _with_unit(time, source)
    )
    is_bare = not (holds_stamps(time) or time.heading.seconds_per_unit() or source.time_unit)
    clock = _placed(table, source, index)
    assert clock.step is not None
    if step and not math.isclose(step, clock.step, rel_tol=_SAME_STEP):
        if is_bare and table.tags is None:
            source = replace(source, time_unit=float(f"{step / clock.step:.9g}"))
            notes = [f"To agree with --sample-time, one unit of it is taken for {source.time_unit:g} s."]
        else:
            source = replace(source, resample=step)
        clock = _placed(table, source, index)
    elif is_bare and step:
        clock = replace(clock, source=replace(clock.source, time_unit="s" if time.heading.unit() else None))
    elif is_bare and not counts_from_1970(to_numbers(time, source.decimal, allow_words=True)[0]):
        clock = replace(clock, assumes_seconds=True)
        notes = ["If it does not count seconds, give --sample-time."]
    found = f"Time is in {table.title(index)}, with a sample every {clock.step:g} s."
    return replace(clock, notes=(found, *notes, *clock.notes))


def _with_unit(time: RawColumn, source: Source) -> tuple[Source, list[str]]:
    if time.heading.seconds_per_unit() or not (
        unit := apparent_unit(to_numbers(time, source.decimal, allow_words=True))
    ):
        return source, []
    since = ", as spreadsheets do" if unit == "days" else " since 1970"
    return replace(source, time_unit=unit), [f"It counts {unit}{since}."]


def _with_format(
    table: DataTable, index: int, source: Source, step: float | None
) -> tuple[Source, list[str]]:
    """Where stamps can be read in two ways, the way that spaces them evenly, or as the user says they are."""
    time, fault = time_series(table, index, source), None
    try:
        if not to_seconds(time, source)[1]:
            return source, []
    except InputError as error:
        fault = error
    readings = {}
    for form in ("day first", "month first", "%H:%M", "%M:%S"):
        with contextlib.suppress(InputError):
            seconds = to_seconds(time, replace(source, time_format=form))[0]
            readings[form] = seconds[stamped_rows(seconds)]
    if len(readings) > 1 and "%H:%M" in readings:
        forward = {form: x for form, x in readings.items() if np.diff(x).min(initial=0) >= 0}
        fitting = {form: x for form, x in readings.items() if step and 0.5 < np.ptp(x) / len(x) / step < 2}
        readings = forward if len(forward) == 1 else fitting
    if not readings:
        raise fault or time.error(0, "can be read in two ways", "give --sample-time")
    form = min(readings, key=lambda form: np.ptp(readings[form]))
    return replace(source, time_format=form), []


def _placed(table: DataTable, source: Source, index: int) -> Clock:
    """The plainest way to put the rows on a grid: as they are, with gaps filled, or resampled."""
    notes = []
    columns = time_columns(table, index, source)
    readings = [to_seconds(series, source)[0] for series in columns.values()]
    if len(stamped_rows(readings[0])) < 2:
        raise columns[index].error(0, "has no valid times", "choose another column with --time")
    taken = (*columns, *(k + 1 for k, series in columns.items() if series.fractions is not None))
    is_shared = table.tags is None and all(np.array_equal(x, readings[0], equal_nan=True) for x in readings)
    if is_shared and (rows := _longest_run(readings[0])):
        source = replace(source, rows=rows)
        notes.append(
            f"It pauses or starts again, so only the longest run is used: rows {rows[0]} to {rows[1]}."
        )
    if is_shared and not source.resample and _is_sparse(table, index):
        source = replace(source, resample=_step_of_sparse(table, source, index))
    if is_shared and not source.resample:
        time = time_series(table, index, source)
        with contextlib.suppress(InputError):
            sampling = read_sampling(time, replace(source, gaps="refuse"))
            return _regular(replace(source, gaps="refuse"), sampling, len(time.cells), taken, notes)
        with contextlib.suppress(InputError):
            sampling = read_sampling(time, source, _most_varied_column(table, source, len(time.cells)))
            strides = np.diff(sampling.positions)
            if not (strides % 1).any() and np.mean(strides > 1) < _IRREGULAR:
                notes.append('Some times are missing or repeat, so gaps = "interpolate" mends those rows.')
                return _regular(source, sampling, len(time.cells), taken, notes)
    clocks = read_clocks(table, index, source)
    notes.append("The signals are not logged at even, common times, so they are resampled at that step.")
    is_whole = all(np.isfinite(seconds).all() for seconds in readings)
    source = replace(source, resample=clocks.span.step, gaps="refuse" if is_whole else source.gaps)
    return Clock(source, clocks.span.step, clocks.sampling, taken, tuple(notes))


def _regular(
    source: Source, sampling: Sampling, rows: int, columns: tuple[int, ...], notes: list[str]
) -> Clock:
    def place(series: RawColumn, _: int) -> Sampling:
        if len(series.cells) != rows:
            raise series.error(0, f"has {len(series.cells)} samples for {rows} times", "check --time")
        return sampling

    if sampling.rows[0] > sampling.rows[-1]:
        notes.append("It runs newest first, so the rows are read from the last.")
    return Clock(source, sampling.span.step, place, columns, tuple(notes))


def _is_sparse(table: DataTable, time: int) -> bool:
    """Whether an input, or half of the signals, has a value only where it changed or was polled."""
    filled = {
        index: sum(bool(cell.strip()) for cell in sample) / len(sample)
        for index in range(len(table.headings))
        if index != time and (sample := table.sample(index)) and holds_numbers(table, index)
    }
    used = [index for index, share in filled.items() if share or table.first_cell(index).strip()]
    sparse = [index for index in used if filled[index] < _SPARSE]
    has_input = any(role_of(words_of(table.headings[index])) in INPUTS for index in sparse)
    return has_input or 0 < len(used) <= 2 * sum(filled[index] > 0 for index in sparse)


def _step_of_sparse(table: DataTable, source: Source, time: int) -> float | None:
    """From the times at which each signal has a value, since those of all rows together are much denser."""
    seconds = to_seconds(time_series(table, time, source), source)[0]
    columns = (numbers_in(table, index, source) for index in range(len(table.headings)) if index != time)
    stamps = [np.sort(seconds[np.isfinite(x) & np.isfinite(seconds)]) for x in columns if x is not None]
    return usual_step(stamps) if stamps else None


def _most_varied_column(table: DataTable, source: Source, rows: int) -> list[Array]:
    """The signal that changes most often, which stands in for the output while that is not known."""
    columns = (numbers_in(table, index, source) for index in range(min(len(table.headings), 50)))
    signals = [x for x in columns if x is not None and len(x) == rows and len(stamped_rows(x)) > 1]
    signals = [x for x in signals if np.diff(x[stamped_rows(x)]).min() < 0 or evenness(np.unique(x)) < 0.9]
    return sorted(signals, key=lambda x: -np.count_nonzero(np.diff(x)))[:1]


def _longest_run(seconds: Array) -> tuple[int, int] | None:
    """The rows, from 1, of the longest stretch without a restart or a long pause, unless that is all."""
    rows = stamped_rows(seconds)
    intervals = np.diff(seconds[rows])
    if not (intervals > 0).any():
        return None
    step = usual_interval(intervals[intervals > 0])
    breaks = intervals < 0
    if breaks.any() and is_shuffled(seconds[rows]):
        return None
    if np.mean(intervals > (1 + MAX_JITTER) * step) < _IRREGULAR:  # A solver's long steps are no pauses.
        breaks |= intervals > step * max(_LONG_PAUSE, _LONG_PAUSE_SHARE * np.count_nonzero(intervals))
    run = max(np.split(rows, np.flatnonzero(breaks) + 1), key=len)
    return (int(run.min()) + 1, int(run.max()) + 1) if 1 < len(run) < len(rows) else None
