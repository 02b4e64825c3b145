"""Rational functions of the forward shift q, kept as zeros and poles so that products cancel exactly."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.transfer.roots import Roots, find_roots, match, polynomial


@dataclass(frozen=True)
class TransferFunction:
    """gain · Π(q − zero) / Π(q − pole). Arithmetic gives lowest terms; the zero function is falsy."""

    gain: float
    zeros: Roots = ()
    poles: Roots = ()

    @staticmethod
    def reduced(gain: float, zeros: Iterable[complex], poles: Iterable[complex]) -> TransferFunction:
        """The function with these zeros and poles, less those that cancel."""
        if gain == 0:
            return ZERO
        _, zeros, poles = match(zeros, poles)
        return TransferFunction(float(gain), zeros, poles)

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
        return self.gain * polynomial(self.zeros)

    @cached_property
    def den(self) -> Array:
        return polynomial(self.poles)

    @property
    def relative_degree(self) -> int:
        """The samples by which the output lags the input; negative where it looks ahead."""
        return len(self.poles) - len(self.zeros)

    @property
    def order(self) -> int:
        return max(len(self.poles), len(self.zeros))

    @property
    def settling_samples(self) -> int:
        """Of a stable function: about three time constants of its slowest pole, plus its delay."""
        slowest = max((abs(pole) for pole in self.poles), default=0.0)
        return len(self.poles) + (int(-3 / np.log(slowest)) if slowest else 0)

    def __call__(self, z: complex | np.ndarray) -> np.ndarray:
        """The value at one or many points of the complex plane."""
        points = np.asarray(z, complex)[..., None]
        return self.gain * np.prod(points - self.zeros, axis=-1) / np.prod(points - self.poles, axis=-1)

    def __bool__(self) -> bool:
        return bool(self.gain)

    def __mul__(self, other: TransferFunction | float) -> TransferFunction:
        other = _promoted(other)
        return self.reduced(self.gain * other.gain, self.zeros + other.zeros, self.poles + other.poles)

    __rmul__ = __mul__

    def __truediv__(self, other: TransferFunction | float) -> TransferFunction:
        other = _promoted(other)
        return self.reduced(self.gain / other.gain, self.zeros + other.poles, self.poles + other.zeros)

    def __rtruediv__(self, other: float) -> TransferFunction:
        return _promoted(other) / self

    def __pow__(self, power: int) -> TransferFunction:
        if power < 0:
            return 1 / self**-power
        return TransferFunction(self.gain**power, self.zeros * power, self.poles * power)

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
    return TransferFunction(1.0, (), (0j,)) ** samples


def common_poles(functions: Iterable[TransferFunction]) -> Roots:
    """The roots of the least common denominator."""
    poles: Roots = ()
    for function in functions:
        poles += match(poles, function.poles)[2]
    return poles


def total(terms: Iterable[TransferFunction]) -> TransferFunction:
    """The sum, in one step: roots are sought once, and only those that the terms do not share."""
    return _total(tuple(term for term in terms if term))


@lru_cache(maxsize=1024)
def _total(terms: tuple[TransferFunction, ...]) -> TransferFunction:
    if len(terms) < 2:
        return terms[0] if terms else ZERO
    poles = common_poles(terms)
    numerators = [term.zeros + match(poles, term.poles)[1] for term in terms]
    shared = numerators[0]
    for zeros in numerators[1:]:
        shared = match(shared, zeros)[0]
    numerators = [match(zeros, shared)[1] for zeros in numerators]

    # Slow dynamics crowd round q = 1, where powers of (q − 1) keep the digits that powers of q lose.
    every_root = [root for zeros in numerators for root in zeros]
    centre = 1.0 if every_root and min(root.real for root in every_root) > 0.5 else 0.0
    rows = np.zeros((len(terms), 1 + max(map(len, numerators))))
    for row, term, zeros in zip(rows, terms, numerators, strict=True):
        row[-1 - len(zeros) :] = term.gain * polynomial([zero - centre for zero in zeros])
    summed = rows.sum(axis=0)
    if not np.isfinite(summed).all():
        raise OverflowError("a coefficient is too large")
    summed[abs(summed) < 1e-12 * abs(rows).sum(axis=0)] = 0.0
    if not summed.any():
        return ZERO
    summed = summed[np.flatnonzero(summed)[0] :]
    return TransferFunction.reduced(summed[0], shared + find_roots(summed, centre), poles)


def _promoted(value: TransferFunction | float) -> TransferFunction:
    return value if isinstance(value, TransferFunction) else TransferFunction(float(value))
