"""Scoring a closed-loop run by its signals, where no norm describes it."""

from dataclasses import dataclass, field

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.limits import MAX_MAGNITUDE


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Of a run on the wall clock, in its seconds. Each field's name is public, as a part of result.json.

    `period` is the one asked for. `overruns` counts, for each node, the samples at which its input was late.
    """

    period: float
    mean_period: float
    longest_period: float
    samples: int
    overruns: dict[str, int]

    @property
    def share_of_overruns(self) -> float:
        return sum(self.overruns.values()) / (self.samples * len(self.overruns))


@dataclass(frozen=True)
class Response:
    """A column for each node, or in d for each disturbance.

    y_d is the reference model's output, and `lost` says when nodes fell silent. On the wall clock it has a
    `timing`, and each link's `arrivals`: the delay of each message, or NaN for a loss.
    """

    r: Array
    y_d: Array
    y: Array
    u: Array
    d: Array
    lost: dict[str, int]
    timing: Timing | None = None
    arrivals: dict[tuple[str, str], Array] = field(default_factory=dict)

    @property
    def is_of_loads(self) -> bool:
        """Whether the disturbances alone drive the run."""
        return bool(self.d.any() and not self.y_d.any())

    @property
    def mismatch(self) -> float | None:
        """‖y − y_d‖ over ‖y_d‖ or, in a run of loads, ‖d‖. None if nothing drives it, or if it overflows."""
        size = np.linalg.norm(self.d if self.is_of_loads else self.y_d)
        return (
            float(np.linalg.norm(self.y - self.y_d) / size)
            if size and abs(self.y).max() < MAX_MAGNITUDE
            else None
        )


def has_diverged(y: Array, wanted: Array, since: int, step: float = 0.0) -> bool:
    """Whether the error ends well above what was asked, having grown ever faster from sample `since` on.

    A stable loop's answer to a load also grows at first, but ever more slowly. `step` is the largest
    reference, which a slow reference model may not come near within the run.
    """
    error = np.nan_to_num(abs(y - wanted), nan=np.inf)
    if error.max() > MAX_MAGNITUDE:
        return True
    peaks = [part.max(initial=0.0) for part in np.array_split(error[since:], 4)]
    first, second, third = np.diff(peaks)
    keeps_growing = first > 0 and second > 0.9 * first and third > 0.9 * second
    return bool(keeps_growing and peaks[3] > 2 * max(abs(wanted).max(), step, peaks[0]))
