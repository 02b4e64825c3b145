"""What a plant's frequency response says about the loop that it allows. Times are in samples."""

import math
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.loop.plant import PlantModel
from dvrft_core.lti.norms import largest_pole
from dvrft_core.lti.statespace import as_array
from dvrft_core.lti.sweep import UnresolvedError

FREQUENCIES = np.geomspace(1e-7, np.pi, 300)
"""From below the slowest lag that a record can show, to the Nyquist frequency."""
_MOST_STATES = 600
"""Up to which all the eigenvalues take well under a second."""


@dataclass(frozen=True)
class Traits:
    """`dead_times` has each node's apparent one without links, and then with them.

    `inverse_time` is the time constant of the slowest real right-half-plane zero, or 0. `poles` has the size
    of the slowest, and then the network's or, if it is large, its parts'. The record has so many `samples`.
    Some gain `falls_twice` if it goes as 1/ω² at low frequencies.
    """

    dead_times: tuple[Array, Array]
    inverse_time: float
    falls_twice: bool
    poles: np.ndarray
    samples: int

    @property
    def integrates(self) -> bool:
        """As far as the record can tell, in which the plant does not settle."""
        return bool(abs(self.poles[0]) > math.exp(-4 / self.samples))

    @property
    def has_two_integrators(self) -> bool:
        return self.integrates and self.falls_twice

    @property
    def is_unstable(self) -> bool:
        return bool(abs(self.poles[0]) > 1 + 1e-3)

    @property
    def slowest_lag(self) -> float:
        """Of the plant, or of a loop round its dead times."""
        pole = np.clip(abs(self.poles).max(), 0.5, math.exp(-4 / self.samples))
        return max(-1 / math.log(pole), 10 * self.dead_times[1].max())


def traits_of(plant: PlantModel, samples: int) -> Traits:
    """A decoupled node sees the plant with the other outputs held, which may lag more than its own entry."""
    G = plant.response(np.exp(1j * FREQUENCIES))[..., : len(plant.nodes)]
    alone = time_scales(np.diagonal(G, axis1=1, axis2=2))[0]
    decoupled = time_scales(np.diagonal(np.linalg.pinv(G), axis1=1, axis2=2).conj())[0]
    try:
        slowest = largest_pole(plant.system)
    except UnresolvedError:  # It cannot be told from the unit circle.
        slowest = 1.0
    is_small = plant.system.order <= _MOST_STATES
    poles = np.array([slowest, *(np.linalg.eigvals(as_array(plant.system.A)) if is_small else plant.poles)])
    dead_times = alone, np.maximum(alone, decoupled)
    return Traits(dead_times, _inverse_time(plant), _falls_twice(G, samples), poles, samples)


def _falls_twice(G: np.ndarray, samples: int) -> bool:
    """Whether some node's gain falls about as 1/ω², over the slowest motions that the record shows well."""
    low, high = np.searchsorted(FREQUENCIES, min(30 / samples, 0.03) * np.array([1, 2]))
    ratios = abs(G[low].diagonal()) / (abs(G[high].diagonal()) + 1e-300)
    return bool(ratios.max() > (FREQUENCIES[high] / FREQUENCIES[low]) ** 1.7)


def relative_gains(G: np.ndarray) -> Array:
    """Bristol's array, of the response at one frequency."""
    return (G * np.linalg.pinv(G).T).real


def time_scales(responses: np.ndarray) -> tuple[Array, Array]:
    """The dead time and the lag that would give each column's phase, at `FREQUENCIES`."""
    phase = np.unwrap(np.angle(responses), axis=0)
    # A negative gain starts half a turn away, and an integrator a quarter of a turn behind.
    lag = np.pi * np.round(phase[0] / np.pi + 0.25) - phase

    def frequency_at(share_of_turn: float) -> Array:
        return np.where(lag >= 2 * np.pi * share_of_turn, FREQUENCIES[:, None], np.pi).min(axis=0)

    # Lags shorten the first half turn. The second is nearly all dead time, if it comes at all.
    first, second = frequency_at(0.45), frequency_at(0.95)
    from_slope = np.where(second < np.pi, np.pi / np.maximum(second - first, first), 0)
    return np.maximum(1.25 / first, from_slope), 1 / frequency_at(0.125)


def _inverse_time(plant: PlantModel) -> float:
    times = np.geomspace(1e5, 2, 200)
    with np.errstate(all="ignore"):
        sign, size = np.linalg.slogdet(plant.response(np.exp(1 / times) + 0j)[..., : len(plant.nodes)].real)
    # The determinant changes sign at an unstable pole too, but there it peaks.
    for k in np.flatnonzero(sign[1:-2] * sign[2:-1] < 0) + 1:
        if size[k] + size[k + 1] < size[k - 1] + size[k + 2]:
            return float(np.interp(0, [-np.exp(size[k] - size[k + 1]), 1], times[k : k + 2]))
    return 0.0
