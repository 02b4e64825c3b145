"""What a plant's frequency response says about the loop that it allows. Times are in samples."""

from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.loop.plant import PlantModel

FREQUENCIES = np.geomspace(1e-7, np.pi, 300)


@dataclass(frozen=True)
class Traits:
    """For each node, its apparent dead time and lag; the relative gains; and a real right-half-plane zero.

    `inverse_time` is the time constant of the slowest such zero, or 0.
    """

    dead_times: Array
    lags: Array
    relative_gains: Array
    inverse_time: float


def traits_of(plant: PlantModel, is_decoupled: bool) -> Traits:
    """A decoupled node sees the plant with the other outputs held, which may lag more than its own entry."""
    G = plant.response(np.exp(1j * FREQUENCIES))[..., : len(plant.nodes)]
    inverse = np.linalg.pinv(G)
    dead_times, lags = time_scales(np.diagonal(G, axis1=1, axis2=2))
    if is_decoupled:
        dead_times = np.maximum(dead_times, time_scales(np.diagonal(inverse, axis1=1, axis2=2).conj())[0])
    return Traits(dead_times, lags, (G[0] * inverse[0].T).real, _inverse_time(plant))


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
