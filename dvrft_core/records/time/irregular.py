"""One grid for signals that keep their own time: a historian's tags, a solver with a variable step."""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dvrft_core.arrays import Array, Indices
from dvrft_core.limits import MAX_SAMPLES
from dvrft_core.records.record import SAME_INSTANT, Span
from dvrft_core.records.source import Source
from dvrft_core.records.table.columns import RawColumn
from dvrft_core.records.time.ordering import stamped_rows
from dvrft_core.records.time.resampling import Sampling, is_measured
from dvrft_core.records.time.stamps import to_seconds
from dvrft_core.records.time.steps import round_step

# A step that is chosen here gives at most this many samples for each stamp.
_MOST_SAMPLES_PER_STAMP = 4


class Clocks:
    """Time columns by their index in the table. A signal goes by the nearest one on its left.

    The grid covers the whole file, so that it is the same for every node. `tags` tells the rows of a long
    table apart.
    """

    def __init__(self, columns: Mapping[int, RawColumn], source: Source, tags: Indices | None = None) -> None:
        self._seconds: dict[int, Array] = {}
        self._columns = sorted(columns)
        self._warnings: list[str] = []
        stamps = []
        for index, time in columns.items():
            self._seconds[index], warnings = to_seconds(time, source)
            self._warnings += warnings
            rows = stamped_rows(self._seconds[index])
            if len(rows) < 2 or not np.ptp(self._seconds[index][rows]):
                raise time.error(0, "does not advance", "choose another column or other `rows`")
            stamps += _by_tag(self._seconds[index][rows], None if tags is None else tags[rows])
        start, end = min(float(x[0]) for x in stamps), max(float(x[-1]) for x in stamps)
        step = source.resample or usual_step(stamps) or end - start
        if (end - start) / step > MAX_SAMPLES:
            raise time.error(0, f"spans over {MAX_SAMPLES:,} steps of {step:g} s", "raise `resample`")
        self.span = Span(start, step, int((end - start) / step + SAME_INSTANT) + 1)

    def sampling(self, series: RawColumn, index: int) -> Sampling:
        seconds = self._seconds[self._columns[max(bisect(self._columns, index) - 1, 0)]]
        if series.rows is not None:
            seconds = seconds[series.rows]
        elif len(seconds) != len(series.cells):
            raise series.error(0, f"has {len(series.cells)} samples for {len(seconds)} times", "check `time`")
        assert self.span.start is not None and self.span.step is not None
        rows = stamped_rows(seconds)
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        positions = (seconds[rows] - self.span.start) / self.span.step
        return Sampling(self.span, positions, tuple(self._warnings), rows, is_irregular=True)


def covered(span: Span, sampling: Sampling, values: Array, *, held: bool) -> range:
    """The samples of the grid that a signal speaks for. An input holds its last value to the end."""
    known = sampling.positions[is_measured(values[sampling.rows])]
    reach = 1 + (2 * float(np.median(np.diff(known))) if len(known) > 1 and not held else 0)
    first = 0 if known[0] <= reach else int(np.ceil(known[0]))
    is_complete = held or known[-1] + reach >= span.samples - 1
    return range(first, span.samples if is_complete else int(known[-1]) + 1)


def part_of(span: Span, samples: range) -> Span:
    assert span.start is not None and span.step is not None
    return replace(span, start=span.start + samples.start * span.step, samples=len(samples))


def _by_tag(seconds: Array, tags: Indices | None) -> list[Array]:
    if tags is None:
        return [np.sort(seconds)]
    order = np.lexsort((seconds, tags))
    return np.split(seconds[order], np.flatnonzero(np.diff(tags[order])) + 1)


def usual_step(stamps: list[Array]) -> float | None:
    """The median interval over all clocks, in which the busiest count the most."""
    intervals = np.concatenate([np.diff(x) for x in stamps])
    if not (intervals := intervals[intervals > 0]).size:
        return None
    usual = float(np.quantile(intervals, 0.5, method="lower"))
    # A solver takes many tiny steps at each event. One long pause must not coarsen the grid, though.
    mean = float(np.minimum(intervals, np.quantile(intervals, 0.99)).mean())
    usual = max(usual, mean / _MOST_SAMPLES_PER_STAMP)
    spread = float(np.median(np.abs(intervals - usual)))
    return round_step(usual, min(2 * spread, 0.2 * usual), 1e-3 * usual)
