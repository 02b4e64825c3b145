"""Linear systems in state space: dense while small, and sparse when large."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgebal

from dvrft_core.arrays import Array

DENSE_UP_TO = 400
"""The count of states and signals up to which dense matrices are faster."""

DENSE_SPEED = 20
"""About how many entries of a dense matrix are multiplied in the time for one of a sparse matrix."""


class StateSpace(NamedTuple):
    """x(t+1) = A·x + B·u and y = C·x + D·u. The matrices of a large system may be sparse: see `dense`."""

    A: Array
    B: Array
    C: Array
    D: Array

    @staticmethod
    def of(whole: Any, order: int) -> "StateSpace":
        """From [A B; C D]."""
        top, bottom = whole[:order], whole[order:]
        return StateSpace(top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:])

    @property
    def order(self) -> int:
        return int(self.A.shape[0])

    @property
    def whole(self) -> Array:
        """[A B; C D], of a dense system."""
        return np.block([[self.A, self.B], [self.C, self.D]])

    def rescaled(self, scale: Array) -> "StateSpace":
        """The same dense system with each state divided by its scale."""
        return StateSpace(self.A * scale / scale[:, None], self.B / scale[:, None], self.C * scale, self.D)


def balancing(matrix: Array) -> Array:
    """The powers of 2 by which to divide the states, so that odd units lose no digits."""
    return dgebal(matrix, scale=1, permute=0)[3] if len(matrix) else np.ones(0)


def balanced(system: StateSpace) -> StateSpace:
    """Less the identity, slow poles are small numbers, and balancing can see their couplings."""
    return system.rescaled(balancing(system.A - np.eye(system.order)))


def dense(system: StateSpace) -> StateSpace:
    return StateSpace(*map(as_array, system))


def as_array(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def compact(system: StateSpace) -> StateSpace:
    """For few inputs and outputs: everything dense, but for the A of a large system."""
    A, B, C, D = system
    A = sparse.csr_array(A) if system.order > DENSE_UP_TO else as_array(A)
    return StateSpace(A, as_array(B), as_array(C), as_array(D))


def fastest(system: StateSpace) -> StateSpace:
    return StateSpace(*map(fastest_form, system))


def fastest_form(matrix: Any) -> Any:
    """Dense or sparse, whichever multiplies faster."""
    entries = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    is_sparse = DENSE_SPEED * (entries + 500) < matrix.shape[0] * matrix.shape[1]
    return sparse.csr_array(matrix) if is_sparse else as_array(matrix)


def stacked(parts: Sequence[StateSpace]) -> StateSpace:
    """Systems with the same inputs, and the outputs of each in turn."""
    order, outputs = sum(part.order for part in parts), sum(len(part.C) for part in parts)
    is_small = order <= DENSE_UP_TO
    A = (
        np.zeros((order, order))
        if is_small
        else sparse.block_diag([sparse.coo_array(p.A) for p in parts], "csr")
    )
    C, state, row = np.zeros((outputs, order)), 0, 0
    for part in parts:
        span = slice(state, state := state + part.order)
        C[row : (row := row + len(part.C)), span] = part.C
        if is_small:
            A[span, span] = part.A
    return StateSpace(A, np.concatenate([p.B for p in parts]), C, np.concatenate([p.D for p in parts]))


def delay_states(system: StateSpace) -> np.ndarray:
    """For each state, whether it only repeats the next state one sample later."""
    A, B = sparse.csr_array(system.A), sparse.csr_array(system.B)
    entries = (A != 0).sum(axis=1) + (B != 0).sum(axis=1)
    return (np.ravel(entries) == 1) & (np.append(A.diagonal(1), 0.0)[: system.order] == 1)
