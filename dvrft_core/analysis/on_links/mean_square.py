"""The exact second moments of a loop whose links have periods, jitter and independent losses.

A message that is due arrives with probability μ, so w = μ·z + n, where n is white and has μ(1 − μ) times the
covariance of z. The loop is mean-square stable exactly when the mean loop is stable and the map from the
covariances of n back to themselves is a contraction. Over the common period, each sending has its own n.
Of two channels of a packet, the less likely implies the other, so their gains covary by min(μ, μ′) − μ·μ′.
"""

from dataclasses import dataclass
from functools import cache
from math import inf

import numpy as np

from dvrft_core.analysis.on_links.expansion import coefficients
from dvrft_core.analysis.on_links.held_loop import HeldLoop, OutOfReachError
from dvrft_core.arrays import Array
from dvrft_core.lti.norms import is_stable
from dvrft_core.lti.realise import StateSpace

_MOST_STATES, _MOST_SENDINGS, _LONGEST_PERIOD, _MOST_OPERATIONS = 2000, 3000, 50_000, 1e11
"""Sizes up to which it takes a minute at most."""


def mean_square_power(loop: HeldLoop) -> float:
    """The outputs' expected power for white inputs, averaged over the period. It is infinite if unstable."""
    require_within_reach(loop)
    with np.errstate(all="ignore"):
        lifted = _lift(loop)
    A, B, C, D = lifted.system
    if not np.isfinite(A).all():
        return inf
    poles = np.linalg.eigvals(A)
    if not is_stable(abs(poles).max(initial=0.0) ** (1 / loop.period)):
        return inf

    # The unknowns are the covariances of n: one for each pair of channels that travel in one packet.
    first, second = np.nonzero(lifted.packet[:, None] == lifted.packet)
    count = len(lifted.packet)
    moments = _moments(D, first, second, count)
    for term in coefficients(A, B, C, poles):
        moments += _moments(term, first, second, count)
    moments[:-1, -1] += lifted.early_covariance[first, second]
    one, other = lifted.chance[first, None], lifted.chance[second, None]
    moments[:-1] *= np.minimum(one, other) - one * other

    # A map that keeps covariances positive contracts exactly if X − map(X) = I has a positive solution.
    sources = np.column_stack([moments[:-1, -1], first == second])
    try:
        covariances, witness = np.linalg.solve(np.eye(len(first)) - moments[:-1, :-1], sources).T
        blocks = np.zeros((count, count))
        blocks[first, second] = witness
        np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:
        return inf
    return float(lifted.early_power + moments[-1, -1] + moments[-1, :-1] @ covariances) / loop.period


def require_within_reach(loop: HeldLoop) -> None:
    if loop.period > _LONGEST_PERIOD:
        raise OutOfReachError
    periods = np.array([link.period for link in loop.links], float)[loop.link_of]
    random = np.bincount(loop.link_of, loop.chances < 1, len(loop.links))
    sendings = np.sum(loop.period / periods * (loop.chances < 1))
    pairs = np.sum(loop.period / periods * (loop.chances < 1) * random[loop.link_of])
    if (
        loop.order > _MOST_STATES
        or sendings > _MOST_SENDINGS
        or pairs > 2 * _MOST_SENDINGS
        or loop.period * loop.order**2 * (loop.order + sendings) > _MOST_OPERATIONS
    ):
        raise OutOfReachError


@dataclass(frozen=True)
class _Lifted:
    """The mean loop over one period. Its first inputs are the n and its first outputs the z, of each sending.

    The other inputs and outputs are only equivalent to the loop's, in power. What the outside inputs do to z
    and to the outputs within their own period is in `early_covariance` and `early_power`.
    """

    system: StateSpace
    packet: Array
    chance: Array
    early_covariance: Array
    early_power: float


def _lift(loop: HeldLoop) -> _Lifted:
    n, m = loop.order, loop.channels
    due = [loop.is_due(t) for t in range(loop.period)]
    lossy = [np.flatnonzero(now & (loop.chances < 1)) for now in due]
    count = sum(map(len, lossy))
    mean_loop = cache(lambda is_due: loop.closed(np.array(is_due) * loop.chances))

    # The state, as it depends on the period's first state and each n, and on the outside inputs so far.
    state, driven = np.eye(n, n + count), np.zeros((n, 0))
    changes, outputs = np.zeros((count, n + count)), np.zeros((0, n + count))
    early_covariance, early_power, done = np.zeros((count, count)), 0.0, 0
    for is_due, channels in zip(due, lossy, strict=True):
        A, B, C, D = mean_loop(tuple(is_due))
        now, columns = slice(done, done + len(channels)), slice(n + done, n + done + len(channels))
        seen, early = C @ state, np.hstack([C @ driven, D[:, m:]])
        seen[:, columns] = D[:, channels]
        changes[now], outputs = seen[channels], _compressed(np.vstack([outputs, seen[m:]]))
        early_covariance[now, now] = early[channels] @ early[channels].T
        early_power += float(np.sum(early[m:] ** 2))
        state, driven = A @ state, _compressed(np.hstack([A @ driven, B[:, m:]]).T).T
        state[:, columns] = B[:, channels]
        done = now.stop

    seen = np.vstack([changes, outputs])
    B, D = np.hstack([state[:, n:], driven]), np.pad(seen[:, n:], ((0, 0), (0, driven.shape[1])))
    packet = np.concatenate(
        [t * len(loop.links) + loop.link_of[channels] for t, channels in enumerate(lossy)]
    )
    chance = loop.chances[np.concatenate(lossy)]
    return _Lifted(StateSpace(state[:, :n], B, seen[:, :n], D), packet, chance, early_covariance, early_power)


def _compressed(rows: Array) -> Array:
    """Fewer rows with the same Gram matrix."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > 2 * rows.shape[1] else rows


def _moments(term: Array, first: np.ndarray, second: np.ndarray, count: int) -> Array:
    """One term's share of the map from the covariances of n to those of z.

    The last column is for the outside inputs together, and the last row for the outputs together.
    """

    def product(a: Array, b: Array) -> Array:
        return (a * b.conj()).real

    inner = product(term[np.ix_(first, first)], term[np.ix_(second, second)])
    driven = product(term[first, count:], term[second, count:])
    seen = product(term[count:, first], term[count:, second])
    moments = np.empty((len(first) + 1,) * 2)
    moments[:-1, :-1], moments[:-1, -1], moments[-1, :-1] = inner, driven.sum(axis=1), seen.sum(axis=0)
    moments[-1, -1] = np.linalg.norm(term[count:, count:]) ** 2
    return moments
