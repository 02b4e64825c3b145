"""Estimates of the spectral radius and the norms, for systems too large for the exact methods.

Those that follow a response in time raise UnresolvedError where it is too slow to show the answer.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from dvrft_core.arrays import Array
from dvrft_core.lti.response import FrequencyResponse
from dvrft_core.lti.simulation import stepped
from dvrft_core.lti.statespace import StateSpace, dense, fastest
from dvrft_core.lti.sweep import UnresolvedError

_PROBES = 64
"""The estimate's error falls with their square root, and with that of the number of inputs."""
_MOST_STEPS = 20_000
"""It bounds the work on a very slow loop."""
_FEWEST_POINTS, _MOST_POINTS, _DENSE_PRODUCTS = 24, 400, 1e9
"""A dense system's grid has as many points as these products pay for."""


def estimated_radius(A: Any) -> float:
    """By Arnoldi's method, or where that stalls, by the growth of one free response."""
    start = np.random.default_rng(0).standard_normal(A.shape[0])
    try:
        return float(
            abs(linalg.eigs(A, 6, v0=start, ncv=60, tol=1e-8, maxiter=300, return_eigenvectors=False)).max()
        )
    except linalg.ArpackError:
        growth = []
        for _ in range(_MOST_STEPS):
            start = A @ start
            growth.append(float(np.linalg.norm(start)) or 1e-300)
            start /= growth[-1]
        third, last = np.log(growth).reshape(4, -1)[2:].sum(axis=1)
        if abs(last) < 3 or abs(third - last) > 0.1 * abs(last):
            raise UnresolvedError from None
        return float(np.exp((third + last) / (_MOST_STEPS // 2)))


def estimated_h2(system: StateSpace) -> float:
    """The energy of the response to impulses of random signs (Hutchinson's estimate of a trace)."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (system.B.shape[1], _PROBES))
    powers = [np.sum(y**2) for y in islice(stepped(system, [signs]), _MOST_STEPS)]
    energy = sum(powers)
    if len(powers) == _MOST_STEPS:  # The rest is extrapolated, which will do only if it is a small share.
        third, last = np.reshape(powers, (4, -1))[2:].sum(axis=1)
        if last >= third or (rest := last**2 / (third - last)) > 0.02 * energy:
            raise UnresolvedError
        energy += rest
    return float(np.sqrt(energy / _PROBES))


def estimated_hinf(system: StateSpace, radius: float) -> float:
    """The largest gain on a grid of frequencies, refined round its peak. It is a lower bound."""
    system = fastest(system)
    gains_at: Callable[[Array], list[float]]
    if sparse.issparse(system.A):
        gains_at, resonances, points = partial(_sparse_gains, system), _resonance(system), _FEWEST_POINTS
    else:
        response = FrequencyResponse(dense(system))
        gains_at, ringing = response.gains, response.poles[response.poles.imag > 0]
        points = int(
            np.clip(_DENSE_PRODUCTS / (system.order**2 * system.B.shape[1]), _FEWEST_POINTS, _MOST_POINTS)
        )
        resonances = np.angle(ringing[np.argsort((1 - abs(ringing)) / np.angle(ringing))[: points // 2]])
    grid = np.union1d([0.0, *resonances], np.geomspace(max(1 - radius, 1e-9) / 10, np.pi, points))
    best = 0.0
    for _ in range(3):
        gains = gains_at(grid)
        peak = int(np.argmax(gains))
        best = max(best, gains[peak])
        grid = np.linspace(grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)], 7)
    return best


def _resonance(system: StateSpace) -> Array:
    """Three frequencies round the highest peak in an impulse response's spectrum, which a grid could miss."""
    random, (outputs, inputs) = np.random.default_rng(0), system.D.shape
    impulses, mixing = random.standard_normal((inputs, 4)), random.standard_normal((4, outputs))
    mixed = [mixing @ y for y in islice(stepped(system, [impulses]), _MOST_STEPS)]
    length = 4 * len(mixed)
    peak = np.argmax((abs(np.fft.rfft(mixed, length, axis=0)) ** 2).sum(axis=(1, 2)))
    return np.clip(2 * np.pi / length * (peak + np.array([-2, 0, 2])), 0, np.pi)


def _sparse_gains(system: StateSpace, frequencies: Array) -> list[float]:
    return [_sparse_gain(system, frequency) for frequency in frequencies]


def _sparse_gain(system: StateSpace, frequency: float) -> float:
    """The largest singular value at one frequency, from a Krylov space of fixed size."""
    A, B, C, D = system
    factors = linalg.splu(sparse.csc_array(np.exp(1j * frequency) * sparse.eye_array(A.shape[0]) - A))
    vector = np.random.default_rng(0).standard_normal((B.shape[1],)) + 0j
    basis, images = np.empty((0, len(vector)), complex), []
    for _ in range(min(20, len(vector))):
        for _ in range(2):
            vector -= basis.T @ (basis.conj() @ vector)
        if not vector.any():
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        images.append(C @ factors.solve(B @ basis[-1]) + D @ basis[-1])
        vector = B.T @ factors.solve(C.T @ images[-1], "H") + D.T @ images[-1]
    return float(np.linalg.norm(images, 2))
