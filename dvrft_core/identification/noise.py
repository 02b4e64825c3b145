"""The colour of what a model leaves unexplained."""

import math
from functools import lru_cache

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification.structure import delayed, divided
from dvrft_core.lti.filtering import convolve, recurse

Colour = tuple[float, ...]
"""The weights by which the first few of `_MEMORIES` predict a residual. White noise has none."""

# Each is a lag and the time constant of an average, in samples. Averages reach a slow disturbance under
# sensor noise, for which a plain autoregression would need dozens of lags.
_MEMORIES = ((1, 1), (1, 4), (2, 1), (1, 16), (3, 1), (1, 64))


def whitened(x: Array, colour: Colour) -> Array:
    """x less its prediction from the past, along the last axis."""
    if not colour:
        return x
    numerator, denominator = _whitening_filter(colour)
    return recurse(denominator, convolve(numerator, x.T)).T


def colour_of(residual: Array, emphasis: Array) -> tuple[Colour, float]:
    """The colour that Schwarz's criterion prefers, and the sum of squares that it leaves."""
    samples = len(residual)
    pasts = [delayed(_average(residual, span), lag) for lag, span in _MEMORIES[: samples // 15]]
    rows = np.array([*pasts, residual]) * emphasis
    gram = rows @ rows.T
    factor = np.linalg.cholesky(gram + (1e-12 * gram.trace() + 1e-100) * np.eye(len(gram)))
    left = np.cumsum(factor[-1, ::-1] ** 2)[::-1]
    count = int(np.argmin(samples * np.log(left) + math.log(samples) * np.arange(len(left))))
    weights = np.linalg.solve(factor[:count, :count].T, factor[-1, :count]) if count else ()
    return tuple(weights), float(left[count])


@lru_cache(maxsize=16)
def _whitening_filter(colour: Colour) -> tuple[Array, Array]:
    """In rising powers of 1/q. Its few poles lie far apart, so coefficients hold them well."""
    memories = _MEMORIES[: len(colour)]
    denominator = np.atleast_1d(np.poly([1 - 1 / span for _, span in memories if span > 1]))
    padded = np.append(denominator, [0.0] * max((lag for lag, _ in memories), default=0))
    pasts = (delayed(_average(padded, span), lag) for lag, span in memories)
    return padded - sum(weight * past for weight, past in zip(colour, pasts, strict=True)), denominator


def _average(x: Array, span: int) -> Array:
    return x if span == 1 else divided(x / span, [(1 / span,)])
