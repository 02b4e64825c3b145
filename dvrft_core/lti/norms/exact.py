"""The H2 and H∞ norms of a discrete-time system, exact to rounding."""

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti.norms.swept import swept_norms
from dvrft_core.lti.response import FrequencyResponse
from dvrft_core.lti.statespace import StateSpace, balanced

_TOO_SLOW = 1e-4
"""A pole this near the circle leaves too few digits in the Hamiltonian's eigenvalues to find its peak."""


def h2_norm(system: StateSpace) -> float:
    """Of a stable system.

    Smith's doubling builds a square root of the Gramian. The Gramian itself would halve the digits, and
    could not tell a mismatch of 1e-8 from none.
    """
    A, B, C, D = balanced(system)
    root, power = B, A
    for _ in range(64):
        if abs(power).max(initial=0.0) < 1e-9:
            break
        root = np.hstack([root, power @ root])
        if root.shape[1] > 2 * len(A):
            root = np.transpose(np.linalg.qr(root.T, mode="r"))
        power = power @ power
    return float(np.hypot(np.linalg.norm(C @ root), np.linalg.norm(D)))


def hinf_norm(system: StateSpace) -> float:
    """Of a stable system, by the level sets of Bruinsma and Steinbuch, or a sweep if it has slow poles.

    The result is a gain that is attained. A sweep may raise UnresolvedError.
    """
    system = balanced(system)
    response = FrequencyResponse(system)
    poles = response.poles
    if abs(poles).max(initial=0.0) > 1 - _TOO_SLOW:
        return swept_norms(system)[1] or 0.0
    slowest = poles[np.argsort(-abs(poles))[:4]]
    best = max(response.gains(np.unique([0.0, 0.5, np.pi, *abs(np.angle(slowest))])))
    if best == 0 or not len(poles):
        return best
    continuous = _bilinear(system)
    for _ in range(50):
        crossings = _crossings(continuous, best * (1 + 1e-9))
        gain = max(response.gains((crossings[1:] + crossings[:-1]) / 2)) if len(crossings) > 1 else 0.0
        if gain <= best * (1 + 1e-9):
            break
        best = gain
    return best


def _bilinear(system: StateSpace) -> StateSpace:
    """The continuous-time system with the same gains, at the frequencies tan(ω/2)."""
    A, B, C, D = system
    inverse = np.linalg.inv(A + np.eye(len(A)))
    return StateSpace(
        np.eye(len(A)) - 2 * inverse, 2**0.5 * inverse @ B, 2**0.5 * C @ inverse, D - C @ inverse @ B
    )


def _crossings(continuous: StateSpace, level: float) -> Array:
    """The frequencies at which some singular value may equal the level. Extra ones do no harm."""
    A, B, C, D = continuous
    B, C, D = B / level**0.5, C / level**0.5, D / level
    R = np.linalg.inv(np.eye(D.shape[1]) - D.T @ D)
    closed = A + B @ R @ D.T @ C
    hamiltonian = np.block([[closed, B @ R @ B.T], [-C.T @ (np.eye(len(D)) + D @ R @ D.T) @ C, -closed.T]])
    eigenvalues = np.linalg.eigvals(hamiltonian)
    on_axis = eigenvalues[abs(eigenvalues.real) <= 1e-4 * abs(eigenvalues)]
    return np.unique([0.0, np.pi, *2 * np.arctan(abs(on_axis.imag))]) if len(on_axis) else np.empty(0)
