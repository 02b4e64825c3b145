"""The step that a logger was set to, from the intervals between its stamps."""

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.limits import MAX_MAGNITUDE

# In steps. An interval that is off by less than this is jitter.
MAX_JITTER = 0.5
# How far a logger that waits a fixed time between samples may fall behind its intended rate.
MAX_LAG = 0.005


def usual_interval(intervals: Array) -> float:
    """The mean of the intervals near the median, which neither gaps nor alternating jitter can skew."""
    median = np.quantile(intervals, 0.5, method="lower")
    return float(intervals[np.abs(intervals / median - 1) <= MAX_JITTER].mean())


def round_step(measured: float, lag: float, uncertainty: float) -> float:
    """The roundest number within the uncertainty, or one of at most two digits within the lag."""
    for digits in range(1, 12):
        step = float(f"{measured:.{digits}g}")
        if abs(step - measured) <= max(uncertainty, lag if digits <= 2 else 0.0):
            return step
    return float(f"{measured:.12g}")


def evenness(values: Array) -> float:
    """The share of the intervals that lie within a fifth of the median one. The values may rise or fall."""
    intervals = np.diff(values[np.abs(values) < MAX_MAGNITUDE])
    usual = np.median(intervals) if intervals.size else 0.0
    return float(np.mean(np.abs(intervals - usual) < 0.2 * abs(usual))) if usual else 0.0
