"""A better loop within the limits. SciPy's SLSQP solves

    minimise   cost + caution·‖x‖²/2 + penalty·slack
    such that  each excess over a limit ≤ slack, and slack ≥ 0

for the step x. The slack keeps the problem feasible where the limits cannot be met.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.design.candidates import SHORTEST_LAG, Parameters
from dvrft_core.design.figures import Figures, ScreenedLoop
from dvrft_core.design.prediction import Prediction
from dvrft_core.design.screen import Screen

EXCESS_PENALTY = 4.0
"""A load's IAE may grow as the cube of a slowing, and passing a limit must cost more than that."""

_WIDEST_STEP = 1.5
"""In the logarithm of a parameter."""
_MOST_RIVAL_NODES = 24
"""Rivals times nodes, which bounds the work."""
_UNSTABLE = 10.0
"""What an unstable loop costs more than the start, so that the line search turns back."""


@dataclass(frozen=True)
class StepSettings:
    """How to optimise. `size` is the first relative change that it tries, and `caution` is for each node.

    The excess is brought to `target`. Unless it `heeds_rivals`, only the screen's distinct models count.
    """

    iterations: int
    size: float
    caution: float = 0.001
    target: float = 0.0
    holds_dead_times: bool = True
    heeds_rivals: bool = True
    tolerance: float = 5e-4


@dataclass(frozen=True)
class Optimiser:
    """Of one structure's parameters, on the predicted controller.

    `correction` is added to the predicted K. The record has so many `samples`.
    """

    prediction: Prediction
    screen: Screen
    samples: int
    correction: np.ndarray | float = 0.0

    def corrected(self, table: Array, K: np.ndarray) -> "Optimiser":
        """To agree with the K that the nodes tuned for these parameters."""
        return replace(self, correction=K - self.prediction.controller(table)[0])

    def figures(self, table: Array, heeds_rivals: bool) -> Figures | None:
        return self._loop(table, slice(None) if heeds_rivals else self.screen.distinct)[0].figures()

    def allowed(self, table: Array) -> Array:
        """The record must hold several dead times and weight times, and cannot tell slower loops apart."""
        n = self.samples
        least = Parameters(SHORTEST_LAG, 0, 0, 0.1, 0.05, 0).table()[:, None]
        # A negative mean delay would make T/(1 − T) unstable.
        lead = np.where(self.prediction.sends_expected_output, 0.999, 1.5)
        most = Parameters(2 * n, n // 10, lead, n / 10, n, 1).table()
        return table.clip(least, np.maximum(most, least))

    def improved(self, start: Array, figures: Figures, step: StepSettings) -> Array:
        """From a `start` that has these `figures`."""
        is_free = self.prediction.is_free.copy()
        Parameters(*is_free).dead_time[:] &= not step.holds_dead_times
        # x is the change in log(parameter + floor): relative for a large one, while a small one can reach 0.
        time = Parameters(*start).response_time
        floor = Parameters(0.3 * time, time, 1, 0.1 * time, 0.05 * time, 0.5).table()
        models = _critical(figures) if step.heeds_rivals else self.screen.distinct

        def table_at(x: Array) -> Array:
            table = start.copy()
            table[is_free] = (start + floor)[is_free] * np.exp(step.size * x) - floor[is_free]
            return self.allowed(table)

        def slopes(x: Array, by_K: np.ndarray, by_T: np.ndarray) -> Array:
            table = table_at(x)
            return self.prediction.gradient(table, table + floor, by_K, by_T)[:, is_free] * step.size

        least, most = (
            np.log((self.allowed(start + way) + floor) / (start + floor))[is_free]
            for way in (-np.inf, np.inf)
        )
        bounds = np.transpose([least, most]).clip(-_WIDEST_STEP, _WIDEST_STEP) / step.size
        x = best_step(self.screen, lambda x: self._loop(table_at(x), models), slopes, bounds, step)
        return start if x is None else table_at(x)

    def _loop(self, table: Array, models: list[int] | slice) -> tuple[ScreenedLoop, np.ndarray]:
        K, T = self.prediction.controller(table)
        expected = T * self.prediction.sends_expected_output
        return ScreenedLoop(self.screen, K + self.correction, models, expected), T


def best_step(
    screen: Screen,
    loop_at: Callable[[Array], tuple[ScreenedLoop, np.ndarray]],
    slopes_at: Callable[[Array, np.ndarray, np.ndarray], Array],
    bounds: Array,
    step: StepSettings,
) -> Array | None:
    """The best x that it meets. It is None if there is no x, or if the loop at 0 is unstable.

    `loop_at` gives the loop and its T. `slopes_at` turns gradients by K and by T into those by x.
    """
    from scipy.optimize import minimize  # Slow to import, and only a design needs it.

    nodes = len(screen.units)
    stiffness = step.caution / nodes

    @lru_cache(maxsize=1)
    def closed(*x: float) -> tuple[ScreenedLoop, np.ndarray, Array | None]:
        loop, T = loop_at(np.array(x))
        return loop, T, loop.smooth(T) if loop.is_stable else None

    def slack_of(loop: ScreenedLoop) -> float:
        return max(float(screen.excess(loop.peaks)[0].max()) - step.target, 0)

    no_step = np.zeros(len(bounds))
    loop, _, first = closed(*no_step)
    if first is None or not len(bounds):
        return None
    # The smoothed peaks are too high, by about as much as at the start.
    shift = loop.peaks.max(axis=0) - first[1:]
    first_slack = slack_of(loop)
    best = (math.inf, no_step)

    def values(point: Array) -> Array:
        """The objective, and then what must not be negative."""
        nonlocal best
        x, slack = point[:-1], point[-1]
        loop, _, smooth = closed(*x)
        if smooth is None:
            return np.array([first[0] + EXCESS_PENALTY * first_slack + _UNSTABLE, -1, -1])
        cost = smooth[0] + stiffness * (x @ x) / 2
        merit = cost + EXCESS_PENALTY * slack_of(loop)
        best = (merit, x.copy()) if merit < best[0] else best
        excess = screen.excess(smooth[1:] + shift)[0] - step.target
        return np.append(cost + EXCESS_PENALTY * slack, slack - excess)

    @lru_cache(maxsize=1)
    def gradients(*x: float) -> Array:
        (loop, T, smooth), slopes = closed(*x), np.zeros((3, len(x)))
        if smooth is not None:
            slopes = slopes_at(np.array(x), *loop.gradients(T))
            slopes[0] += stiffness * np.array(x)
            slopes[1:] *= -screen.excess(smooth[1:] + shift)[1][:, None]
        return np.column_stack([slopes, [EXCESS_PENALTY, 1, 1]])

    # Each node has a share of the cost, and its first step should not shrink as fast as that.
    weight = max(nodes / 5, 1) ** 0.5
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # By rounding alone.
        minimize(
            lambda point: weight * values(point)[0],
            np.append(no_step, first_slack),
            jac=lambda point: weight * gradients(*point[:-1])[0],
            method="SLSQP",
            bounds=[*bounds, (0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda point: values(point)[1:],
                "jac": lambda point: gradients(*point[:-1])[1:].copy(),
            },
            options={"maxiter": step.iterations, "ftol": step.tolerance * weight},
        )
    return best[1]


def _critical(figures: Figures) -> list[int]:
    """The best model and its rivals or, of a large network, those of them that come nearest to a limit."""
    rivals = 1 + np.argsort(-figures.excess[1:])
    return [0, *rivals[: max(2, _MOST_RIVAL_NODES // figures.tracking.shape[1])].tolist()]
