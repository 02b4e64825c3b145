"""A network in continuous time, sampled as a whole: only its inputs are held. Time counts samples.

A dead time behind a held input splits the sample into pieces, and each piece is one matrix exponential, so
that is exact. An output that arrives late is not held, and what is on its way is no finite state. It is
carried as a polynomial in each of a few windows of the sample, the one nearest to it in least squares. The
polynomials are refined until the plant no longer changes.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from math import floor
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.linalg import block_diag

from dvrft_core.arrays import Array
from dvrft_core.limits import MAX_STATES
from dvrft_core.loop.plant import PlantModel, StateSpacePlant, input_ports
from dvrft_core.lti import TransferFunction
from dvrft_core.lti.realise import realise
from dvrft_core.lti.sampling import exponential
from dvrft_core.lti.statespace import StateSpace, dense
from dvrft_core.lti.wiring import Block, Port, connect, ports

_REFINEMENTS = ((2, 0), (3, 0), (4, 0), (6, 0), (6, 1), (8, 2), (6, 5), (6, 8))
"""The coefficients of each polynomial, and the count of dead times through which a kink is followed."""
_EXACT, _CLOSE, _FEW_STATES = 1e-8, 1e-4, 150
"""Refining stops once it changes the plant by the first or, where it would take more states, the second."""
_FREQUENCIES = np.geomspace(np.pi * 1e-5, np.pi, 41)


class Arrival(NamedTuple):
    """A u, a d or a y, after a dead time."""

    source: Port
    dead_time: float = 0.0


Equations = Mapping[str, Mapping[Arrival, TransferFunction]]
"""Each node's y as a sum of arrivals, each through a function of x = 1 + s·Ts."""


class Part(NamedTuple):
    """dx/dt = A·x + B·arrivals, and the y of these nodes."""

    system: StateSpace
    arrivals: Sequence[Arrival]
    nodes: Sequence[str]


Windows = Mapping[Port, Sequence[float]]
"""For each y that arrives late, the edges of its windows, from 0 to 1."""


def sampled_system(nodes: tuple[str, ...], loads: dict[str, Port], system: StateSpace) -> StateSpacePlant:
    """Of a continuous system with the inputs and outputs of a `PlantModel`."""
    arrivals = list(map(Arrival, input_ports(nodes, loads)))
    return _sampled(nodes, loads, [Part(system, arrivals, nodes)], {}, 1)


def sampled_network(equations: Equations, loads: dict[str, Port]) -> tuple[StateSpacePlant, float]:
    """The plant, and about how far its frequency response is from the true one, as a share."""
    nodes, parts = tuple(equations), _parts(equations)
    if not _windows(equations, 0):
        return _sampled(nodes, loads, parts, {}, 1), 0.0
    plant, response, error = None, np.empty(0), 1.0
    for size, depth in _REFINEMENTS:
        windows = _windows(equations, depth)
        if plant and size * sum(len(edges) - 1 for edges in windows.values()) > MAX_STATES:
            break
        finer = _sampled(nodes, loads, parts, windows, size)
        coarser, response = response, on_grid(finer)
        if plant:
            error = relative_difference(coarser, response)
            if error < _EXACT or (error < _CLOSE and finer.system.order > _FEW_STATES):
                break
        plant = finer
    assert plant is not None
    return plant, error


def on_grid(plant: PlantModel) -> np.ndarray:
    with np.errstate(all="ignore"):
        return plant.response(np.exp(1j * _FREQUENCIES))


def relative_difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The most by which an output's response `on_grid` differs, over its size from a decade lower upwards."""
    sizes = np.maximum.accumulate(np.linalg.norm(ours, axis=2)[::-1])[::-1]
    decade_lower = np.searchsorted(_FREQUENCIES, _FREQUENCIES / 10)
    return float(np.nanmax(np.linalg.norm(ours - theirs, axis=2) / sizes[decade_lower]))


