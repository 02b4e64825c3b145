"""The models on the design's grid, and the aim and limits that a loop round them is held to.

Every signal is divided by its scale.
"""

import math
from copy import copy

import numpy as np

from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.scale import scale_of, spreads
from dvrft_core.arrays import Array, Signals
from dvrft_core.design.grid import FrequencyGrid
from dvrft_core.design.traits import Traits, relative_gains

_SETPOINT_WEIGHT = {"setpoint": 0.97, "balanced": 0.5, "load": 0.03}
"""The other IAE keeps a little weight, so that it is not given up for nothing."""
_LOCAL_LOAD = 1.5
"""Against a load at the input. With less, links that feed a canal's offtakes forward go unused."""
_ALIKE = 0.2
"""The relative difference up to which a rival does not change the first search."""
_ONE_UNIT = 10
"""Outputs whose spreads differ by a larger factor are taken to have different units."""


class Screen:
    """`G` has each model's response, the best first. Ms is of S times the model's entry of `rescaling`.

    A first search need heed only the `distinct` ones, since the others are much like the best.
    `loads` has the paths of the best model's own disturbances, and then any others that the design counts.
    The variance of the noise in each u is Σ |K·S|²·`noise`, over the grid and the outputs.
    """

    def __init__(self, models: ModelSet, record: Signals, traits: Traits) -> None:
        self.limits, self.scale = models.network.spec.document.design, scale_of(models.network, record)
        self.setpoint_weight = _SETPOINT_WEIGHT[self.limits.aim]
        best, scale, count = models.plants[0], self.scale, len(self.scale.y)
        # Small networks can afford the finer grid that a dead time with no lag beside it needs.
        self.grid = grid = FrequencyGrid(
            traits.samples, traits.slowest_lag, traits.poles, points=70 + 130 // count
        )
        units = scale.of_inputs(best) / scale.of_outputs[:, None]
        responses = [plant.response(grid.z) * units for plant in models.plants]
        self.units, self.G = units[:, :count], np.array([response[..., :count] for response in responses])
        self.models, self.own_loads = len(responses), len(best.loads)

        self.loads = responses[0][..., best.load_columns]
        if models.source == "estimated" and count > 1:
            self.loads = np.dstack([self.loads, _local_loads(self.G[0], grid, traits.samples)])

        self.rescaling = np.ones((len(responses), 1, count, count))
        ratios = np.divide.outer(scale.of_outputs, scale.of_outputs)
        # An integrator's spread in a record is much a matter of chance. So if the outputs may well share a
        # unit, the best model counts a second time, with Ms in that unit.
        if traits.integrates and scale.source == "record" and 1 < ratios.max() < _ONE_UNIT:
            self.G, self.rescaling = np.vstack([self.G, self.G[:1]]), np.vstack([self.rescaling, [[ratios]]])

        band = (grid.frequencies > 10 / traits.samples) & (
            grid.frequencies < 0.5 / traits.dead_times[0].min()
        )
        apart, size = (
            np.linalg.norm(x[..., band, :, :], axis=(-2, -1)) for x in (self.G - self.G[0], self.G[0])
        )
        self.distinct = [
            k for k, own in enumerate(apart) if k in (0, self.models) or any(own > _ALIKE * size)
        ]

        # The limit on noise is a share of u's spread in the record, whatever the scale.
        noise = np.array([models.noise.get(i, 0.0) for i in scale.y]) / scale.of_outputs
        variances = np.outer(list(scale.u.values()) / spreads(record, "u"), noise) ** 2
        self.noise = np.gradient(grid.frequencies)[:, None, None] / np.pi * variances

    def aimed_at(self, aim: str) -> "Screen":
        """With the same limits, for the IAE that a result states and no other loads."""
        other = copy(self)
        other.setpoint_weight, other.loads = _SETPOINT_WEIGHT[aim], self.loads[..., : self.own_loads]
        return other

    def excess(self, peaks: Array) -> tuple[Array, Array]:
        """From log Ms and log noise, on the last axis: that of each over its limit, and its slope.

        Ms − 1 grows about as the loop's gain does, like the noise, so it is that which is compared.
        """
        Ms = np.maximum(np.exp(peaks[..., 0]), 1.0)
        above = (Ms - 0.99) / (self.limits.max_sensitivity - 0.99)
        excess = np.stack([np.log(above), peaks[..., 1] - math.log(self.limits.max_noise)], axis=-1)
        return excess, np.stack([Ms / (Ms - 0.99), np.ones_like(Ms)], axis=-1)


def _local_loads(G: np.ndarray, grid: FrequencyGrid, samples: int) -> np.ndarray:
    """A log does not tell where loads enter. These act on one output alone, as an offtake does on a pool.

    Only an output whose relative gain is near 1 can be moved alone, as where the coupling runs one way. The
    loads fade within the time for which the model holds.
    """
    fading = 10 / samples
    sizes = np.maximum(1 - abs(np.diag(relative_gains(grid.at(G, fading))) - 1), 0)
    faded = (grid.z - 1) / (grid.z - math.exp(-fading))
    return G * np.diag(_LOCAL_LOAD * sizes) * faded[:, None, None]
