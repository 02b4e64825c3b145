"""Telling a record that starts at rest, where that matters.

Fitting the initial state is safe however a record starts. But in a bump test the response to the only step
looks like a response to that state, and the fit would take it all.
"""

from collections.abc import Iterable

import numpy as np

from dvrft_core.arrays import Array

_LEAST_SHARE_LEFT = 0.4
"""With less left, the initial state has absorbed the transient that the fit needs."""
_ROWS_OF_REST = 8
"""Enough to average the noise in the level at rest."""


def keeps_moving(x: Array) -> bool:
    """Whether the second half of a signal varies too much for any initial state to explain it."""
    return bool(x[len(x) // 2 :].var() > 0.5 * x.var())


def is_absorbed(before: Array, after: Array) -> np.ndarray:
    """For each column, whether fitting the initial state has taken most of its power."""
    return np.sum(after**2, axis=0) < _LEAST_SHARE_LEFT * np.sum(before**2, axis=0)


def starts_at_rest(u: Array, outputs: Iterable[Array], u_is_absorbed: bool) -> bool:
    """Whether the outputs are level at first: until u moves if it does so early, or else for a few rows."""
    rows = level_rows(u) if u_is_absorbed else _ROWS_OF_REST
    return all(level_rows(y) >= rows for y in outputs)


def level_rows(x: Array) -> int:
    """How many rows pass before x leaves its first level by more than noise explains."""
    # Second differences hold six times the noise's variance, and their median little of the signal's.
    noise = np.median(abs(np.diff(x, 2))) / 0.6745 / 6**0.5 if len(x) > 2 else 0.0
    earlier = np.arange(1, len(x))
    allowed = np.maximum(4 * noise * np.sqrt(1 + 1 / earlier), 0.01 * np.ptp(x))
    has_left = abs(x[1:] - np.cumsum(x)[:-1] / earlier) > allowed
    return 1 + int(has_left.argmax()) if has_left.any() else len(x)


def from_first_level(x: Array) -> Array:
    """The last of the level rows may hide the start of a response, so only half of them count."""
    return x - x[: (level_rows(x) + 1) // 2].mean()
