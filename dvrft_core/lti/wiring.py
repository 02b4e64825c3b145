"""State-space blocks joined by named signals into one system: dense while small, sparse when large."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dvrft_core.errors import InputError
from dvrft_core.lti.statespace import DENSE_UP_TO, StateSpace, as_array

_ALL_DENSE, _LONGEST_FEEDTHROUGH = 150, 12
"""Up to this size dense matrices are the quicker. A longer chain of feedthroughs is solved as a loop."""


class Port(NamedTuple):
    """A signal's name: its kind (such as u, y, o or p), its node and, on a link, the node that it goes to."""

    kind: str
    node: str
    to: str = ""

    def __str__(self) -> str:
        return f"{self.kind}[{self.node}->{self.to}]" if self.to else f"{self.kind}[{self.node}]"


def ports(kind: str, nodes: Iterable[str]) -> list[Port]:
    return [Port(kind, node) for node in nodes]


@dataclass(frozen=True, eq=False)
class Block:
    """A system that reads the signals named in `inputs` and adds to those named in `outputs`."""

    system: StateSpace
    inputs: Sequence[Port]
    outputs: Sequence[Port]

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, columns and values of the non-zero entries of [A B; C D]."""
        A, B, C, D = self.system
        if sparse.issparse(A):
            return sparse.find(sparse.bmat([[A, B], [sparse.coo_array(C), D]]))
        matrix = self.system.whole
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]


def difference(result: str, first: str, second: str, node: str) -> Block:
    """result = first − second, for signals of these kinds at one node."""
    system = StateSpace(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((1, 0)), np.array([[1.0, -1.0]]))
    return Block(system, [Port(first, node), Port(second, node)], [Port(result, node)])


def connect(blocks: Iterable[Block], inputs: Sequence[Port], outputs: Sequence[Port]) -> StateSpace:
    """The system from outside additions to the signals `inputs` to the signals `outputs`.

    No state is dropped.
    """
    blocks = list(blocks)
    order = sum(block.system.order for block in blocks)
    index: dict[Port, int] = {}

    def positions(names: Sequence[Port]) -> list[int]:
        return [index.setdefault(name, order + len(index)) for name in names]

    fed, read = np.array(positions(inputs), int) - order, np.array(positions(outputs), int) - order
    row_places, column_places, start = [], [], 0
    for block in blocks:
        states = range(start, start := start + block.system.order)
        row_places.append([*states, *positions(block.outputs)])
        column_places.append([*states, *positions(block.inputs)])
    rows, columns, values = zip(*(block.entries for block in blocks), strict=True)
    size = order + len(index)
    whole = sparse.coo_array(
        (np.concatenate(values), (_looked_up(rows, row_places), _looked_up(columns, column_places))),
        (size, size),
    )
    whole = whole.toarray() if size <= _ALL_DENSE else whole.tocsr()

    # x⁺ = A·x + B·s and s = C·x + D·s + E·(what is fed in); eliminate the signals s.
    A, B, C, D = StateSpace.of(whole, order)
    if size <= DENSE_UP_TO:  # B and D may stay sparse, since each signal feeds only a few others.
        A, C, E = as_array(A), as_array(C), np.equal.outer(np.arange(len(index)), fed).astype(float)
    else:
        E = sparse.eye_array(len(index), format="csr")[:, fed]
    from_state, from_input = _signals(D, [C, E])
    return StateSpace(A + B @ from_state, B @ from_input, from_state[read], from_input[read])


def _looked_up(indices: Sequence[np.ndarray], tables: Sequence[list[int]]) -> np.ndarray:
    """Each table's entries at its indices, end to end. One look-up is far faster than one for each block."""
    starts = np.cumsum([0, *map(len, tables)])[:-1]
    joined = np.fromiter(chain.from_iterable(tables), int)
    return joined[np.concatenate(indices) + np.repeat(starts, list(map(len, indices)))]


def _signals(D: Any, sources: list[Any]) -> list[Any]:
    """(I − D)⁻¹ times each. Without an algebraic loop its series ends, which is exact and keeps it sparse."""
    pattern, reached, signals = D != 0, np.ones(D.shape[0], bool), sources
    for _ in range(_LONGEST_FEEDTHROUGH):
        if not (reached := pattern @ reached).any():
            return signals
        signals = [source + D @ signal for source, signal in zip(sources, signals, strict=True)]
    loop = np.eye(D.shape[0]) - as_array(D)
    if abs(np.linalg.eigvals(loop)).min() < 1e-10:
        raise InputError(
            "the network is not well posed: direct feedthrough round a cycle has a gain of exactly 1, so its "
            "signals are not determined; give one transfer function on that cycle a delay or another gain"
        )
    from scipy.sparse.csgraph import shortest_path  # Few nodes need it.

    # Rounding must not pass for a feedthrough where no path leads.
    inverse = np.linalg.inv(loop) * np.isfinite(shortest_path(sparse.csr_array(pattern), unweighted=True))
    return [(sparse.csr_array(inverse) if sparse.issparse(x) else inverse) @ x for x in sources]
