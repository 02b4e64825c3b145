"""Least squares and instrumental variables, with a ridge, bounds and standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.least_squares import RANK_TOLERANCE, column_norms
from dvrft_core.vrft.criterion import Regression, orthonormal
from dvrft_core.vrft.problem import Gain

_LARGEST = 1e140  # Its square, in a variance, must not overflow.


@dataclass(frozen=True)
class Solution:
    regression: Regression
    rho: Array
    covariance: Array
    residual: Array

    @property
    def relative_residual(self) -> float:
        return float(np.linalg.norm(self.residual) / (np.linalg.norm(self.regression.target) or 1.0))

    @property
    def is_exact(self) -> bool:
        return self.relative_residual < 1e-9


def solve(
    regression: Regression, gains: Sequence[Gain], ridge: float = 0.0, penalty: Array | None = None
) -> Solution:
    """Minimise the part of the residual that the instruments explain, plus ‖R·ρ − c‖² for penalty = [R c].

    Columns are scaled and never multiplied into normal equations. Where they are collinear, the least
    of the minimisers comes back.
    """
    regression = regression.without_nuisance()
    lower, upper = np.array([(gain.lower, gain.upper) for gain in gains]).T
    tuned = lower < upper
    rho = np.where(tuned, 0.0, lower)
    target = regression.target - regression.regressors @ rho
    size = float(np.linalg.norm(target)) or 1.0
    to_gain = size / column_norms(regression.regressors)[tuned]
    if not np.all(np.append(to_gain, size) < _LARGEST):
        raise InputError("its gains would be too large to work with; rescale u or y, or correct its bounds")

    basis = orthonormal(regression.instruments[:, tuned], RANK_TOLERANCE)
    penalty = np.empty((0, len(rho) + 1)) if penalty is None else penalty
    R, c = penalty[:, :-1], penalty[:, -1]
    explained = np.vstack([basis.T @ regression.regressors[:, tuned], R[:, tuned]])
    A = np.vstack([explained * to_gain / size, ridge**0.5 * np.eye(len(to_gain))])
    b = np.concatenate([basis.T @ target / size, (c - R @ rho) / size, np.zeros(len(to_gain))])
    x, inside = _bounded_least_squares(A, b, lower[tuned] / to_gain, upper[tuned] / to_gain)
    # Rounding must not switch on a term, and with it an integrator, that the data do not ask for.
    x[abs(x) < 1e-12] = 0.0
    rho[tuned] = np.clip(x * to_gain, lower[tuned], upper[tuned])

    residual = regression.target - regression.regressors @ rho
    sensitivity = np.zeros((len(rho), basis.shape[1]))
    inverse = np.linalg.pinv(A[:, inside], RANK_TOLERANCE)[:, : basis.shape[1]]
    sensitivity[np.flatnonzero(tuned)[inside]] = inverse * to_gain[inside, None] / size
    covariance = sensitivity @ _moment_covariance(basis, residual) @ sensitivity.T
    return Solution(regression, rho, covariance, residual)


def shrunk(solution: Solution, prior: Solution, share: float, gains: Sequence[Gain]) -> Solution:
    """This `share` of the way from the `prior`, which lacks the last gains, to the solution.

    The covariance is a bound that holds however the two are correlated.
    """
    lacking = (0, len(solution.rho) - len(prior.rho))
    rho = share * solution.rho + (1 - share) * np.pad(prior.rho, lacking)
    rho = rho.clip([gain.lower for gain in gains], [gain.upper for gain in gains])
    covariance = share * solution.covariance + (1 - share) * np.pad(prior.covariance, lacking)
    regression = solution.regression
    return Solution(regression, rho, covariance, regression.target - regression.regressors @ rho)


def _bounded_least_squares(A: Array, b: Array, lower: Array, upper: Array) -> tuple[Array, np.ndarray]:
    """The minimiser, and which of its entries lie off their bounds."""
    x = np.linalg.lstsq(A, b, RANK_TOLERANCE)[0].astype(float)
    if np.all((lower <= x) & (x <= upper)):
        return x, np.ones(len(x), bool)
    from scipy.optimize import lsq_linear  # Slow to import, and seldom needed.

    bounded = lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14)
    return bounded.x, bounded.active_mask == 0


def _moment_covariance(basis: Array, residual: Array) -> Array:
    """The covariance of basisᵀ·residual for a residual of any colour.

    Frequency by frequency a stationary residual is uncorrelated, so White's sandwich applies there.
    Dividing by one less the leverage restores the power that the fit itself removed.
    """
    n = len(residual)
    spectra = np.fft.rfft(basis, axis=0) / np.sqrt(n)
    leverage = np.minimum((abs(spectra) ** 2).sum(axis=1), 0.95)
    power = 2 * abs(np.fft.rfft(residual)) ** 2 / n / (1 - leverage) ** 2
    power[0] /= 2
    return ((spectra.conj().T * power) @ spectra).real
