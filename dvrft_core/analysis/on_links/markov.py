"""The exact second moments of a loop whose losses come in bursts: a Markov jump linear system.

A mode says which of the lossy links are down. X holds E[x·xᵀ | mode] for every mode, and one period maps it
linearly to the next. The loop is mean-square stable exactly if X − map(X) = I has a positive solution.
"""

from collections.abc import Callable
from functools import cache, reduce
from itertools import product
from math import inf

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.linalg import LinearOperator, gmres

from dvrft_core.analysis.on_links.held_loop import HeldLoop, OutOfReachError
from dvrft_core.arrays import Array

_MOST_LINKS, _MOST_UNKNOWNS, _MOST_OPERATIONS = 8, 250_000, 1e8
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


def require_few_modes(loop: HeldLoop) -> None:
    lossy = sum(link.loss > 0 for link in loop.links)
    unknowns = 2**lossy * loop.order**2
    if (
        lossy > _MOST_LINKS
        or unknowns > _MOST_UNKNOWNS
        or loop.period * max(unknowns * loop.order, 1e5) > _MOST_OPERATIONS
    ):
        raise OutOfReachError


class _JumpSystem:
    """Arrays have the mode as their first index. `shares` has each mode's probability."""

    def __init__(self, loop: HeldLoop) -> None:
        lossy = [link for link in loop.links if link.loss]
        # A chain of two states is reversible, so this is also the law of the last mode given the present one.
        self._transition: np.ndarray = np.eye(1)
        self.shares: np.ndarray = np.ones((1, 1, 1))
        for link in lossy:
            self._transition = np.kron(self._transition, [[1 - p, p] for p in link.chances_of_loss])
            self.shares = np.kron(self.shares, [[[1 - link.loss]], [[link.loss]]])
        modes = np.array(list(product(*([1.0, 0.0] if link.loss else [1.0] for link in loop.links))))
        m, typical = loop.channels, loop.closed(np.full(len(loop.links), 0.5)).A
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
