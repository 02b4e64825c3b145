"""The closed-loop run's signals, made safe to draw, and the size of its errors."""

from collections.abc import Mapping, Sequence

import numpy as np

from dvrft_core.arrays import Array, Signals
from dvrft_core.limits import MAX_MAGNITUDE

_RUNAWAY_FACTOR = 10
"""No overshoot is so many times the wanted output. Such a response would flatten the rest of a figure."""


class RunSignals:
    """Signals by node. A sample that is not finite, or nearly so, is NaN, which draws as a gap."""

    def __init__(self, response: Signals, sample_time: float, lost: Mapping[str, int]) -> None:
        # Squares and axis limits overflow long before a float does.
        self.r, self.y_d, self.y, self.u = (
            {name: np.where(abs(x) < MAX_MAGNITUDE, x, np.nan) for name, x in response[kind].items()}
            for kind in ("r", "y_d", "y", "u")
        )
        self.sample_time, self.lost = sample_time, lost
        self.nodes = list(self.y)
        self.time: Array = sample_time * np.arange(len(self.y[self.nodes[0]]), dtype=float)
        self.error = {name: self.y[name] - self.y_d[name] for name in self.nodes}
        self.worst_first = sorted(self.nodes, key=lambda name: -(self.rms_error([name]) or 0))
        self.asked = max(map(self.peak, self.y_d.values()))
        reached = max(map(self.peak, self.y.values()))
        self.runs_away = reached == np.inf or reached > _RUNAWAY_FACTOR * self.asked > 0

    def rms_error(self, nodes: Sequence[str], span: slice = slice(None)) -> float | None:
        """Infinite if a node diverged in the span, and None if the span is empty."""
        errors = np.array([self.error[name][span] for name in nodes])
        if not errors.size:
            return None
        return np.inf if np.isnan(errors).any() else float(np.sqrt(np.mean(errors**2)))

    @staticmethod
    def peak(signal: Array) -> float:
        return np.inf if np.isnan(signal).any() else float(abs(signal).max())
