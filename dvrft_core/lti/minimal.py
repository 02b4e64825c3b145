"""Removing the modes that no input reaches."""

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from dvrft_core.arrays import Array
from dvrft_core.lti.statespace import StateSpace, as_array, compact, delay_states

_GAIN_OF_ONE = 1e-7
"""How far rounded slow poles may leave a loop's steady-state gain from 1."""


def dependencies(rows: np.ndarray, tolerance: float = 1e-9) -> np.ndarray:
    """The combinations of these rows that vanish, whatever the units of the rows and the columns."""
    weights = np.ones(len(rows))
    for _ in range(2):
        sizes = largest_entries(rows, axis=1)
        rows, weights = rows / sizes[:, None], weights / sizes
        rows = rows / largest_entries(rows, axis=0)
    left, singular_values, _ = np.linalg.svd(rows)
    combinations = left[:, np.sum(singular_values > tolerance) :].conj().T
    return combinations * (abs(combinations) > 1e-14) * weights


def restricted(system: StateSpace, constraints: Array, dropped: np.ndarray | None = None) -> StateSpace:
    """The system within constraints·x = 0, which must hold at all times.

    For each constraint one state is dropped, and found from the others. Those keep their meaning and scale.
    """
    if not len(constraints):
        return system
    A, B, C, D = system
    if dropped is None:
        dropped = _pivots(constraints * _state_sizes(system))
    kept = np.ones(system.order, bool)
    kept[dropped] = False
    constraints = constraints / largest_entries(constraints, axis=1)[:, None]
    found = -np.linalg.solve(constraints[:, dropped], constraints[:, kept])
    A = A[kept]
    A = A[:, kept] + A[:, dropped] @ (found if isinstance(A, np.ndarray) else sparse.csr_array(found))
    system = StateSpace(A, B[kept], C[:, kept] + C[:, dropped] @ found, D)
    return system if isinstance(A, np.ndarray) else compact(system)


def without_idle_integrators(system: StateSpace) -> StateSpace:
    """Less the modes at 1 that no input reaches. For each, the first state that takes part is dropped."""
    from scipy.sparse.linalg import spsolve_triangular  # Few nodes need it.

    is_delay = delay_states(system)
    core, lines = np.flatnonzero(~is_delay), np.flatnonzero(is_delay)
    step = sparse.csr_array(system.A) - sparse.eye_array(system.order, format="csr")
    # At q = 1 a delay line passes its input unchanged, so its states' weights follow from the others'.
    spread = np.zeros((len(core), system.order))
    spread[:, core] = np.eye(len(core))
    if len(lines):
        passing = sparse.csr_matrix(-step[lines][:, lines].T)
        spread[:, lines] = spsolve_triangular(passing, step[core][:, lines].toarray().T).T
    change, terms = (spread @ step)[:, core], (abs(spread) @ abs(step))[:, core]
    change[abs(change) < _GAIN_OF_ONE * terms] = 0.0
    idle = dependencies(np.hstack([change, as_array(system.B)[core]]), _GAIN_OF_ONE)[:1]
    if not len(idle):
        return system
    return without_idle_integrators(restricted(system, idle @ spread, core[np.flatnonzero(idle[0])[:1]]))


def _pivots(rows: Array) -> np.ndarray:
    """A column for each row, such that those columns are far from dependent."""
    if len(rows) == 1:
        return abs(rows).argmax(axis=1)
    return qr(rows / largest_entries(rows, axis=1)[:, None], mode="r", pivoting=True)[1][: len(rows)]


def _state_sizes(system: StateSpace) -> Array:
    """About how far the inputs move each output's states, so that the outputs' units do not matter."""
    heads = np.flatnonzero(system.C.any(axis=0)).tolist()
    inputs = abs(system.B) / largest_entries(system.B, axis=0)
    sizes = np.ones(system.order)
    for start, end in zip(heads, [*heads[1:], system.order], strict=True):
        sizes[start:end] = inputs[start:end].max() or 1.0
    return sizes


def largest_entries(matrix: np.ndarray, axis: int) -> Array:
    """Their sizes along an axis, with 1 for none, so that they can be divided by."""
    largest = np.maximum.reduce(abs(matrix), axis, initial=0.0)
    return largest + (largest == 0)
