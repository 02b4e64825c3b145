"""Whether a record can support a fit, and whether the fit can be trusted."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.least_squares import RANK_TOLERANCE, column_norms
from dvrft_core.lti import TransferFunction
from dvrft_core.vrft.criterion import Regression, orthonormal
from dvrft_core.vrft.problem import Gain
from dvrft_core.vrft.signals import Signal
from dvrft_core.vrft.solve import Solution

POOR_CONDITION = 1e4
"""Of the scaled regressors. Beyond it, slight noise decides some of the gains."""
POOR_RESIDUAL = 0.9
"""The controller then explains under a fifth of u's power."""


def require_samples(recorded: int, gains: int, spent: int) -> None:
    """`spent` samples go to looking ahead and to fitting the start."""
    if recorded < (needed := gains + spent + 1):
        raise InputError(
            f"{recorded} samples are too few for its {gains} gains; give it at least {needed}, and better "
            f"{20 * needed} (experiment.samples, or a longer record)"
        )


def structural_rank(regressors: Sequence[Signal]) -> int:
    """The rank that the regressors would have if every record were rich and independent of the others.

    It falls short of their number where the class itself is redundant, as p̄_ji = P_ji·ō_ji makes it.
    """
    filters: dict[str, dict[int, TransferFunction]] = defaultdict(dict)
    for column, signal in enumerate(regressors):
        for term in signal.terms:
            filters[term.source][column] = term.filter
    blocks = []
    # A record is tried at only as many frequencies as it has uses, or a hub's matrix would grow as a cube.
    for uses in filters.values():
        points = np.exp(1j * np.geomspace(1e-3, 3.0, 2 * len(uses) + 8))
        responses = np.zeros((len(points), len(regressors)), complex)
        responses[:, list(uses)] = np.transpose([function(points) for function in uses.values()])
        blocks += [responses.real, responses.imag]
    return orthonormal(np.vstack(blocks), RANK_TOLERANCE).shape[1]


def rank_and_condition(regressors: Array, attainable_rank: int) -> tuple[int, float]:
    """Of the scaled regressors, leaving out the directions that no experiment could excite."""
    singular_values = np.linalg.svd(regressors / column_norms(regressors), compute_uv=False)
    rank = int(np.sum(singular_values > RANK_TOLERANCE * singular_values[0]))
    return rank, float(singular_values[0] / max(singular_values[attainable_rank - 1], 1e-16))


def explained_share(regression: Regression) -> float:
    """The share that the instruments explain of the combination of regressors that they explain least."""
    overlap = orthonormal(regression.instruments).T @ orthonormal(regression.regressors)
    if overlap.shape[0] < overlap.shape[1] or not overlap.size:
        return 0.0
    return float(np.linalg.svd(overlap, compute_uv=False)[-1] ** 2)


def instrument_strength(regression: Regression, columns: int) -> float:
    """The Cragg–Donald statistic: near 1 where so many columns would explain as much by chance."""
    explained = explained_share(regression)
    return explained / max(1 - explained, 1e-16) * (len(regression.target) - columns) / columns


def disagreement(precise: Solution, safe: Solution) -> float:
    """The squared distance of two estimates in the safe one's criterion, over what its noise explains."""
    columns = safe.regression.instruments
    distance = np.linalg.norm(columns @ (precise.rho - safe.rho)) ** 2
    return float(distance / (np.sum((columns.T @ columns) * safe.covariance) + 1e-300))


def holds_levels(u: Array) -> bool:
    """Whether an input keeps its value for more than about five samples at a time, as in a step test."""
    return bool(np.mean(np.diff(u) ** 2) < 0.35 * np.var(u))


def twins(own: Array, others: Mapping[str, Array]) -> list[str]:
    """The neighbours whose input is all but a multiple of this node's."""
    return [j for j, x in others.items() if abs(own @ x) > 0.995 * np.linalg.norm(own) * np.linalg.norm(x)]


def integral_opposes(gains: Sequence[Gain], rho: Array, std: Array) -> bool:
    """Whether Ki goes against a clear sign of Kp, which on a stable plant seldom gives a stable loop."""
    if [gain.name for gain in gains[:2]] != ["Kp", "Ki"]:
        return False
    return bool(rho[0] * rho[1] < 0 and abs(rho[0]) > 2 * std[0])
