"""Quasi-polynomials: short polynomials with long gaps between them, whose many roots are never sought.

With T = q^−L·n/d, the numerator of 1 − T is q^L·d − n. It has L roots and more, but two terms describe it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.limits import MAX_ORDER
from dvrft_core.lti.factoring import Product, factorise
from dvrft_core.lti.roots import Roots, match, not_stable, polynomial, split_origin, taylor

LONG = 16
"""The samples beyond which a delay is kept apart from the dynamics."""


@dataclass(frozen=True)
class ShiftedProduct:
    """gain·q^shift·Π(q − root)."""

    gain: float
    shift: int
    roots: Roots

    @staticmethod
    def of(gain: float, roots: Roots) -> ShiftedProduct:
        others, shift = split_origin(roots)
        return ShiftedProduct(gain, shift, others)

    @property
    def degree(self) -> int:
        return self.shift + len(self.roots)

    @property
    def all_roots(self) -> Roots:
        return self.roots + (0j,) * self.shift

    def __mul__(self, other: ShiftedProduct) -> ShiftedProduct:
        return ShiftedProduct(self.gain * other.gain, self.shift + other.shift, self.roots + other.roots)

    def near_one(self, count: int) -> Array:
        """The first coefficients in rising powers of (q − 1)."""
        binomials = [float(math.comb(self.shift, k)) for k in range(count)]
        return self.gain * np.convolve(taylor(self.roots, 1, count).real, binomials)[:count]


@dataclass(frozen=True)
class QuasiPolynomial:
    """Σ terms/(q − 1)^ones, a monic polynomial. The terms fall in degree."""

    terms: tuple[ShiftedProduct, ...]
    ones: int

    @property
    def degree(self) -> int:
        return self.terms[0].degree - self.ones

    def coefficients(self, ones: int) -> Array:
        """Of Σ terms/(q − 1)^ones, in falling powers of q."""
        summed = np.zeros(self.terms[0].degree + 1)
        for term in self.terms:
            summed[-1 - term.degree :][: len(term.roots) + 1] += term.gain * polynomial(term.roots)
        for _ in range(ones):
            summed = np.cumsum(summed)[:-1]
        return summed

    def relative(self, z: np.ndarray) -> np.ndarray:
        """The value over z^degree, which does not overflow."""
        summed = sum(
            term.gain * (z[..., None] - term.roots).prod(axis=-1) * (1 / z) ** (self.degree - term.shift)
            for term in self.terms
        )
        at_one = sum(term.near_one(self.ones + 1)[-1] for term in self.terms)
        return np.where(z == 1, at_one, summed / np.where(z == 1, 1, z - 1) ** self.ones)

    @cached_property
    def tail_gain(self) -> float:
        """The peak gain of the later terms over the first. Below 1, no root lies outside the first's."""
        roots = np.array([root for term in self.terms for root in term.roots])
        lowest = 0.01 / (self.degree + (1 / np.maximum(abs(roots - 1), 1e-12)).sum())
        angles = np.concatenate([np.geomspace(lowest, np.pi, 200), np.maximum(abs(np.angle(roots)), lowest)])
        points = np.exp(1j * angles)[:, None]
        first, *later = (abs(term.gain * (points - term.roots).prod(axis=1)) for term in self.terms)
        return float((sum(later) / np.maximum(first, 1e-300)).max())

    @property
    def is_stable(self) -> bool:
        """True only if every root lies inside the unit circle, by Rouché's theorem."""
        return not not_stable(self.terms[0].roots) and self.tail_gain < 1 - 1e-14

    def damped(self) -> tuple[QuasiPolynomial, Roots]:
        """A like one whose roots lie inside the unit circle, and the roots at 1 to divide it by."""
        first, *later = self.terms
        first = replace(first, roots=tuple(r if abs(r) < 1 else 0.999 / r.conjugate() for r in first.roots))
        shrink = 1.001 * max(1.0, QuasiPolynomial((first, *later), 0).tail_gain)
        terms = (first, *(replace(term, gain=term.gain / shrink) for term in later))
        return QuasiPolynomial(terms, 0), (1 + 0j,) * self.ones

    def resembles(self, other: QuasiPolynomial) -> bool:
        """Whether the two are equal but for rounding."""
        return (self.ones, len(self.terms)) == (other.ones, len(other.terms)) and all(
            a.shift == b.shift and math.isclose(a.gain, b.gain) and not any(match(a.roots, b.roots)[1:])
            for a, b in zip(self.terms, other.terms, strict=True)
        )


