"""Minimal state-space realisations of small transfer matrices."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from dvrft_core.arrays import Array
from dvrft_core.transfer.rational import TransferFunction, common_poles
from dvrft_core.transfer.roots import SAME_ROOT, match, polynomial

Row = Sequence[TransferFunction]


class StateSpace(NamedTuple):
    """x(t+1) = A·x + B·u and y = C·x + D·u."""

    A: Array
    B: Array
    C: Array
    D: Array


def realise(rows: Sequence[Row]) -> StateSpace:
    """A minimal realisation of a causal transfer matrix, given row by row.

    Each row alone is minimal in observer form. Stacked, they stay observable, but a pole that two rows
    share may be one mode rather than two, as where C_ii and K_ij integrate the same error.
    """
    parts = [_observer_form(tuple(row)) for row in rows]
    if len(parts) == 1:
        return parts[0]
    system = StateSpace(
        block_diag(*(part.A for part in parts)),
        np.vstack([part.B for part in parts]),
        block_diag(*(part.C for part in parts)),
        np.vstack([part.D for part in parts]),
    )
    seen: tuple[complex, ...] = ()
    for row in rows:
        shared, _, new = match(seen, common_poles(row))
        seen += new
        for pole in shared:
            if pole.imag > -SAME_ROOT:
                system = _without_unreachable_mode(system, pole)
    return system


@lru_cache(maxsize=4096)
def _observer_form(row: tuple[TransferFunction, ...]) -> StateSpace:
    poles = common_poles(row)
    order, den = len(poles), polynomial(poles)
    nums = np.zeros((order + 1, len(row)))
    for column, entry in zip(nums.T, row, strict=True):
        if entry:
            column[entry.relative_degree :] = entry.gain * polynomial(
                entry.zeros + match(poles, entry.poles)[1]
            )
    A = np.eye(order, k=1)
    A[:, :1] = -den[1:, None]
    B = nums[1:] - np.outer(den[1:], nums[0])
    # States in the units of the first input make the test for hidden modes blind to the outputs' units.
    scale = next((size for size in np.linalg.norm(B, axis=0) if size), 1.0)
    return StateSpace(A, B / scale, scale * np.eye(1, order), nums[:1])


def _without_unreachable_mode(system: StateSpace, pole: complex) -> StateSpace:
    """The Popov–Belevitch–Hautus test at a known pole, and the system less the mode that fails it."""
    A, B, C, D = system
    sizes = np.linalg.norm(B, axis=0)
    is_real = abs(pole.imag) < SAME_ROOT
    pencil = np.hstack(
        [A - (pole.real if is_real else pole) * np.eye(len(A)), B[:, sizes > 0] / sizes[sizes > 0]]
    )
    left, singular_values, _ = np.linalg.svd(pencil)
    if singular_values[-1] > 1e-10:
        return system
    hidden = left[:, -1]
    kept = null_space(np.array([hidden.real] if is_real else [hidden.real, hidden.imag]))
    return StateSpace(kept.T @ A @ kept, kept.T @ B, C @ kept, D)
