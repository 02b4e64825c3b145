"""The poles and invariant zeros of a system in state space, as eigenvalues. No polynomial is formed.

A system in q is worked on in q − 1, where its slow roots are small numbers and keep their digits.
"""

import numpy as np
from scipy.linalg import eigvals, qr

from dvrft_core.arrays import Array
from dvrft_core.lti.minimal import largest_entries
from dvrft_core.lti.roots import Roots, merge_multiple, snapped
from dvrft_core.lti.statespace import StateSpace, balancing

_CANCELLED = 1e-12
"""A sum this much smaller than its terms is rounding."""


def eigenvalues(A: Array, is_discrete: bool) -> Roots:
    return _tidied(np.linalg.eigvals(A - is_discrete * np.eye(len(A))), is_discrete)


def numerator(system: StateSpace, is_discrete: bool) -> tuple[float, Roots]:
    """The leading coefficient and the roots of det(zI − A)·det(transfer matrix), which must be square.

    The coefficient is 0 if the transfer matrix is singular.
    """
    factor, system = _deflated(system._replace(A=system.A - is_discrete * np.eye(system.order)))
    if not factor:
        return 0.0, ()
    A, B, C, D = system
    zeros = _finite_zeros(system)
    # The coefficient is fitted among the poles, which makes up for a far zero that has few digits.
    point = (abs(A.diagonal()).max(initial=0.0) or 1.0) * np.exp(1j)
    sign, size = np.linalg.slogdet(np.block([[point * np.eye(len(A)) - A, -B], [C, D]]))
    leading = factor * sign * np.exp(size - np.log(point - zeros).sum())
    return float(leading.real), _tidied(zeros, is_discrete)


def _deflated(system: StateSpace) -> tuple[float, StateSpace]:
    """A system with the same zeros and an invertible D, and the factor between the two numerators.

    An output with no feedthrough is zero only while one state follows from the others. So that state is
    eliminated, and its own equation becomes the output. Unlike rotations, elimination keeps the small
    entries of a slow system apart from rounding.
    """
    order, count, factor = system.order, len(system.D), 1.0
    whole = system.whole
    whole *= (scale := balancing(whole)) / scale[:, None]
    pivots: list[int] = []  # For each output so far, a column of D, counted from the end.
    while len(pivots) < count:
        row = whole[order + len(pivots)]
        for earlier, column in zip(whole[order:], pivots, strict=False):
            row[:] = _sum(np.array([row, -row[column] / earlier[column] * earlier]))
        if row[order:].any():
            pivots.append(int(abs(row[order:]).argmax()) - count)
        elif not row.any():
            return 0.0, system
        else:
            state = int(abs(row).argmax())
            factor, weights = factor * row[state], row / row[state]
            row[:] = _sum(weights[:order, None] * whole[:order])
            whole = _sum(np.array([whole, -np.outer(whole[:, state], weights)]))
            whole, order = np.delete(np.delete(whole, state, 0), state, 1), order - 1
    return factor, StateSpace.of(whole, order)


def _sum(terms: Array) -> Array:
    total = terms.sum(axis=0)
    return total * (abs(total) > _CANCELLED * abs(terms).sum(axis=0))


def _finite_zeros(system: StateSpace) -> np.ndarray:
    """The eigenvalues of A − B·D⁻¹·C, from a pencil, which a tiny D does not spoil."""
    A, B, C, D = system
    if not len(A):
        return np.empty(0, complex)
    A, B, C, D = system.rescaled(balancing(A - B @ np.linalg.solve(D, C)))
    inputs = largest_entries(B, axis=0) / (abs(A).max() or 1.0)
    outputs = largest_entries(C, axis=1)[:, None]
    unseen = qr((np.hstack([C, D / inputs]) / outputs).T)[0][:, len(D) :]
    zeros = eigvals(np.hstack([A, B / inputs]) @ unseen, unseen[: len(A)])
    return zeros[np.isfinite(zeros)]


def _tidied(roots: np.ndarray, is_discrete: bool) -> Roots:
    """In exact conjugate pairs, and with multiple roots made exact."""
    upper = roots[roots.imag > 0]
    paired = np.concatenate([roots[roots.imag == 0], upper, upper.conj()]).astype(complex)
    size = 2.0 ** np.frexp(abs(paired).max(initial=0.0))[1]
    merged = (size * merge_multiple(paired / size)).tolist()
    return tuple(snapped(1 + root) for root in merged) if is_discrete else tuple(merged)
