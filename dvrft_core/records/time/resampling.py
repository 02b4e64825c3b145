"""From time stamps to an even grid, and from a column with gaps to a signal on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dvrft_core.arrays import Array, Indices
from dvrft_core.limits import MAX_MAGNITUDE
from dvrft_core.records.record import SAME_INSTANT, Span, hold
from dvrft_core.records.table.cells import quoted
from dvrft_core.records.table.columns import RawColumn
from dvrft_core.records.time.ordering import chronological, in_rows
from dvrft_core.records.time.steps import MAX_JITTER, MAX_LAG, round_step, usual_interval

# In steps. Jitter past this gets a warning.
_QUIET_JITTER = 0.2
# A signal on its own clock has paused if it is silent for this many times its longer intervals.
_PAUSE = 10
# From SCPI's 9.9e37 to the largest number of single precision.
_OVERLOAD = (9.89e37, 3.41e38)
_GAP_CURE = 'choose an unbroken stretch with `rows`, or set gaps = "interpolate"'


@dataclass(frozen=True)
class Sampling:
    span: Span
    # Where each row in use lies on the grid, counted in samples.
    positions: Array
    warnings: tuple[str, ...]
    # The rows in use, oldest first.
    rows: Indices
    # The rows are not meant to lie on the grid, and an empty cell is no gap.
    is_irregular: bool = False


def one_step_apart(rows: int, step: float | None) -> Sampling:
    return Sampling(Span(None, step, rows), np.arange(rows, dtype=float), (), np.arange(rows))


def by_stamps(time: RawColumn, seconds: Array, signals: Sequence[Array], *, interpolate: bool) -> Sampling:
    """Rows that only jitter are taken as they stand, so a slightly uneven log gives the even one's result."""
    order = chronological(time, seconds, signals, repair=interpolate)
    place, seconds, warnings = time.place, order.seconds, order.warnings
    time = replace(time, place=lambda row: place(int(order.rows[row])))
    intervals = np.diff(seconds)
    usual = usual_interval(intervals)
    strides = intervals / usual
    if (uneven := np.flatnonzero(np.abs(strides - 1) >= MAX_JITTER)).size:
        row = int(uneven[np.argmax(np.abs(strides[uneven] - 1))])
        finding = f"advances by {intervals[row]:.4g} s where {usual:.4g} s is usual"
        if not interpolate:
            raise time.error(row + 1, finding, _GAP_CURE)
        if strides.sum() > 2 * len(seconds):
            raise time.error(
                row + 1, f"{finding}, so most samples are missing", "choose a stretch with `rows`"
            )
        others = f" ({len(uneven)} such places)" if len(uneven) > 1 else ""
        warnings.append(time.warning(row + 1, "uneven times", finding=finding, others=others))

    elapsed = seconds - seconds[0]
    if strides.min() <= 1 - MAX_JITTER:
        # Some rows would share a place on the grid, so each keeps its own time.
        step = round_step(usual, MAX_LAG * usual, 0.0)
        positions = elapsed / step
    else:
        counts = np.floor(strides + 0.5)
        positions = np.concatenate([[0.0], np.cumsum(counts)])
        measured = float(elapsed[-1] / positions[-1])
        deviations = np.abs(intervals - counts * measured)
        jitter = float(deviations.max())
        step = round_step(measured, min(jitter, MAX_LAG * measured), 2 * jitter / positions[-1])
        if jitter > _QUIET_JITTER * step:
            warnings.append(
                time.warning(int(deviations.argmax()) + 1, "jitter", step=step, share=jitter / step)
            )
        elif (drift := np.abs(elapsed / step - positions)).max() > 1:
            warnings.append(time.warning(int(drift.argmax()), "drift", samples=drift.max(), step=step))
    samples = int(positions[-1] + SAME_INSTANT) + 1
    return Sampling(Span(float(seconds[0]), step, samples), positions, tuple(warnings), order.rows)


def to_signal(
    series: RawColumn, values: Array, sampling: Sampling, *, interpolate: bool, held: bool
) -> tuple[Array, list[str]]:
    """The values on the grid. Across a gap an input is `held`, and an output is a straight line."""
    known = is_measured(values[sampling.rows])
    gaps = np.sort(sampling.rows[~known])
    if sampling.is_irregular:
        gaps = gaps[[bool(_text(series, row)) for row in gaps.tolist()]]
    warnings = []
    if gaps.size or not known.any():
        row = int(gaps[0]) if gaps.size else 0
        word = f" ({quoted(_text(series, row))})" if _text(series, row) else ""
        finding = f"has no value{word}{in_rows(len(gaps) or len(values))}"
        if len(gaps) > known.sum() or not known.any():
            raise series.error(
                row, f"{finding}, which is most of it", "choose another column or other `rows`"
            )
        if not interpolate:
            raise series.error(row, finding, _GAP_CURE)
        warnings.append(series.warning(row, "gap held" if held else "gap interpolated", finding=finding))

    grid = np.arange(sampling.span.samples, dtype=float)
    rows, positions = sampling.rows[known], sampling.positions[known]
    if held and sampling.is_irregular:
        return _mean_of_held(grid, positions, values[rows]), warnings
    if held:
        return hold(grid, positions, values[rows]), warnings
    if sampling.is_irregular and (intervals := np.diff(positions)).size:
        longest = int(intervals.argmax())
        if intervals[longest] > _PAUSE * max(float(np.quantile(intervals, 0.9)), 1):
            warnings.append(series.warning(int(rows[longest]), "pause", samples=intervals[longest]))
    return np.interp(grid, positions, values[rows]), warnings


def is_measured(values: Array) -> NDArray[np.bool_]:
    """Not NaN, and not one of the huge numbers that instruments write for a value that they lack."""
    sizes = np.abs(values)
    return (sizes <= MAX_MAGNITUDE) & ~((sizes >= _OVERLOAD[0]) & (sizes <= _OVERLOAD[1]))


def _text(series: RawColumn, row: int) -> str:
    cell = series.cells[row]
    return cell.strip() if isinstance(cell, str) else "" if np.isnan(cell) else f"{cell:g}"


def _mean_of_held(grid: Array, positions: Array, values: Array) -> Array:
    """The mean of a held signal over each interval, so that a change between two samples keeps its timing."""
    intervals, within = np.divmod(positions[1:], 1)
    counts = (within > SAME_INSTANT) & (intervals < len(grid))
    changes = np.diff(values) * (1 - within)
    return hold(grid, positions, values) + np.bincount(
        intervals[counts].astype(int), changes[counts], len(grid)
    )
