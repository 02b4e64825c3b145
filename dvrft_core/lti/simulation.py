"""A system in state space, stepped in time."""

from collections.abc import Iterable, Iterator
from itertools import count, islice, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from dvrft_core.arrays import Array
from dvrft_core.lti.statespace import StateSpace, dense, fastest_form

_DIED_AWAY = 1e-4
"""Of a state's peak. The energy that is left out goes with its square."""


def simulate(system: StateSpace, inputs: Array) -> Array:
    """The outputs from rest, a row for each sample. Where the system diverges they are not finite."""
    A, B, C, D = system
    with np.errstate(all="ignore"):
        if sparse.issparse(A):
            return np.array(list(islice(stepped(system, inputs), len(inputs))))
        states = np.zeros((len(inputs) + 1, system.order))
        states[1:] = (B @ inputs.T).T
        step = A.dot
        for state, next_state in pairwise(states[1:]):
            next_state += step(state)
        return (C @ states[:-1].T + D @ inputs.T).T


def stepped(system: StateSpace, inputs: Iterable[Array]) -> Iterator[Array]:
    """The outputs from rest, sample by sample: under the inputs, and then freely until they have died away.

    An input may have a column for each of several runs. Only the present state is kept, since a long dead
    time has thousands.
    """
    step, order, state = _side_by_side(system).dot, system.order, None
    for u in inputs:
        both = step(np.concatenate([np.zeros((order, *u.shape[1:])) if state is None else state, u]))
        state = both[:order]
        yield both[order:].copy()  # A view would keep the whole state alive.
    assert state is not None
    A, C = fastest_form(system.A), fastest_form(system.C)
    largest = np.zeros(len(state))
    for t in count():
        yield C @ state
        if t % 8 == 0:
            # Each state is held against its own past, since their units differ.
            sizes = abs(state).max(axis=tuple(range(1, state.ndim)), initial=0.0)
            if np.all(sizes <= _DIED_AWAY * np.maximum(largest, sizes, out=largest)):
                return
        state = A @ state


def _side_by_side(system: StateSpace) -> Any:
    """[A B; C D]. Sparse, it keeps an overflow from the outputs that it does not reach."""
    if not sparse.issparse(system.A):
        A, B, C, D = dense(system)
        return np.block([[A, B], [C, D]])
    A, B, C, D = map(sparse.csr_array, system)
    return sparse.bmat([[A, B], [C, D]], format="csr")
