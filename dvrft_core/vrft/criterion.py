"""J_i^VR as a linear regression: prefiltered, and free of the operating point and the initial state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.least_squares import column_norms
from dvrft_core.lti import TransferFunction, common_poles
from dvrft_core.lti.filtering import convolve, recurse, shifted
from dvrft_core.lti.roots import Roots, polynomial, real_factors, split_origin
from dvrft_core.vrft.prefilters import made_realisable
from dvrft_core.vrft.signals import Signal

_MOST_START_COLUMNS, _WHITENING_MEMORY = 400, 40
"""They bound the columns that a long dead time would add for the initial state."""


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
        # A column with one entry only takes its row out, which spares a dead time's many from the SVD.
        is_single = np.count_nonzero(self.nuisance, axis=0) <= 1
        kept = np.count_nonzero(self.nuisance[:, is_single], axis=1) == 0
        basis = orthonormal(self.nuisance[:, ~is_single] * kept[:, None])
        target, regressors, instruments = (
            (x.T * kept).T - basis @ (basis.T @ x) for x in (self.target, self.regressors, self.instruments)
        )
        return Regression(target, regressors, instruments, self.nuisance[:, :0])


class Criterion:
    """The mean square of L·(u_i − û_i(ρ_i)), less what the `disturbances` explain of it."""

    def __init__(
        self,
        L: TransferFunction,
        u: Array,
        regressors: Sequence[Signal],
        fit_start: bool,
        disturbances: Sequence[Signal] = (),
    ) -> None:
        signals = [Signal.of("", u), *regressors]
        self._length = len(u)
        self._L, self._first = made_realisable(L, signals)
        nuisance, unknown = np.empty((len(u), 0)), 0
        if fit_start:
            filters = (self._L * term.filter for signal in signals for term in signal.terms)
            poles, memory = split_origin(common_poles(filters))
            # Within a long dead time each row is all unknown past, so it is dropped rather than fitted.
            unknown = memory - _WHITENING_MEMORY if memory > _MOST_START_COLUMNS else 0
            nuisance = _free_responses(poles + (0j,) * (memory - unknown), max(len(u) - unknown, 1))
        self._first = max(self._first, unknown)
        columns = self._columns(signals)
        nuisance = nuisance[self._first - unknown :][: len(columns)]
        if disturbances:
            nuisance = np.hstack([nuisance, self._columns(disturbances)])
        self.regression = Regression(columns[:, 0], columns[:, 1:], columns[:, 1:], nuisance)

    def instrumented(self, instruments: Sequence[Signal]) -> Regression:
        return replace(self.regression, instruments=self._columns(instruments))

    def _columns(self, signals: Sequence[Signal]) -> Array:
        return np.array([(self._L @ signal).samples(self._length)[self._first :] for signal in signals]).T


def orthonormal(columns: Array, tolerance: float = 1e-10) -> Array:
    """An orthonormal basis of the columns' span, whatever their units."""
    left, singular_values, _ = np.linalg.svd(columns / column_norms(columns), full_matrices=False)
    return left[:, singular_values > tolerance * singular_values.max(initial=0.0)]


def _free_responses(poles: Roots, length: int) -> Array:
    """What a constant offset and an unknown past add to a record filtered from rest through these poles."""
    carrier = np.eye(length, 1)[:, 0]
    columns = []
    # Each mode is fed through all-passes of those before it, which keeps close and repeated poles apart.
    for factor in [(pole,) for pole in poles if pole == 0] + real_factors((*poles, 1 + 0j))[::-1]:
        a = polynomial(factor)
        response = recurse(a, carrier)
        columns += [shifted(response, lag) for lag in range(len(factor))]
        carrier = response if factor == (1,) else convolve(a[::-1], response)
    return np.array(columns).T
