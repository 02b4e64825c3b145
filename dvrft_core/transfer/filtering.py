"""Filtering from rest, along the first axis."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dtbtrs

from dvrft_core.arrays import Array
from dvrft_core.transfer.rational import TransferFunction
from dvrft_core.transfer.roots import SAME_ROOT, polynomial


def apply(function: TransferFunction, x: Array) -> Array:
    """function(q)·x, for a causal function."""
    if function.relative_degree < 0:
        raise ValueError("a filter that looks ahead cannot be applied from rest")
    for b, a in _cascade(function):
        x = recurse(a, convolve(b, x))
    return function.gain * shifted(x, function.relative_degree)


def shifted(x: Array, lag: int) -> Array:
    """x delayed by `lag` samples."""
    result = np.zeros_like(x)
    result[lag:] = x[: max(len(x) - lag, 0)]
    return result


def convolve(b: Array, x: Array) -> Array:
    """b(q⁻¹)·x."""
    if x.ndim > 1:
        return np.array([convolve(b, column) for column in x.T]).T
    return np.convolve(x, b)[: len(x)]


def recurse(a: Array, x: Array) -> Array:
    """x / a(q⁻¹), for a monic a.

    This is a banded triangular solve. LAPACK serves in place of scipy.signal.lfilter, whose import
    alone would take longer than a whole small run.
    """
    if len(a) == 1:
        return x
    bands = np.repeat(a[None, :], len(x), axis=0).T
    return dtbtrs(bands, x, uplo="L", diag="U")[0]


def real_factors(roots: Iterable[complex]) -> list[tuple[complex, ...]]:
    """Real roots alone and conjugate pairs together, slowest first, without those at the origin."""
    upper = sorted((root for root in roots if root and root.imag > -SAME_ROOT), key=lambda r: abs(r - 1))
    return [(root, root.conjugate()) if root.imag >= SAME_ROOT else (root,) for root in upper]


@lru_cache(maxsize=512)
def _cascade(function: TransferFunction) -> list[tuple[Array, Array]]:
    """Low-order sections that pair slow zeros with slow poles, so that rounding errors do not build up."""
    zeros, poles = real_factors(function.zeros), real_factors(function.poles)
    sections = [(polynomial(zeros.pop(0) if zeros else ()), polynomial(factor)) for factor in poles]
    if zeros:
        sections.append((polynomial([zero for factor in zeros for zero in factor]), np.ones(1)))
    return sections
