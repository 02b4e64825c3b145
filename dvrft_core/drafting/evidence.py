"""The points that speak for a loop from one signal to another: its names, its shapes and what the data show.

A point is about a factor of e in the odds. A loop with more than none is likelier than not.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import permutations

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.drafting.features import control_action, influences, is_white, tracks
from dvrft_core.drafting.names import Role
from dvrft_core.drafting.signals import INPUTS, LoggedSignal

# For a signal so named: as an input, and as an output.
_BY_NAME = {
    Role.SET_POINT: (-np.inf, -np.inf),
    Role.INPUT: (3, -3),
    Role.OUTPUT: (-3, 3),
    Role.ACTUATOR: (2, -1),
    Role.SENSOR: (-1, 1.5),
    Role.MOTION: (-0.5, 1),
    Role.PLAIN_INPUT: (1, -0.5),
    Role.PLAIN_OUTPUT: (-0.5, 1),
    Role.DISTURBANCE: (-6, -6),
    Role.COMPUTED: (-8, -8),
}
WIDE = 40
"""Signals in a log."""

_ANY_TWO = -4
"""Most pairs of signals are no loop, so a pair needs this much evidence to become one."""
# Little, since heaters may count from 1 and probes from 0. Among the signals chosen, tags count for more.
_SAME_TAG = 0.5
_STEPS = 2
"""People make steps, and plants seldom do."""
_SOONER = 1.5
"""An input acts on its own output over short lags too, and on a neighbour's only over long ones."""
# A log has one kind of input. Beside one that is named, steps or controls, a smooth signal is seldom another.
_LESSER_KIND = -12
_MOVED_BY_ANOTHER = -3
"""What answers to another signal is more likely an output."""
# Of two loops with one set point, each u follows its own y's noise, which must outweigh the columns' order.
_CONTROLS, _CLOSELY, _IS_SET_POINT = 4, 3, -8
# The odds of the share of y that u explains count from the first of these to the second.
_LEAST_ODDS, _MOST_ODDS = 0.003, 20
# Closed loops are sought among so many signals, since the work grows as the cube.
_MOST_SEARCHED = 16


def causes_among(signals: Sequence[LoggedSignal], given: Collection[LoggedSignal]) -> list[int]:
    """Those to weigh as inputs: all, or in a wide log those that look like one, if any do."""
    likely = [
        k for k, x in enumerate(signals) if x in given or (not given and (x.role in INPUTS or x.is_stepwise))
    ]
    return likely if likely and len(signals) > WIDE else list(range(len(signals)))


class Evidence:
    """Rows are inputs and columns outputs, both in the order of `signals`. The data are asked of `causes`."""

    def __init__(self, signals: Sequence[LoggedSignal], causes: list[int]) -> None:
        self.signals = signals
        found = influences([signals[k].values for k in causes], [x.values for x in signals])
        self._shares = np.zeros((len(found), len(signals), len(signals)))
        self._shares[:, causes] = found
        self._shares *= 1 - np.eye(len(signals))
        self._influence = self._shares.max(axis=0)

    @cached_property
    def points(self) -> Array:
        as_input, as_output = np.transpose(
            [_BY_NAME.get(x.role, (0, 0)) if x.role else (0, 0) for x in self.signals]
        )
        odds = np.minimum(self._shares / np.maximum(1 - self._shares, 1e-9), _MOST_ODDS)
        effects = np.log1p(odds / _LEAST_ODDS)
        # A probe farther off follows u as well over long blocks, but not over short ones.
        effect = effects.max(axis=0) + _SOONER * (effects.mean(axis=0) - effects.max(axis=0) / 2)
        points = effect + _ANY_TWO + np.add.outer(as_input + self._by_shape, as_output - _STEPS * self.steps)
        points += _SAME_TAG * self.shares_tag
        for (u, y), (_, closeness) in self.closed_loops.items():
            points[u, y] += _CONTROLS + _CLOSELY * closeness
        points[[r for r, _ in self.closed_loops.values()]] += _IS_SET_POINT
        # The data may overrule a plain name, but only by the signal's own shape.
        roles = np.array([x.role for x in self.signals])
        points[(roles == Role.OUTPUT) & ~self._is_drawn] = -np.inf
        points[:, (roles == Role.INPUT) & self._is_drawn] = -np.inf
        np.fill_diagonal(points, -np.inf)
        return points

    @cached_property
    def shares_tag(self) -> np.ndarray:
        return np.array([[u.shares_tag_with(y) for y in self.signals] for u in self.signals])

    @cached_property
    def closed_loops(self) -> dict[tuple[int, int], tuple[int, float]]:
        """Where u acts on the distance of y from a third signal: that set point, and how closely."""
        signals, found = self.signals[:_MOST_SEARCHED], dict[tuple[int, int], tuple[int, float]]()
        for (r, wanted), (y, output) in permutations(enumerate(signals), 2):
            if wanted.role in (Role.INPUT, Role.COMPUTED) or not tracks(output.values, wanted.values):
                continue
            for u, drive in enumerate(signals):
                action = 0.0 if u in (r, y) else control_action(drive.values, wanted.values, output.values)
                if action > found.get((u, y), (r, 0))[1]:
                    found[u, y] = r, action
        return found

    @cached_property
    def steps(self) -> np.ndarray:
        """A coarse or slow sensor steps too, but only after something else has moved."""
        return np.array([x.is_stepwise for x in self.signals]) & ~self._is_moved

    @cached_property
    def _is_moved(self) -> np.ndarray:
        return (self._influence - self._influence.T).max(axis=0) > np.maximum(
            self._influence.max(axis=1), 0.01
        ) / 2

    @cached_property
    def _is_drawn(self) -> np.ndarray:
        return self.steps | (np.array([is_white(x.values) for x in self.signals]) & ~self._is_moved)

    @cached_property
    def is_plainly_input(self) -> np.ndarray:
        """By its name, its steps, or its acting on an error."""
        plain = self.steps | np.array([x.role in INPUTS for x in self.signals])
        plain &= np.array(
            [x.role not in (Role.SET_POINT, Role.DISTURBANCE, Role.COMPUTED) for x in self.signals]
        )
        plain[[r for r, _ in self.closed_loops.values()]] = False
        plain[[u for u, _ in self.closed_loops]] = True
        return plain

    @cached_property
    def _by_shape(self) -> Array:
        plain = self.is_plainly_input
        others = _LESSER_KIND if plain.any() else _STEPS * self._is_drawn + _MOVED_BY_ANOTHER * self._is_moved
        return np.where(plain, _STEPS * self.steps, others)
