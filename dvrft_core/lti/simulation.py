"""A system in state space, stepped in time."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from dvrft_core.arrays import Array
from dvrft_core.lti.statespace import StateSpace


def simulate(system: StateSpace, inputs: Array) -> Array:
    """The outputs from rest, a row for each sample. Where the system diverges they are not finite."""
    A, B, C, D = system
    if sparse.issparse(A):
        return _simulate_sparse(system, inputs)
    states = np.zeros((len(inputs) + 1, system.order))
    states[1:] = (B @ inputs.T).T
    step = A.dot
    with np.errstate(all="ignore"):
        for state, next_state in pairwise(states[1:]):
            next_state += step(state)
        return (C @ states[:-1].T + D @ inputs.T).T


def _simulate_sparse(system: StateSpace, inputs: Array) -> Array:
    """Keeping only the present state, since a long dead time has thousands."""
    A, B, C, D = map(sparse.csr_array, system)
    step, order = sparse.bmat([[A, B], [C, D]], format="csr").dot, system.order
    vector, outputs = np.zeros(order + B.shape[1]), np.empty((len(inputs), C.shape[0]))
    for t, u in enumerate(inputs):
        vector[order:] = u
        next_state = step(vector)
        vector[:order], outputs[t] = next_state[:order], next_state[order:]
    return outputs
