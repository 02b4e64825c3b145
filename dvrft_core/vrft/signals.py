"""Signals whose filters are composed, and cancelled, before any sample is filtered.

Filtering y by T⁻¹ and then by an integrator loses y(0) and may not even be stable. Here a signal stays
a sum of filter × record until the regression needs its samples.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti import ONE, TransferFunction
from dvrft_core.lti.filtering import apply


@dataclass(frozen=True)
class Filtered:
    """filter(q) × samples, where `source` names the samples. This is what crosses a link in tuning."""

    source: str
    filter: TransferFunction
    samples: Array


@dataclass(frozen=True)
class Signal:
    """A sum of filtered records, one term for each source."""

    terms: tuple[Filtered, ...] = ()

    @staticmethod
    def of(source: str, samples: Array) -> Signal:
        return Signal((Filtered(source, ONE, samples),))

    @staticmethod
    def sum(signals: Iterable[Signal]) -> Signal:
        merged: dict[str, Filtered] = {}
        for signal in signals:
            for term in signal.terms:
                if other := merged.get(term.source):
                    term = Filtered(term.source, other.filter + term.filter, term.samples)
                merged[term.source] = term
        return Signal(tuple(term for term in merged.values() if term.filter))

    def __add__(self, other: Signal) -> Signal:
        return Signal.sum((self, other))

    def __sub__(self, other: Signal) -> Signal:
        return self + -ONE @ other

    def __rmatmul__(self, function: TransferFunction) -> Signal:
        """``F @ x`` is x filtered by F."""
        return Signal(
            tuple(Filtered(t.source, function * t.filter, t.samples) for t in self.terms if function)
        )

    def with_samples(self, replacement: Callable[[Filtered], Array]) -> Signal:
        """The same filters on other records."""
        return Signal(tuple(Filtered(t.source, t.filter, replacement(t)) for t in self.terms))

    def samples(self, length: int) -> Array:
        """The signal itself. Every filter must be causal by now."""
        return sum((apply(term.filter, term.samples) for term in self.terms), np.zeros(length))

    def as_one_term(self) -> Filtered:
        """The same signal on a single record, so that sending it passes on no third node's record."""
        first, *others = self.terms
        if not others:
            return first
        leading = min(self.terms, key=lambda term: term.filter.relative_degree).filter
        # Only the denominator and the look-ahead stay symbolic: dividing by them is causal and stable.
        outer = TransferFunction(1.0, (0j,) * (len(leading.poles) - leading.relative_degree), leading.poles)
        return Filtered(first.source + "\0mixed", outer, ((1 / outer) @ self).samples(len(first.samples)))


def records_of(signals: Iterable[Signal]) -> dict[str, Array]:
    """The samples that these signals are filtered from, by their source."""
    return {term.source: term.samples for signal in signals for term in signal.terms}
