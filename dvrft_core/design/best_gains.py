"""The best gains of a class within the limits, optimised on the models. They are never the tuned gains."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from dvrft_core.analysis.frequency import controller_terms, expected_outputs, sensitivity
from dvrft_core.arrays import Array
from dvrft_core.design.figures import Figures, ScreenedLoop
from dvrft_core.design.optimiser import EXCESS_PENALTY, StepSettings, best_step
from dvrft_core.design.screen import Screen
from dvrft_core.vrft.problem import NodeProblem

MOST_NODES = 16
"""SLSQP's work grows as the cube of the gains."""

_STEP = StepSettings(40, size=0.2, caution=0.0, target=-1e-3, tolerance=1e-4)
"""A yardstick should reach the optimum, so it has no caution and a tight tolerance."""
_MOST_RESTARTS, _LEAST_GAIN = 6, 0.003
"""It stops once a restart gains under this, in the logarithm of the IAE."""
_MOST_HALVINGS = 8
"""A start that is unstable at 1/128 of its gains is not cured by less."""


class GainSet(NamedTuple):
    """Each node's class, and its ρ."""

    problems: Mapping[str, NodeProblem]
    rho: Mapping[str, Array]


def best_gains(
    screen: Screen, classes: Iterable[Mapping[str, NodeProblem]], starts: Iterable[GainSet]
) -> list[GainSet]:
    """Those within the limits, the best first: by local search in each class, from the best of the starts."""
    starts, found = list(starts), []
    for problems in classes:
        family = _Family(screen, problems)
        rho = family.optimised(min(map(family.nearest, starts), key=family.merit))
        if (figures := family.figures(rho)) and figures.excess.max() <= 0.01:
            found.append((figures.cost, GainSet(problems, family.by_node(rho))))
    return [gains for _, gains in sorted(found, key=lambda pair: pair[0])]


class _Family:
    """The loops of one class, for all the nodes' ρ end to end.

    In the subscripts, g counts figures, k gains, f frequencies, and i and j nodes.
    """

    def __init__(self, screen: Screen, problems: Mapping[str, NodeProblem]) -> None:
        self._screen, self._problems, z = screen, problems, screen.grid.z
        counts = [len(own.gains) for own in problems.values()]
        self._ends, self._rows = np.cumsum(counts), np.repeat(np.arange(len(counts)), counts)
        self._owners = np.equal.outer(self._rows, range(len(counts))).astype(float)
        self._bounds = np.array([(gain.lower, gain.upper) for own in problems.values() for gain in own.gains])
        self._expected = expected_outputs(problems, z)
        # Each gain's part in its node's row of C, and of U. One call serves every node's k-th gain.
        places = np.concatenate([np.arange(count) for count in counts])
        terms = [controller_terms(problems, self.by_node(1.0 * (places == k)), z) for k in range(max(counts))]
        self._parts = np.array(terms)[places, :, :, self._rows].swapaxes(0, 1)

    def by_node(self, rho: Array) -> dict[str, Array]:
        return dict(zip(self._problems, np.split(rho, self._ends[:-1]), strict=True))

    def nearest(self, other: GainSet) -> Array:
        """The gains that both classes have, and zero for the rest, turned down until stable."""
        given = dict(zip(_names(other.problems), np.concatenate(list(other.rho.values())), strict=True))
        rho = np.array([given.get(name, 0.0) for name in _names(self._problems)])
        lower = ((rho / 2**k).clip(*self._bounds.T) for k in range(_MOST_HALVINGS))
        return next((own for own in lower if self._loop(own).is_stable), rho)

    def figures(self, rho: Array) -> Figures | None:
        return self._loop(rho).figures()

    def merit(self, rho: Array) -> float:
        found = self.figures(rho)
        return found.cost + EXCESS_PENALTY * max(found.excess.max(), 0) if found else math.inf

    def optimised(self, rho: Array) -> Array:
        """Each restart scales the gains anew, and corrects the smoothed peaks."""
        for _ in range(_MOST_RESTARTS if self.figures(rho) else 0):
            before, rho = self.merit(rho), self._improved(rho)
            if self.merit(rho) > before - _LEAST_GAIN:
                break
        return rho

    def _improved(self, start: Array) -> Array:
        units = _STEP.size * self._units(start)
        no_T = np.zeros_like(self._expected)  # Every loop is so far from it that its mismatch has no slope.
        x = best_step(
            self._screen,
            lambda x: (self._loop(start + units * x), no_T),
            lambda x, by_K, _: self._slopes(start + units * x, by_K) * units,
            (self._bounds - start[:, None]) / units[:, None],
            _STEP,
        )
        return start if x is None else (start + units * x).clip(*self._bounds.T)

    def _units(self, rho: Array) -> Array:
        """For each gain, the change that would move S by about 1 at the frequency where it acts most."""
        K, feedforward = self._controller(rho)
        G, scale = self._screen.G[0], self._screen.scale
        S = sensitivity(G, K / self._screen.units.T)
        rows = self._parts[0] + np.einsum("kfi,fij->kfj", self._parts[1], K)
        before = S @ (G / list(scale.u.values())) @ np.linalg.inv(feedforward)
        after = np.einsum("kfi,fij->kfj", rows * scale.of_outputs, S)
        sizes = np.linalg.norm(before, axis=1).T[self._rows] * np.linalg.norm(after, axis=2)
        return 1 / np.maximum(sizes.max(axis=1), 1e-150)

    def _slopes(self, rho: Array, by_K: np.ndarray) -> Array:
        """A change in K is (I − U)⁻¹·(dC + dU·K)."""
        K, feedforward = self._controller(rho)
        by_C = np.linalg.solve(feedforward.swapaxes(1, 2), by_K)
        by_terms = np.array([by_C, by_C @ K.swapaxes(1, 2)])[..., self._rows, :]
        return np.asarray(np.einsum("tgfkj,tkfj->gk", by_terms, self._parts).real)

    def _controller(self, rho: Array) -> tuple[np.ndarray, np.ndarray]:
        """K, and I − U."""
        C, U = np.tensordot(self._parts, rho[:, None] * self._owners, (1, 0)).swapaxes(2, 3)
        feedforward = np.eye(len(self._problems)) - U
        return np.linalg.solve(feedforward, C), feedforward

    def _loop(self, rho: Array) -> ScreenedLoop:
        return ScreenedLoop(self._screen, self._controller(rho)[0], expected=self._expected)


def _names(problems: Mapping[str, NodeProblem]) -> list[tuple[object, ...]]:
    """One for each gain. A gain on a link means the same only for the same signal."""
    return [
        (i, term, term.neighbour and own.settings.link_signal, gain.name)
        for i, own in problems.items()
        for term, basis in own.terms.items()
        for gain in basis
    ]