def _parts(equations: Equations) -> list[Part]:
    """Nodes that act on each other without dead time form one part."""
    from scipy.sparse.csgraph import connected_components  # Few runs need it.

    def is_inside(arrival: Arrival) -> bool:
        return arrival.source.kind == "y" and not arrival.dead_time

    index = {i: k for k, i in enumerate(equations)}
    joined = sparse.lil_array((len(index),) * 2)
    for i, terms in equations.items():
        for arrival in filter(is_inside, terms):
            joined[index[i], index[arrival.source.node]] = 1
    count, labels = connected_components(joined, directed=False)

    def port(arrival: Arrival) -> Port:
        return arrival.source if is_inside(arrival) else Port("arrival", repr(arrival))

    parts = []
    for label in range(count):
        rows = {i: terms for i, terms in equations.items() if labels[index[i]] == label}
        arrivals = list(dict.fromkeys(a for terms in rows.values() for a in terms if not is_inside(a)))
        blocks = [
            Block(realise([list(terms.values())]), list(map(port, terms)), [Port("y", i)])
            for i, terms in rows.items()
        ]
        in_x = dense(connect(blocks, list(map(port, arrivals)), ports("y", rows)))
        parts.append(Part(in_x._replace(A=in_x.A - np.eye(in_x.order)), arrivals, list(rows)))
    return parts


def _windows(equations: Equations, depth: int) -> Windows:
    """A y has a kink where a held input arrives, and a milder one where another's kink does."""
    late = (a.source for terms in equations.values() for a in terms if a.source.kind == "y" and a.dead_time)
    senders, edges = dict.fromkeys(late), dict[Port, Sequence[float]]()
    for _ in range(depth + 1):
        edges = {
            y: _edges(
                edge + arrival.dead_time
                for arrival in equations[y.node]
                for edge in edges.get(arrival.source, () if arrival.source.kind == "y" else (0,))
            )
            for y in senders
        }
    return edges


def _edges(times: Iterable[float]) -> list[float]:
    """From 0 to 1, by way of the places that these times have within their samples."""
    return sorted({0.0, 1.0, *(round(time % 1, 9) for time in times)})


_Coefficient = tuple[Port, int, int]
"""A signal, one of its windows, and a degree. A held signal has one of each."""


def _sampled(
    nodes: tuple[str, ...], loads: dict[str, Port], parts: Sequence[Part], windows: Windows, size: int
) -> StateSpacePlant:
    systems, taps, outputs = zip(*(_sampled_part(part, windows, size) for part in parts), strict=True)
    inner = [(y, w, k) for y, edges in windows.items() for w in range(len(edges) - 1) for k in range(size)]
    sources = {
        key: k for k, key in enumerate([*((port, 0, 0) for port in input_ports(nodes, loads)), *inner])
    }
    row = {key: k for k, key in enumerate(key for own in outputs for key in own)}
    rows = [row[key] for key in (*nodes, *inner)]
    A, B, C, D = (block_diag(*matrices) for matrices in zip(*systems, strict=True))
    # Taps that several parts share become one, and every input has one, whether it is used or not.
    used = [(sources[source], lag) for own in taps for source, lag in own]
    kept = {
        tap: k for k, tap in enumerate(sorted({*used, *((k, 0) for k in range(len(sources) - len(inner)))}))
    }
    gather = sparse.eye_array(len(kept), format="csr")[[kept[tap] for tap in used]]
    return StateSpacePlant(nodes, loads, StateSpace(A, B @ gather, C[rows], D[rows] @ gather), tuple(kept))


