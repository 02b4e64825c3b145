"""Filtering from rest, along the first axis."""

from functools import lru_cache
from itertools import zip_longest

import numpy as np
from scipy.linalg.lapack import dtbtrs, ztbtrs

from dvrft_core.arrays import Array
from dvrft_core.lti.quasi import QuasiPolynomial
from dvrft_core.lti.rational import TransferFunction, delay
from dvrft_core.lti.realise import realise
from dvrft_core.lti.roots import Roots, polynomial, real_factors, spread_out
from dvrft_core.lti.statespace import dense

_SLOW = 0.01
"""A real section holds a pair of roots at the distance d from 1 only to eps/d²."""

_FEW, _LONGEST_STRIDE = 8, 128
"""Up to 8 zeros can share a polynomial accurately. A stride's matrix grows with its length squared."""


def apply(function: TransferFunction, x: Array) -> Array:
    """function(q)·x, for a causal function."""
    if function.relative_degree < 0:
        raise ValueError("a filter that looks ahead cannot be applied from rest")
    if not function.is_factored:
        return _apply_long(function, x)
    for b, a in _cascade(function.zeros, function.poles):
        x = recurse(a, convolve(b, x) if len(b) > 1 else x)
    return function.gain * shifted(x.real, function.relative_degree)


def shifted(x: Array, lag: int) -> Array:
    """x delayed by `lag` samples."""
    result = np.zeros_like(x)
    result[lag:] = x[: max(len(x) - lag, 0)]
    return result


def past(x: Array, lags: int) -> Array:
    """x as it was 1, 2, … samples before, for each sample from `lags` on."""
    return np.array([x[lags - lag : len(x) - lag] for lag in range(1, lags + 1)])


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
    bands = a[None, :].repeat(len(x), axis=0).T
    return (ztbtrs if a.dtype == complex or x.dtype == complex else dtbtrs)(bands, x, uplo="L", diag="U")[0]


@lru_cache(maxsize=512)
def _cascade(zeros: Roots, poles: Roots) -> list[tuple[np.ndarray, np.ndarray]]:
    """Low-order sections that pair slow zeros with slow poles, so that rounding errors do not build up."""
    above, below = _in_turn(zeros), _in_turn(poles)
    if any(len(factor) == 2 and abs(factor[0] - 1) < _SLOW for factor in above + below):
        b, a = ([np.array([1, -root]) for factor in side for root in factor] for side in (above, below))
    else:
        spare = sum(above[len(below) :], ())
        if len(spare) <= _FEW and all(abs(zero - 1) >= _SLOW for zero in spare):
            above[len(below) :] = [spare]
        b, a = ([polynomial(factor) for factor in side] for side in (above, below))
    return list(zip_longest(b, a, fillvalue=np.ones(1)))


def _in_turn(roots: Roots) -> list[Roots]:
    factors = real_factors(roots)
    slow = sum(abs(factor[0] - 1) < _SLOW for factor in factors)
    return factors[:slow] + spread_out(factors[slow:])


def _apply_long(function: TransferFunction, x: Array) -> Array:
    for factor in function.long_poles:
        first = factor.terms[0]
        # What is left once x has passed through first/Σ terms.
        function *= TransferFunction(1.0, (1 + 0j,) * factor.ones, first.all_roots, (factor,))
        x = _fed_back(factor, x)
    return sum((apply(part, x) for part in function.parts()), np.zeros_like(x))


def _fed_back(factor: QuasiPolynomial, x: Array) -> Array:
    """y = x − (later terms/first term)·y. That feedback is late, so many samples are found at a time."""
    lags, stride, update = _strides(factor)
    order = len(update) - stride
    y = np.concatenate([np.zeros((max(lags), *x.shape[1:])), x, np.zeros((stride, *x.shape[1:]))])
    state = np.zeros((order, *x.shape[1:]))
    for t in range(max(lags), max(lags) + len(x), stride):
        updated = update @ np.concatenate([state, *(y[t - lag : t - lag + stride] for lag in lags)])
        state = updated[:order]
        y[t : t + stride] -= updated[order:]
    return y[max(lags) : max(lags) + len(x)]


@lru_cache(maxsize=32)
def _strides(factor: QuasiPolynomial) -> tuple[list[int], int, Array]:
    """The later terms' lags; a stride; and the map from the state and a stride of inputs to the next ones."""
    first, *later = factor.terms
    lags = [first.shift - term.degree for term in later]
    row = [TransferFunction.reduced(term.gain, term.all_roots, first.all_roots) for term in later]
    A, B, C, D = dense(realise([[entry * delay(-lag) for entry, lag in zip(row, lags, strict=True)]]))
    stride = min(*lags, _LONGEST_STRIDE)
    given = np.eye(len(A) + stride * len(lags))
    state, outputs = given[: len(A)], []
    for t in range(stride):
        inputs = given[len(A) + t :: stride]
        outputs.append(C @ state + D @ inputs)
        state = A @ state + B @ inputs
    return lags, stride, np.vstack([state, *outputs])
