"""The exact second moments of a loop whose losses come in bursts: a Markov jump linear system.

A mode says which links are down, and how late the others are. X holds E[x·xᵀ | mode] for every mode, and one
period maps it linearly to the next. The loop is mean-square stable exactly if X − map(X) = I has a positive
solution.
"""

from collections.abc import Callable, Iterable
from functools import cache, reduce
from itertools import product
from math import inf, prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.linalg import LinearOperator, gmres

from dvrft_core.analysis.on_links.held_loop import HeldLoop, OutOfReachError
from dvrft_core.arrays import Array
from dvrft_core.loop.links import Impairment

_MOST_MODES, _MOST_UNKNOWNS, _MOST_OPERATIONS = 256, 250_000, 1e8
"""Sizes up to which it takes seconds at most."""


def markov_power(loop: HeldLoop) -> float:
    """The outputs' expected power for white inputs, averaged over the period. It is infinite if unstable."""
    require_few_modes(loop)
    jumps = _JumpSystem(loop)
    identity = np.tile(np.eye(loop.order), (len(jumps.shares), 1, 1))
    with np.errstate(all="ignore"):
        witness = jumps.steady(identity, tolerance=0.1 / float(np.linalg.norm(identity)))
        # Only an X whose X − map(X) is itself positive proves anything.
        if not _is_positive(witness - jumps.advance(witness)[0]):
            raise OutOfReachError
        if not _is_positive(witness):
            return inf
        start = jumps.steady(jumps.advance(0 * identity, driven=True)[0], tolerance=1e-8)
        return max(jumps.advance(start, driven=True)[1], 0.0) / loop.period


def count_modes(links: Iterable[Impairment]) -> int:
    return prod(len(link.arrived_within) + (0 < link.loss < 1) for link in links)


def require_few_modes(loop: HeldLoop) -> None:
    modes = count_modes(loop.links)
    unknowns = modes * loop.order**2
    if (
        modes > _MOST_MODES
        or unknowns > _MOST_UNKNOWNS
        or loop.period * max(unknowns * loop.order, 1e5) > _MOST_OPERATIONS
    ):
        raise OutOfReachError


class _Chain(NamedTuple):
    """Of one link. Each state has a `lateness`, which is infinite while the link is down."""

    lateness: Array
    shares: Array
    transition: Array


def _chain(link: Impairment) -> _Chain:
    jitter = np.diff(link.arrived_within, prepend=0)
    shares, after_up, after_down = (
        np.append((1 - p) * jitter, p) for p in (link.loss, *link.chances_of_loss)
    )
    lateness, kept = np.append(np.arange(len(jitter)), inf), shares > 0
    transition = np.array([*[after_up] * len(jitter), after_down])
    return _Chain(lateness[kept], shares[kept], transition[np.ix_(kept, kept)])


class _JumpSystem:
    """Arrays have the mode as their first index. `shares` has each mode's probability."""

    def __init__(self, loop: HeldLoop) -> None:
        # Each link's chain is reversible, so this is also the law of the last mode given the present one.
        chains = [_chain(link) for link in loop.links]
        self._transition: np.ndarray = np.eye(1)
        self.shares: np.ndarray = np.ones((1, 1, 1))
        for chain in chains:
            self._transition = np.kron(self._transition, chain.transition)
            self.shares = np.kron(self.shares, chain.shares[:, None, None])
        lateness = np.array(list(product(*(chain.lateness for chain in chains))))
        modes = 1.0 * (lateness[:, loop.link_of] <= loop.lateness)
        m, typical = loop.channels, loop.closed(np.full(loop.channels, 0.5)).A
        scale = matrix_balance(typical, permute=False, separate=True)[1][0]

        @cache
        def phase(due: tuple[bool, ...]) -> tuple[Array, ...]:
            A, B, C, D = map(np.array, zip(*(loop.closed(up * due) for up in modes), strict=True))
            B = B[:, :, m:] / scale[:, None]
            direct = np.sum(self.shares * D[:, m:, m:] ** 2)
            return A * scale / scale[:, None], B @ _T(B), C[:, m:] * scale, direct

        self._phases = [phase(tuple(loop.is_due(t))) for t in range(loop.period)]
        self._precondition = self._mean_solver()

    def advance(self, X: Array, driven: bool = False) -> tuple[Array, float]:
        """X a period later and, if the inputs drive it, the outputs' energy on the way."""
        energy = 0.0
        for A, noise, C, direct in self._phases:
            if driven:
                energy += float(np.sum(self.shares * (C @ X) * C) + direct)
            X = np.tensordot(self._transition, A @ X @ _T(A) + (noise if driven else 0), 1)
        return X, energy

    def steady(self, source: Array, tolerance: float) -> Array:
        """The X for which X − map(X) = source."""

        def residual(vector: Array) -> Array:
            X = self._precondition(vector.reshape(source.shape))
            return (X - self.advance(X)[0]).ravel()

        operator = LinearOperator((source.size,) * 2, residual, dtype=float)
        solution, failed = gmres(operator, source.ravel(), rtol=tolerance, atol=0.0, restart=100, maxiter=4)
        if failed:
            raise OutOfReachError
        return self._precondition(solution.reshape(source.shape))

    def _mean_solver(self) -> Callable[[Array], Array]:
        """The same solution for the mean loop, by Smith's doubling. It takes the slow poles off GMRES."""
        mean = reduce(np.matmul, [np.sum(self.shares * A, axis=0) for A, *_ in reversed(self._phases)])
        if not np.isfinite(mean).all() or abs(np.linalg.eigvals(mean)).max() > 1 - 1e-9:
            return lambda source: source
        powers = [mean]
        while abs(powers[-1]).max() > 1e-4 and len(powers) < 40:
            powers.append(powers[-1] @ powers[-1])

        def solve(source: Array) -> Array:
            total = np.sum(self.shares * source, axis=0)
            for power in powers:
                total = total + power @ total @ power.T
            return source + mean @ total @ mean.T

        return solve


def _T(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


def _is_positive(matrices: Array) -> bool:
    return bool(np.isfinite(matrices).all() and np.linalg.eigvalsh(matrices).min() > 0)
