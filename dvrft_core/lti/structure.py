"""What the zero entries of a system's matrices tell: which signal can reach which, and how soon."""

import numpy as np
from scipy import sparse

from dvrft_core.arrays import Array
from dvrft_core.lti.statespace import StateSpace


def delays_to_outputs(system: StateSpace, inputs: int) -> Array:
    """The samples until any of the first so many inputs can reach each output. It may be infinite."""
    graph = _signal_flow(system)
    steps = _steps(graph, system.order + np.arange(inputs)).min(axis=0)
    return steps[-system.C.shape[0] :] - 1


def coupled_nodes(system: StateSpace) -> np.ndarray:
    """For each pair of nodes, whether one acts directly on the other. Node k has input k and output k.

    A state belongs to the node whose input and output it lies closest between. A wall between two rooms
    belongs to both, and a disturbance's own dynamics to none.
    """
    order, count, graph = system.order, len(system.C), _signal_flow(system)
    inputs = order + np.arange(count)
    from_input, to_output = _steps(graph, inputs)[:, :order], _steps(graph.T, inputs + count)[:, :order]
    # A state that passes a signal on downstream is on no node's own path, so it goes to the nearest ends.
    length = np.minimum(from_input, order + 1) + np.minimum(to_output, order + 1)
    takes_part = np.isfinite(from_input).any(axis=0) & np.isfinite(to_output).any(axis=0)
    owners = np.hstack([(length == length.min(axis=0)) & takes_part, *[np.eye(count, dtype=bool)] * 2])
    owns = sparse.csr_array(owners)
    acts = (owns @ graph @ owns.T).toarray()
    return (acts | acts.T) & ~np.eye(count, dtype=bool)


def _signal_flow(system: StateSpace) -> sparse.csr_array:
    """Entry (a, b) says that a acts on b. The states come first, then the inputs, then the outputs."""
    A, B, C, D = (sparse.csr_array(matrix != 0).T for matrix in system)
    inputs, outputs = (sparse.csr_array((count, count), dtype=bool) for count in D.shape)
    return sparse.bmat([[A, None, C], [B, inputs, D], [None, None, outputs]], format="csr")


def _steps(graph: sparse.sparray, starts: np.ndarray) -> Array:
    from scipy.sparse.csgraph import shortest_path  # Few nodes need it.

    return shortest_path(sparse.csr_matrix(graph), unweighted=True, indices=starts)
