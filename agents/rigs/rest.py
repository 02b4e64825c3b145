"""What a record alone cannot tell of an FMU: whether it is at rest, and whether its step is small enough."""

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.least_squares import unexplained

FEWEST_SAMPLES = 100
"""In fewer, slow noise looks like a drift."""
_LEAST_SHARE = 0.1
"""Of the response. A smaller drift moves a linear plant's gains by under 1 %."""
_LEAST_OVER_NOISE = 40.0
"""Noise spans about 5 to 20 times its spread, even as a random walk, and a lag's transient over 55."""
_LEAST_CHANGE = 0.02
"""Of the response. Halving the step of a first-order method shows half of its error."""


def drifts(idle: Array, record: Array) -> Array:
    """How far each column moves with the inputs held, or 0 if that is noise or small beside the record."""
    late = idle[len(idle) // 2 :]
    line = np.vander(np.linspace(-1, 1, len(late)), 2)
    noise = np.std(unexplained(late, line), axis=0)
    during = idle[: len(record)]
    drift, response = np.ptp(during, axis=0), np.ptp(record - during, axis=0)
    return drift * ((drift > _LEAST_SHARE * response) & (np.ptp(idle, axis=0) > _LEAST_OVER_NOISE * noise))


def changes(record: Array, finer: Array) -> Array:
    """The share of each column's spread by which the two differ, or 0 if that is small."""
    spread = np.maximum(record.std(axis=0), finer.std(axis=0))
    share = np.divide((record - finer).std(axis=0), spread, out=np.zeros_like(spread), where=spread > 0)
    return share * (share > _LEAST_CHANGE)
