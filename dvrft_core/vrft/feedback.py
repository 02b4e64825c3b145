"""What relates a record's u to the y of the same row: feedback, or direct feedthrough.

Both show in the innovations, which are what the past of all the signals fails to predict. Under feedback u
moves against the plant's gain, and follows the past of y as well.
"""

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.least_squares import RANK_TOLERANCE, column_norms
from dvrft_core.lti.filtering import past

_MOST_LAGS = 8
"""Enough of the past to predict a low-order plant."""
# Shares of the error of a one-step prediction.
_NOTABLE, _DOMINANT = 0.05, 0.5
_TIMES_CHANCE = 30
"""A correlation must be so far above chance, since a false feedthrough changes the model's form."""
_ROUNDING = 1e-7
"""What is left of a signal is rounding below this share of it."""


def shows_feedback(u: Array, y: Array) -> bool:
    """Whether u works against the innovations of y, which an open-loop input cannot."""
    # With few lags, the older past of an input that holds its levels passes for an innovation in both.
    if (lags := min(len(u) // 20, 12)) < 4:
        return False
    innovations, weights = _innovations(np.column_stack([u, y]), lags)
    products = -np.sign(weights[:, 0, 1].sum()) * innovations.prod(axis=1)
    return bool(products.sum() > 4.5 * np.linalg.norm(products))


def feedthrough(u: Array, y: Array, gain: float) -> Array:
    """The direct gain from each input, or 0 where chance or feedback explains it.

    `u` and `y` have a column for the node, then one for each neighbour. Of `gain` only the sign matters.
    """
    lags, count = min(_MOST_LAGS, len(y) // (10 * y.shape[1])), u.shape[1]
    if not lags:
        return np.zeros(count)
    innovations = _innovations(np.hstack([u, y]), lags)[0][:, [count, *range(count)]]
    directions = innovations / column_norms(innovations)
    correlations = directions[:, 0] @ directions[:, 1:]
    enough = np.full(len(correlations), _DOMINANT)
    if correlations[0] * gain > 0:
        enough[0] = _NOTABLE
    chance = 1 / (len(innovations) - 2 * lags * count - 2)
    is_direct = correlations**2 > np.maximum(enough, _TIMES_CHANCE * chance)
    if not is_direct.any():
        return np.zeros(count)
    from_past_y = 1 - (column_norms(innovations[:, 1:]) / column_norms(_innovations(u, lags)[0])) ** 2
    is_direct &= from_past_y < (_TIMES_CHANCE + 2 * lags * count) * chance
    # Jointly, or inputs that step together would each be given the whole effect.
    return np.linalg.lstsq(innovations[:, 1:] * is_direct, innovations[:, 0], _ROUNDING)[0] * is_direct


def _innovations(signals: Array, lags: int) -> tuple[Array, Array]:
    """Of each column, or zeros where they are only rounding; and the weights, by lag, cause and effect."""
    now, time = signals[lags:], np.arange(len(signals) - lags)
    regressors = np.column_stack([*past(signals, lags), np.ones(len(time)), time])
    regressors /= column_norms(regressors)
    weights = np.linalg.lstsq(regressors, now, RANK_TOLERANCE)[0].astype(float)
    left = now - regressors @ weights
    is_real = np.linalg.norm(left, axis=0) > _ROUNDING * column_norms(now)
    return left * is_real, weights[:-2].reshape(lags, -1, now.shape[1])
