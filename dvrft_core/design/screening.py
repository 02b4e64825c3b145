"""A candidate loop's figures, from frequency responses alone, fast enough for hundreds of candidates.

Every signal is divided by its scale.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from dvrft_core.analysis.frequency import controller_response
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.performance.steps import area, contour, power_of_two, step_response
from dvrft_core.analysis.scale import scale_of, spreads
from dvrft_core.arrays import Array, Signals
from dvrft_core.tuning.problem import NodeProblem

_GROWTH = 1e3
_UNIT_STEP = _GROWTH / (_GROWTH - 1)
"""As it comes back from the contour, with its own later periods folded in."""
_SETTLED = 0.2


@dataclass(frozen=True)
class Figures:
    """Ms and the noise are the worst over the models. The IAE, in samples, is that of the best model.

    It is infinite if the loop does not settle; that of loads is None if some node has no integral action.
    `steps` has each output's response to its own set point, at
    intervals of `interval` samples. `mismatch` is their distance from the T's over their IAE, up to 1.
    """

    max_sensitivity: float
    noise: float
    setpoint_iae: float
    load_iae: float | None
    mismatch: float
    steps: Array = field(repr=False)
    interval: float

    @property
    def has_settled(self) -> bool:
        return self.setpoint_iae + (self.load_iae or 0) < math.inf


class Screen:
    def __init__(self, models: ModelSet, record: Signals, slowest_lag: float, poles: np.ndarray) -> None:
        """`poles` are the plant's, whose resonances the grid of frequencies must not miss."""
        self.scale = scale = scale_of(models.network, record)
        self._plant, self._slowest_lag, count = models.plants[0], slowest_lag, len(scale.y)
        self._units = scale.of_inputs(self._plant) / scale.of_outputs[:, None]
        self._scale = self._units[:, :count]
        # The limit on noise is a share of u's spread in the record, whatever the scale.
        noise = np.array([models.noise.get(i, 0.0) for i in scale.y]) / scale.of_outputs
        self._noise = np.outer(list(scale.u.values()) / spreads(record, "u"), noise)
        # G is infinite at a pole on the unit circle, as K is at frequency 0, so the grid passes beside both.
        angles = np.angle(poles)
        resonances = (1 - 1e-6) * angles[abs(1 - abs(poles)) < 0.1 * angles]
        self._frequencies = np.union1d(
            np.geomspace(min(0.01 / slowest_lag, 1e-3), np.pi, 200), resonances[:50]
        )
        points = np.exp(1j * self._frequencies)
        self._G = np.array([plant.response(points)[..., :count] for plant in models.plants]) * self._scale
        self._contour = cache(self._new_contour)

    def figures(self, problems: Mapping[str, NodeProblem], rho: Mapping[str, Array]) -> Figures:
        controller = partial(controller_response, problems, rho)
        response_times = np.array([node.T.settling_samples / 3 + 1 for node in problems.values()])
        K = controller(np.exp(1j * self._frequencies)) / self._scale.T
        S = np.linalg.inv(np.eye(K.shape[1]) + self._G @ K)
        Ms = np.linalg.svd(S, compute_uv=False).max()
        power = np.sum(abs(K @ S * self._noise) ** 2, axis=-1)
        noise = np.sqrt(np.einsum("mfi,f->mi", power, np.gradient(self._frequencies)).max() / np.pi)

        # A slow plant is watched for long, and a slow loop needs only the lowest harmonics of that time.
        horizon = power_of_two(8 * self._slowest_lag + 24 * response_times.max())
        harmonics = min(horizon // 2, power_of_two(2 * horizon / response_times.min()), 4096)
        z, P = self._contour(horizon, harmonics)
        K, count = controller(z) / self._scale.T, len(problems)
        SP = np.linalg.solve(np.eye(count) + P[..., :count] @ K, P)
        closed = SP[..., :count] @ K, SP[..., self._plant.load_columns]
        y, from_load = (step_response(x, z, horizon, _GROWTH) for x in closed)
        interval = horizon / len(y)
        integrates = all(
            any(1 in gain.function.poles for gain in node.controller) for node in problems.values()
        )
        setpoint = _iae(y - _UNIT_STEP * np.eye(count), interval)
        load = _iae(from_load, interval) if integrates else None
        steps = np.diagonal(y, axis1=1, axis2=2)
        wanted = step_response(
            np.transpose([node.T(z) for node in problems.values()])[..., None], z, horizon, _GROWTH
        )
        apart, whole = (_area((steps - x)[: len(y) // 2], interval) for x in (wanted[..., 0], _UNIT_STEP))
        return Figures(float(Ms), float(noise), setpoint, load, min(apart / whole, 1), steps, interval)

    def _new_contour(self, horizon: int, harmonics: int) -> tuple[np.ndarray, np.ndarray]:
        z = contour(horizon, harmonics, _GROWTH)
        return z, self._plant.response(z) * self._units


def _iae(error: Array, interval: float) -> float:
    # The very end holds the ringing of the harmonics that were left out.
    size = abs(error[:-16])
    has_settled = size[-len(size) // 4 :].max() < _SETTLED * size[: len(size) // 2].max()
    return _area(size[: len(size) * 7 // 8], interval) if has_settled else math.inf


def _area(signals: Array, interval: float) -> float:
    return float(area(np.arange(len(signals), dtype=float) * interval, signals).sum())
