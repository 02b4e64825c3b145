"""Levenberg–Marquardt steps for a fit whose linear weights are projected out.

SciPy's `least_squares` wants the Jacobian itself. A network's is too large to form, and on one node's it
took a quarter longer, since a search makes thousands of small fits.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar


class _Regression(Protocol):
    squares: float


Regression = TypeVar("Regression", bound=_Regression)
Step = Callable[[float], Regression | None]
"""From a damping to the regression after that step, or None if it is too short to be worth trying."""

_MOST_TRIES, _LEAST_DAMPING = 6, 1e-9
"""Each try damps ten times as much. With less damping than the least, rounding would steer the step."""


def descend(
    best: Regression,
    linearise: Callable[[Regression], Step[Regression]],
    is_negligible: Callable[[float, float], bool],
    steps: int,
    damping: float = 1e-4,
    after_a_failure: float = 0.0,
) -> Regression:
    """Until no step helps, or the fall from one sum of squares to the next `is_negligible`.

    The damping is at least `after_a_failure` when a step is tried again.
    """
    for _ in range(steps):
        step = linearise(best)
        for _ in range(_MOST_TRIES):
            if (trial := step(damping)) is None:
                return best
            if trial.squares < best.squares:
                break
            damping = max(10 * damping, after_a_failure)
        else:
            return best
        if is_negligible(best.squares, trial.squares):
            return trial
        best, damping = trial, max(damping / 10, _LEAST_DAMPING)
    return best
