"""How an output responds to its input, roughly: enough to choose a sample time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.drafting.features import MOST_SAMPLES, block_means, standardized
from dvrft_core.identification.fitting import fit
from dvrft_core.identification.selection import FirstOrder
from dvrft_core.identification.sources import Sources
from dvrft_core.least_squares import unexplained
from dvrft_core.lti.filtering import apply
from dvrft_core.vrft.prefilters import unit_lag

# A floor on the error, relative to the variance of y; without it, any term improves a noise-free fit.
_NEGLIGIBLE = 1e-3
# A log is decimated once a loop's time scale spans this many rows, and then keeps this many samples in it.
_FAR_FASTER, _SAMPLES_IN_TIME_SCALE = 50, 12
# With fewer, decimation would cost the gains more than it saves.
_FEWEST_SAMPLES_LEFT = 200


@dataclass(frozen=True)
class LagAndDeadTime:
    """In samples. The dead time also stands for any lesser lags."""

    time_constant: float
    dead_time: float

    def time_scale(self, samples: int) -> float:
        """About the time constant of the fastest closed loop that is worth asking for.

        A lag that outlasts the log, as an integrator's does, leaves that unknown, which counts as 0.
        """
        return max(self.dead_time, self.time_constant / 10) if self.time_constant < samples / 2 else 0.0


def decimation_for(responses: Iterable[LagAndDeadTime], rows: int) -> int:
    """The largest of 1, 2, 5, 10, ... that leaves the fastest loop well sampled.

    No more of the responses are taken than it needs, since each costs a fit.
    """
    most, responses = rows / _FEWEST_SAMPLES_LEFT, iter(responses)
    while most >= 2 and (response := next(responses, None)):
        scale = response.time_scale(rows)
        most = min(most, scale / _SAMPLES_IN_TIME_SCALE) if scale >= _FAR_FASTER else 1
    factors = (digit * 10**power for power in range(8) for digit in (1, 2, 5))
    return max((n for n in factors if n <= most), default=1)


def response_in_rows(u: Array, others: list[Array], y: Array) -> LagAndDeadTime:
    """A long log is fitted in block means, and again in shorter blocks if those prove too coarse."""
    stride = -(-len(y) // MOST_SAMPLES)
    first_move = int(np.argmax(u != u[0]))
    while True:
        start = min(max(first_move - 100 * stride, 0), max(len(y) - MOST_SAMPLES * stride, 0))
        own, output, *rest = (block_means(x[start:], stride)[:MOST_SAMPLES] for x in (u, y, *others))
        response = fit_response(own, rest, output)
        # A lag that outlasts the whole log would seem to end with any shorter stretch of it.
        if stride == 1 or not 0 < response.time_scale(len(y) // stride) < 4:
            return LagAndDeadTime(stride * response.time_constant, stride * response.dead_time)
        stride = max(stride // 8, 1)


def share_unexplained(causes: list[Array], outputs: list[Array]) -> Array:
    """The share of each output that no drift and no lags of these causes explain, a little overstated."""
    stride = -(-len(outputs[0]) // MOST_SAMPLES)
    targets = np.transpose([standardized(block_means(y, stride)) for y in outputs])
    time, lags = np.arange(len(targets)), np.geomspace(1, len(targets) / 4, 6)
    columns = [np.ones(len(time)), time / len(time), *(np.exp(-time / tau) for tau in lags)]
    for x in causes:
        x = standardized(block_means(x, stride))
        x -= x[0]
        columns += [x := apply(unit_lag(math.exp(-1 / tau)), x) for tau in lags]
    left = np.mean(unexplained(targets, np.column_stack(columns)) ** 2, axis=0)
    return left * len(time) / max(len(time) - len(columns), 1) + _NEGLIGIBLE


def fit_response(u: Array, others: list[Array], y: Array) -> LagAndDeadTime:
    """By the fit from which a run's identification starts. `others` are further inputs that move y."""
    # y is made a sample later, since that fit has no feedthrough, and block means always show some.
    causes = {f":{k}": standardized(x[1:]) for k, x in enumerate(others)}
    record = {"u": {"": standardized(u[1:])}, "y": {"": standardized(y[:-1])}, "d": causes}
    first = FirstOrder.of(Sources("", {"": []}, record)).fit
    # Again without its noise model, which takes the plant's lesser lags for noise and stretches the main one.
    structure = fit(first.structure, first.data).structure
    return LagAndDeadTime(structure.groups[0].lag, max(structure.entries[0].dead_time - 1, 0))
