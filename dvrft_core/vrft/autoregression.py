"""Autoregressive fits, which stand in for a signal's spectrum."""

import numpy as np

from dvrft_core.arrays import Array


def whitening_filter(x: Array, max_order: int, floor: float = 1e-12) -> Array:
    """The monic a(q⁻¹) that makes a·x nearly white, by Levinson's recursion and Schwarz's criterion.

    `floor` adds white power, as a share of the variance, and so bounds the filter's range of gains.
    """
    n = len(x)
    correlation = np.array([x[lag:] @ x[: n - lag] for lag in range(min(max_order, n // 8) + 1)])
    best = a = np.ones(1)
    if correlation[0] == 0:
        return best
    correlation /= correlation[0] * (1 + floor)
    variance, best_score = 1.0, 0.0
    for order in range(1, len(correlation)):
        reflection = -float(a @ correlation[order:0:-1]) / variance
        a = np.append(a, 0.0)
        a = a + reflection * a[::-1]
        variance *= 1 - reflection**2
        score = n * np.log(variance) + order * np.log(n)
        if score < best_score:
            best, best_score = a, score
    return best