def _sampled_part(
    part: Part, windows: Windows, size: int
) -> tuple[StateSpace, list[tuple[_Coefficient, int]], list[str | _Coefficient]]:
    """The part over one sample; the coefficient and the lag of each input; the name of each output."""
    order, senders = part.system.order, [y for y in ports("y", part.nodes) if y in windows]
    sizes = [size if arrival.source.kind == "y" else 1 for arrival in part.arrivals]
    jumps = [edge + a.dead_time for a in part.arrivals for edge in windows.get(a.source, (0,))]
    pieces = list(pairwise(_edges([*jumps, *(edge for y in senders for edge in windows[y])])))

    # In each piece, every arrival is a stretch of one window of its source, some samples back.
    taps: dict[tuple[_Coefficient, int], int] = {}
    stretches = []
    for start, end in pieces:
        columns, restrictions = [], []
        for (source, dead_time), count in zip(part.arrivals, sizes, strict=True):
            lag = -floor((start + end) / 2 - dead_time)
            shift, edges = lag - dead_time, windows.get(source, (0.0, 1.0))
            window, restriction, _ = _stretch(edges, start + shift, end + shift, count)
            columns += [taps.setdefault(((source, window, k), lag), len(taps)) for k in range(count)]
            restrictions.append(restriction.T)
        stretches.append((order + np.array(columns), block_diag(*restrictions)))

    # From here on, each matrix gives a quantity in terms of the first state and the taps.
    state = np.eye(order, order + len(taps))
    sent = {y: np.zeros((len(windows[y]) - 1, size, state.shape[1])) for y in senders}
    at_start = block_diag(*(_legendre(0.0, count) for count in sizes))
    A, B, C, D = part.system
    system = StateSpace(A, B @ at_start, C, D @ at_start)
    for (start, end), (columns, restriction) in zip(pieces, stretches, strict=True):
        arriving = restriction @ sparse.eye_array(state.shape[1], format="csr")[columns]
        if not start:
            outputs = system.C @ state + system.D @ arriving
        step = _piece(system, end - start, sizes, [part.nodes.index(y.node) for y in senders], size)
        state, moments = np.split(step @ np.vstack([state, arriving]), [order])
        for y, own in zip(senders, moments.reshape(len(senders), size, state.shape[1]), strict=True):
            window, restriction, share = _stretch(windows[y], start, end, size)
            sent[y][window] += share * restriction @ own

    whole = np.vstack([state, outputs, *(np.vstack(list(own)) for own in sent.values())])
    names = [(y, *place) for y, own in sent.items() for place in np.ndindex(own.shape[:2])]
    return StateSpace.of(whole, order), list(taps), [*part.nodes, *names]  # type: ignore[list-item]


def _piece(system: StateSpace, length: float, sizes: Sequence[int], senders: list[int], size: int) -> Array:
    """From the state and the arrivals' coefficients to the later state and the senders' coefficients.

    With φ' = Λ·φ for the polynomials, an arrival φ(t)ᵀ·c is φ(0)ᵀ·c(t) with c' = Λᵀ·c, and a sender's
    coefficients ∫φ·y dt are the end of m' = −Λ·m + φ(1)·y. So one exponential gives them all.
    """
    A, B, C, D = system
    order, given = len(A), sum(B.shape)
    generator = block_diag(
        length * A, *(_derivative(count).T for count in sizes), *[-_derivative(size)] * len(senders)
    )
    generator[:order, order:given] = length * B
    generator[given:, :given] = np.kron(np.hstack([C, D])[senders], _legendre(1.0, size).T)
    step = np.delete(exponential(generator)[:, :given], slice(order, given), axis=0)
    # The far nodes of a large network leave entries whose products underflow, which is slow.
    return np.where(abs(step) < 1e-100, 0.0, step)


def _stretch(edges: Sequence[float], start: float, end: float, size: int) -> tuple[int, np.ndarray, float]:
    """The window that holds this stretch, its polynomials in terms of the stretch's, and their share."""
    window = int(np.searchsorted(edges[1:-1], (start + end) / 2))
    first, last = (np.array([start, end]) - edges[window]) / (edges[window + 1] - edges[window])
    points = (1 - np.cos(np.linspace(0, np.pi, size))) / 2
    restriction = np.linalg.solve(_legendre(points, size), _legendre(first + (last - first) * points, size))
    return window, restriction.T, last - first


def _legendre(t: float | Array, size: int) -> np.ndarray:
    """φ(t)ᵀ, a row for each t: Legendre's polynomials, orthonormal on [0, 1]."""
    return legendre.legvander(2 * t - 1, size - 1) * np.sqrt(2 * np.arange(size) + 1)


@cache
def _derivative(size: int) -> Array:
    """Λ. The derivative of each polynomial holds every second one below it."""
    row, column = np.indices((size, size))
    return 2 * np.sqrt((2 * row + 1) * (2 * column + 1)) * ((row > column) & ((row - column) % 2 == 1))
