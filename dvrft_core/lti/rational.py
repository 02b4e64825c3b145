"""Rational functions of the forward shift q, kept as zeros and poles so that products cancel exactly."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti.quasi import Quasi, ShiftedProduct, add, all_roots, match_quasi, multiplied_out
from dvrft_core.lti.roots import Roots, find_roots, match, polynomial, split_origin


@dataclass(frozen=True)
class TransferFunction:
    """gain · Π(q − zero) / Π(q − pole). Arithmetic gives lowest terms; the zero function is falsy.

    A dead time is poles at the origin. A sum across a long one, such as 1 − T, has a factor whose roots are
    too many to seek: `long_zeros` and `long_poles` hold such factors whole. So make a variant of a function
    by arithmetic or `dataclasses.replace`, not from its gain, zeros and poles alone.
    """

    gain: float
    zeros: Roots = ()
    poles: Roots = ()
    long_zeros: Quasi = ()
    long_poles: Quasi = ()

    @staticmethod
    def reduced(
        gain: float,
        zeros: Iterable[complex],
        poles: Iterable[complex],
        long_zeros: Quasi = (),
        long_poles: Quasi = (),
    ) -> TransferFunction:
        """The function with these zeros and poles, less those that cancel."""
        if gain == 0:
            return ZERO
        _, zeros, poles = match(zeros, poles)
        if long_zeros and long_poles:
            _, long_zeros, long_poles = match_quasi(long_zeros, long_poles)
        return TransferFunction(float(gain), zeros, poles, long_zeros, long_poles)

    @staticmethod
    def from_coefficients(num: Sequence[float] | Array, den: Sequence[float] | Array) -> TransferFunction:
        """num(q)/den(q), both in falling powers."""
        top, bottom = (np.trim_zeros(np.asarray(side, float), "f") for side in (num, den))
        if not len(bottom):
            raise ZeroDivisionError("the denominator is zero")
        if not len(top):
            return ZERO
        return TransferFunction.reduced(top[0] / bottom[0], find_roots(top), find_roots(bottom))

    @cached_property
    def num(self) -> Array:
        """For display only: coefficients in q cannot hold many slow roots."""
        return self.gain * _coefficients(self.zeros, self.long_zeros)

    @cached_property
    def den(self) -> Array:
        """For display only, as `num` is."""
        return _coefficients(self.poles, self.long_poles)

    @property
    def relative_degree(self) -> int:
        """The samples by which the output lags the input; negative where it looks ahead."""
        return _degree(self.poles, self.long_poles) - _degree(self.zeros, self.long_zeros)

    @property
    def order(self) -> int:
        """The count of states, those of a dead time among them."""
        return max(_degree(self.poles, self.long_poles), _degree(self.zeros, self.long_zeros))

    @property
    def dead_time(self) -> int:
        """The whole samples of delay that can be taken out, leaving a causal function of lower order."""
        return max(min(self.poles.count(0j), self.relative_degree), 0)

    @property
    def settling_samples(self) -> int:
        """Of a stable function: about three time constants of its slowest pole, plus its delay."""
        slowest = max((abs(pole) for pole in self.poles), default=0.0)
        return len(self.poles) + (int(-3 / np.log(slowest)) if slowest else 0)

    @property
    def is_factored(self) -> bool:
        """Whether `zeros` and `poles` are all that it has."""
        return not (self.long_zeros or self.long_poles)

    def factored(self) -> TransferFunction:
        """With every root sought, at a cost that grows as the cube of the order."""
        if self.is_factored:
            return self
        zeros, poles = (sum(map(all_roots, side), ()) for side in (self.long_zeros, self.long_poles))
        return self.reduced(self.gain, self.zeros + zeros, self.poles + poles)

    def parts(self) -> list[TransferFunction]:
        """Functions without long zeros, each behind its own dead time, that add up to this one."""
        if not self.long_zeros:
            return [self]
        poles = self.poles + (1 + 0j,) * sum(factor.ones for factor in self.long_zeros)
        terms = multiplied_out(ShiftedProduct.of(self.gain, self.zeros), self.long_zeros)
        return [self.reduced(term.gain, term.all_roots, poles, (), self.long_poles) for term in terms]

    def mirrored(self) -> TransferFunction:
        """A like function with no pole outside the unit circle."""
        poles = tuple(pole if abs(pole) <= 1 else 1 / pole.conjugate() for pole in self.poles)
        damped = [(factor, ()) if factor.is_stable else factor.damped() for factor in self.long_poles]
        zeros, poles = match(sum((ones for _, ones in damped), ()), poles)[1:]
        long_poles = tuple(factor for factor, _ in damped)
        return replace(self, zeros=self.zeros + zeros, poles=poles, long_poles=long_poles)

    def __call__(self, z: complex | np.ndarray) -> np.ndarray:
        """The value at one or many points of the complex plane."""
        points = np.asarray(z, complex)
        (zeros, _), (poles, _) = split_origin(self.zeros), split_origin(self.poles)
        value = (
            self.gain * (points[..., None] - zeros).prod(axis=-1) / (points[..., None] - poles).prod(axis=-1)
        )
        for factor in self.long_zeros:
            value = value * factor.relative(points)
        for factor in self.long_poles:
            value = value / factor.relative(points)
        lag = self.relative_degree + len(zeros) - len(poles)
        return value * (1 / points) ** lag if lag > 0 else value * points**-lag

    def __bool__(self) -> bool:
        return bool(self.gain)

    def __mul__(self, other: TransferFunction | float) -> TransferFunction:
        other = _promoted(other)
        return self.reduced(
            self.gain * other.gain,
            self.zeros + other.zeros,
            self.poles + other.poles,
            self.long_zeros + other.long_zeros,
            self.long_poles + other.long_poles,
        )

    __rmul__ = __mul__

    def __truediv__(self, other: TransferFunction | float) -> TransferFunction:
        other = _promoted(other)
        return self.reduced(
            self.gain / other.gain,
            self.zeros + other.poles,
            self.poles + other.zeros,
            self.long_zeros + other.long_poles,
            self.long_poles + other.long_zeros,
        )

    def __rtruediv__(self, other: float) -> TransferFunction:
        return _promoted(other) / self

    def __pow__(self, power: int) -> TransferFunction:
        if power < 0:
            return 1 / self**-power
        return TransferFunction(
            self.gain**power,
            self.zeros * power,
            self.poles * power,
            self.long_zeros * power,
            self.long_poles * power,
        )

    def __neg__(self) -> TransferFunction:
        return self * -1.0

    def __add__(self, other: TransferFunction | float) -> TransferFunction:
        return total((self, _promoted(other)))

    def __sub__(self, other: TransferFunction | float) -> TransferFunction:
        return self + -other

    def __rsub__(self, other: float) -> TransferFunction:
        return -self + other


ZERO = TransferFunction(0.0)
ONE = TransferFunction(1.0)


def delay(samples: int) -> TransferFunction:
    """q^−samples."""
    return TransferFunction(1.0, (0j,) * -samples, (0j,) * samples)


def common_poles(functions: Iterable[TransferFunction]) -> Roots:
    """The roots of the least common denominator, but for long poles."""
    poles: Roots = ()
    for function in functions:
        poles += match(poles, function.poles)[2]
    return poles


def total(terms: Iterable[TransferFunction]) -> TransferFunction:
    """The sum, in one step: roots are sought once, and only those that the terms do not share."""
    return _total(tuple(term for term in terms if term))


@lru_cache(maxsize=1024)
def _total(functions: tuple[TransferFunction, ...]) -> TransferFunction:
    if len(functions) < 2:
        return functions[0] if functions else ZERO
    poles = common_poles(functions)
    terms = [ShiftedProduct.of(f.gain, f.zeros + match(poles, f.poles)[1]) for f in functions]
    long_poles: Quasi = ()
    shared: Quasi = ()
    if not all(f.is_factored for f in functions):
        for function in functions:
            long_poles += match_quasi(long_poles, function.long_poles)[2]
        factors = [f.long_zeros + match_quasi(long_poles, f.long_poles)[1] for f in functions]
        shared = reduce(lambda a, b: match_quasi(a, b)[0], factors)
        factors = [match_quasi(own, shared)[1] for own in factors]
        ones = [sum(factor.ones for factor in own) for own in factors]
        poles += (1 + 0j,) * max(ones)
        terms = [
            part
            for term, own, count in zip(terms, factors, ones, strict=True)
            for part in multiplied_out(term * ShiftedProduct(1.0, 0, (1 + 0j,) * (max(ones) - count)), own)
        ]
    summed, long_zeros = add(terms)
    return TransferFunction.reduced(summed.gain, summed.all_roots, poles, shared + long_zeros, long_poles)


def _degree(roots: Roots, factors: Quasi) -> int:
    return len(roots) + sum(factor.degree for factor in factors) if factors else len(roots)


def _coefficients(roots: Roots, factors: Quasi) -> Array:
    coefficients = np.ones(1)
    for factor in factors:
        # With its roots at 1 restored, a factor's gaps are exactly zero.
        _, roots, lacking = match(roots, (1 + 0j,) * factor.ones)
        coefficients = np.convolve(coefficients, factor.coefficients(len(lacking)))
    return np.convolve(coefficients, polynomial(roots))


def _promoted(value: TransferFunction | float) -> TransferFunction:
    return value if isinstance(value, TransferFunction) else TransferFunction(float(value))
