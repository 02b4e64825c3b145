"""Whether an FMU is at rest after a reset. A record alone cannot tell its drift from its response."""

import numpy as np

from dvrft_core.arrays import Array

FEWEST_SAMPLES = 100
"""In fewer, slow noise looks like a drift."""
_LEAST_SHARE = 0.1
"""Of the response. A smaller drift moves a linear plant's gains by under 1 %."""
_LEAST_OVER_NOISE = 40.0
"""Noise spans about 5 to 20 times its spread, even as a random walk, and a lag's transient over 55."""


def drifts(idle: Array, record: Array) -> Array:
    """How far each column moves with the inputs held, or 0 if that is noise or small beside the record."""
    late = idle[len(idle) // 2 :]
    line = np.vander(np.linspace(-1, 1, len(late)), 2)
    noise = np.std(late - line @ np.linalg.lstsq(line, late, None)[0], axis=0)
    during = idle[: len(record)]
    drift, response = np.ptp(during, axis=0), np.ptp(record - during, axis=0)
    return drift * ((drift > _LEAST_SHARE * response) & (np.ptp(idle, axis=0) > _LEAST_OVER_NOISE * noise))
