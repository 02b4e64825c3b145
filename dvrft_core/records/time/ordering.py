"""Putting rows in the order of time, where they run newest first, repeat a stamp, or have none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array, Indices
from dvrft_core.records.table.columns import RawColumn
from dvrft_core.records.time.steps import MAX_JITTER, MAX_LAG, round_step, usual_interval

_LATEST_TIME = 1e20
_SAME_STAMP = 1e-15
# Repeats are the work of a coarse clock only if there are this many, and this share of the rows.
_MANY, _MANY_SHARE = 5, 0.02
_OR_FILL = 'or set gaps = "interpolate"'


@dataclass(frozen=True)
class Order:
    """The rows to use, oldest first, and their times, which rise strictly."""

    rows: Indices
    seconds: Array
    warnings: list[str]


def stamped_rows(seconds: Array) -> Indices:
    """The rows that have a time, reversed if the file runs newest first."""
    rows = np.flatnonzero(np.abs(seconds) < _LATEST_TIME)
    intervals = np.diff(seconds[rows])
    return rows[::-1] if np.sum(intervals < 0) > 2 * np.sum(intervals > 0) else rows


def is_shuffled(seconds: Array) -> bool:
    """Whether sorting mends time that goes back. It does not where a clock was reset."""
    intervals, in_order = np.diff(seconds), np.diff(np.sort(seconds))
    usual = np.median(np.abs(intervals))
    if in_order.max() > max(intervals.max(), usual):  # The clock has wrapped round.
        return False
    return bool(np.sum(in_order < MAX_JITTER * min(usual, np.median(in_order)) + _SAME_STAMP) < _MANY - 2)


def chronological(time: RawColumn, seconds: Array, signals: Sequence[Array], *, repair: bool) -> Order:
    """Without `repair`, only a reversal and rows that were written twice are put right.

    `signals` start with the output. Apart from a coarse clock, the result depends on the stamps alone,
    so that nodes which share a file get the same grid.
    """
    rows, warnings = stamped_rows(seconds), []
    if lost := len(seconds) - len(rows):
        row = int(np.argmin(np.abs(seconds) < _LATEST_TIME))
        if not repair or 2 * lost >= len(seconds):
            raise time.error(row, "has no valid time", f"fill it in, leave it out with `rows`, {_OR_FILL}")
        warnings.append(time.warning(row, "no time", rows=in_rows(lost)))

    intervals = np.diff(seconds[rows])
    if (back := np.flatnonzero(intervals < 0)).size:
        row, finding = int(rows[back[0] + 1]), f"goes back by {-intervals[back[0]]:.4g} s"
        if not (repair and is_shuffled(seconds[rows])):
            raise time.error(row, finding, "sort oldest first, or choose one run with `rows`")
        warnings.append(time.warning(row, "out of order", finding=finding))
        rows = rows[np.argsort(seconds[rows], kind="stable")]
    return _without_repeats(time, Order(rows, seconds[rows], warnings), signals, repair)


def in_rows(count: int) -> str:
    return " in 1 row" if count == 1 else f" in {count:,} rows, first here"


def _without_repeats(time: RawColumn, order: Order, signals: Sequence[Array], repair: bool) -> Order:
    rows, seconds = order.rows, order.seconds
    repeats = np.flatnonzero(np.diff(seconds) < _SAME_STAMP) + 1
    if not repeats.size:
        return order
    differ = [np.nan_to_num(x[rows[repeats]]) != np.nan_to_num(x[rows[repeats - 1]]) for x in signals]
    conflicts = repeats[np.any(differ, axis=0)] if signals else repeats
    if (conflicts.size and not repair) or len(repeats) == len(rows) - 1:
        raise time.error(
            int(rows[conflicts[0] if conflicts.size else 1]),
            "repeats the time before it",
            f"remove the row, give `sample_time` in place of `time`, {_OR_FILL}",
        )
    is_many = len(repeats) >= max(_MANY, _MANY_SHARE * len(rows))
    if is_many and signals and differ[0].any():
        seconds, outcome = _spread(seconds, repeats), "the clock is taken to be coarser than the sampling"
    elif is_many:
        outcome = "the last row of each time is used"
    else:
        seconds = _moved_to_free_places(seconds, repeats)
        is_moved = seconds[repeats[0]] > seconds[repeats[0] - 1]
        outcome = "the two are taken to be a step apart" if is_moved else "the later row is used"
    warning = time.warning(
        int(rows[repeats[0]]), "repeated time", rows=in_rows(len(repeats)), outcome=outcome
    )
    is_last = np.append(np.diff(seconds) >= _SAME_STAMP, True)
    return Order(rows[is_last], seconds[is_last], [*order.warnings, warning])


def _spread(seconds: Array, repeats: Indices) -> Array:
    """Times for rows whose clock ticks only once in several of them."""
    counts, elapsed = np.arange(len(seconds)), seconds - seconds[0]
    ticks = np.setdiff1d(counts, repeats)
    tick = usual_interval(np.diff(elapsed[ticks]))
    # The log may start at any moment within a tick, so the first one says little.
    known = ticks[1:] if len(ticks) > 2 else ticks
    step, start = np.polyfit(known, elapsed[known], 1)
    if np.abs(start + step * known - elapsed[known]).max() <= tick:
        return seconds[0] + counts * round_step(step, MAX_LAG * step, step / len(seconds))
    # Rows are missing somewhere, so each tick is shared out among its own rows.
    sizes = np.diff(ticks, append=len(seconds))
    return seconds + tick * (counts - ticks.repeat(sizes)) / sizes.repeat(sizes)


def _moved_to_free_places(seconds: Array, repeats: Indices) -> Array:
    """A stamp that was taken early or late leaves a free place, and there is one before the first row.

    That keeps the state before a step at time zero, which loggers write with the same stamp.
    """
    step = usual_interval(np.delete(np.diff(seconds), repeats - 1))
    padded = np.concatenate([[-np.inf], seconds, seconds[-1:]])
    is_free_before = padded[repeats] - padded[repeats - 1] > (1 + MAX_JITTER) * step
    is_free_after = padded[repeats + 2] - padded[repeats + 1] > (1 + MAX_JITTER) * step
    moved = seconds.copy()
    moved[repeats[is_free_before] - 1] -= step
    moved[repeats[is_free_after & ~is_free_before]] += step
    return np.maximum.accumulate(moved)
