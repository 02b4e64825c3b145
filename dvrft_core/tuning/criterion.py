"""J_i^VR as a linear regression: prefiltered, and free of the operating point and the initial state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.transfer import TransferFunction, common_poles
from dvrft_core.transfer.filtering import convolve, real_factors, recurse, shifted
from dvrft_core.transfer.roots import polynomial
from dvrft_core.tuning.prefilters import made_realisable
from dvrft_core.tuning.signals import Signal


@dataclass(frozen=True)
class Regression:
    """target ≈ regressors·ρ + nuisance·(anything). The instruments have the shape of the regressors."""

    target: Array
    regressors: Array
    instruments: Array
    nuisance: Array

    def whitened(self, a: Array) -> "Regression":
        """Every column filtered by a(q⁻¹)."""
        nuisance = convolve(a, self.nuisance) if self.nuisance.size else self.nuisance
        return Regression(
            convolve(a, self.target), convolve(a, self.regressors), convolve(a, self.instruments), nuisance
        )

    def without_nuisance(self) -> "Regression":
        """The same problem in ρ alone, by the Frisch–Waugh theorem."""
        if not self.nuisance.size:
            return self
        basis = orthonormal(self.nuisance)
        target, regressors, instruments = (
            x - basis @ (basis.T @ x) for x in (self.target, self.regressors, self.instruments)
        )
        return Regression(target, regressors, instruments, self.nuisance[:, :0])


class Criterion:
    """The mean square of L·(u_i − û_i(ρ_i))."""

    def __init__(self, L: TransferFunction, u: Array, regressors: Sequence[Signal], fit_start: bool) -> None:
        signals = [Signal.of("", u), *regressors]
        self._length = len(u)
        self._L, self._look_ahead = made_realisable(L, signals)
        columns = self._columns(signals)
        filters = [self._L * term.filter for signal in signals for term in signal.terms]
        nuisance = _free_responses(filters, len(u)) if fit_start else np.empty((len(u), 0))
        self.regression = Regression(
            columns[:, 0], columns[:, 1:], columns[:, 1:], nuisance[self._look_ahead :]
        )

    def instrumented(self, instruments: Sequence[Signal]) -> Regression:
        return replace(self.regression, instruments=self._columns(instruments))

    def _columns(self, signals: Sequence[Signal]) -> Array:
        return np.array(
            [(self._L @ signal).samples(self._length)[self._look_ahead :] for signal in signals]
        ).T


def orthonormal(columns: Array, tolerance: float = 1e-10) -> Array:
    """An orthonormal basis of the columns' span, whatever their units."""
    left, singular_values, _ = np.linalg.svd(columns / column_norms(columns), full_matrices=False)
    return left[:, singular_values > tolerance * singular_values.max(initial=0.0)]


def column_norms(columns: Array) -> Array:
    """The columns' lengths, with 1 for an empty column so that it is safe to divide."""
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return np.where(norms > 0, norms, 1.0)


def _free_responses(filters: Sequence[TransferFunction], length: int) -> Array:
    """What a constant offset and an unknown past add to a record that these filters took from rest."""
    poles = common_poles(filters)
    carrier = np.eye(length, 1)[:, 0]
    columns = []
    # Each mode is fed through all-passes of those before it, which keeps close and repeated poles apart.
    for factor in [(pole,) for pole in poles if pole == 0] + real_factors((*poles, 1 + 0j))[::-1]:
        a = polynomial(factor)
        response = recurse(a, carrier)
        columns += [shifted(response, lag) for lag in range(len(factor))]
        carrier = response if factor == (1,) else convolve(a[::-1], response)
    return np.array(columns).T
