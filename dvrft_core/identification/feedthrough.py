"""How much a record's output reacts to an input within the same sample."""

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.least_squares import column_norms, unexplained

_MOST_LAGS = 8
"""Enough of the past to predict a low-order plant."""
# Shares of the error of a one-step prediction.
_NOTABLE, _DOMINANT = 0.05, 0.5
_TIMES_CHANCE = 30
"""A tie must be so far above chance, since a false feedthrough changes the model's form."""
_ROUNDING = 1e-7
"""What is left of a signal is rounding below this share of it."""


def feedthrough(u: Array, y: Array, gain: float) -> Array:
    """The direct gain from each input, or 0 where chance or feedback explains it.

    `u` and `y` have a column for the node, then one for each neighbour. Of `gain` only the sign matters.

    Feedback also ties u to the y of the same row. It differs in two ways: u then follows the past of y as
    well, and moves against the plant's gain.
    """
    lags = min(_MOST_LAGS, len(y) // (10 * y.shape[1]))
    if not lags:
        return np.zeros(u.shape[1])
    past_u, past_y = (np.hstack([x[lags - k : -k] for k in range(1, lags + 1)]) for x in (u, y))
    past_u = np.column_stack([past_u, np.ones(len(past_u)), np.arange(len(past_u))])
    past = np.hstack([past_u, past_y])
    innovations = _innovations(np.column_stack([y[lags:, 0], u[lags:]]), past)
    directions = innovations / column_norms(innovations)
    ties = directions[:, 0] @ directions[:, 1:]
    enough = np.full(len(ties), _DOMINANT)
    if ties[0] * gain > 0:
        enough[0] = _NOTABLE
    chance = 1 / (len(past) - past.shape[1])
    tied = ties**2 > np.maximum(enough, _TIMES_CHANCE * chance)
    if not tied.any():
        return np.zeros(u.shape[1])
    told_by_y = 1 - (column_norms(innovations[:, 1:]) / column_norms(_innovations(u[lags:], past_u))) ** 2
    tied &= told_by_y < (_TIMES_CHANCE + 2 * past_y.shape[1]) * chance
    # Jointly, or inputs that step together would each be given the whole effect.
    return np.linalg.lstsq(innovations[:, 1:] * tied, innovations[:, 0], _ROUNDING)[0] * tied


def _innovations(signals: Array, regressors: Array) -> Array:
    """What least squares leaves of each column, or zeros where that is only rounding."""
    left = unexplained(signals, regressors)
    return left * (column_norms(left) > _ROUNDING * column_norms(signals))