Quasi = tuple[QuasiPolynomial, ...]


def match_quasi(first: Quasi, second: Quasi) -> tuple[Quasi, Quasi, Quasi]:
    """As `match` does for roots."""
    shared: list[QuasiPolynomial] = []
    only_first: list[QuasiPolynomial] = []
    only_second = list(second)
    for factor in first:
        if twin := next((other for other in only_second if factor.resembles(other)), None):
            only_second.remove(twin)
        (shared if twin else only_first).append(factor)
    return tuple(shared), tuple(only_first), tuple(only_second)


def multiplied_out(term: ShiftedProduct, factors: Quasi) -> list[ShiftedProduct]:
    """The terms of term·Π factors, times (q − 1) for each of the factors' `ones`."""
    terms = [term]
    for factor in factors:
        terms = [a * b for a in terms for b in factor.terms]
    return terms


@lru_cache(maxsize=64)
def all_roots(factor: QuasiPolynomial) -> Roots:
    """The cost grows as the cube of the degree."""
    roots = _summed(factor.terms).all_roots
    return tuple(sorted(roots, key=lambda root: abs(root - 1))[factor.ones :])


def add(terms: Sequence[ShiftedProduct]) -> tuple[ShiftedProduct, Quasi]:
    """The sum, as a term times at most one quasi-polynomial.

    Up to the largest order that a user may write, a quasi-polynomial hides no root on or outside the circle.
    """
    groups: list[list[ShiftedProduct]] = []
    reach = -math.inf
    for term in sorted(terms, key=lambda term: term.shift):
        if term.shift > reach + LONG:
            groups.append([])
        groups[-1].append(term)
        reach = max(reach, term.degree)
    sums = [summed for group in reversed(groups) if (summed := _summed(group)).gain]
    if len(sums) < 2:
        return sums[0] if sums else ShiftedProduct(0.0, 0, ()), ()
    common, (first, *later) = _common_factor(sums)
    rest = [replace(term, gain=term.gain / first.gain) for term in (first, *later)]
    ones = _roots_at_one(rest)
    if ones:  # Exactly so, or filtering would integrate what is left.
        *others, last = (term.near_one(1)[0] for term in rest)
        rest[-1] = replace(rest[-1], gain=rest[-1].gain * (-sum(others) / last if last else 1.0))
    factor = QuasiPolynomial(tuple(rest), ones)
    common *= ShiftedProduct(first.gain, 0, (1 + 0j,) * ones)
    if factor.degree <= MAX_ORDER and not factor.is_stable:
        return common * ShiftedProduct.of(1.0, all_roots(factor)), ()
    return common, (factor,)


def _summed(terms: Sequence[ShiftedProduct]) -> ShiftedProduct:
    if len(terms) == 1:
        return terms[0]
    common, rest = _common_factor(terms)
    return common * ShiftedProduct.of(*factorise([Product(term.gain, term.all_roots) for term in rest]))


def _common_factor(terms: Sequence[ShiftedProduct]) -> tuple[ShiftedProduct, Sequence[ShiftedProduct]]:
    shift, shared = min(term.shift for term in terms), terms[0].roots
    for term in terms[1:]:
        shared = match(shared, term.roots)[0]
    if shift or shared:
        terms = [
            ShiftedProduct(term.gain, term.shift - shift, match(term.roots, shared)[1]) for term in terms
        ]
    return ShiftedProduct(1.0, shift, shared), terms


def _roots_at_one(terms: Sequence[ShiftedProduct]) -> int:
    series = np.array([term.near_one(8) for term in terms])
    rounding = 1e-15 * sum(1 / abs(root - 1) for term in terms for root in term.roots if root != 1)
    cancels = abs(series.sum(axis=0)) <= min(1e-9 + rounding, 1e-6) * abs(series).sum(axis=0)
    return int(np.argmin(cancels))
