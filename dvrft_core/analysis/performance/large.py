"""A loop of many nodes, whose matrices are too large to invert at each frequency. It is simulated instead."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from dvrft_core.analysis.performance.loop import Findings, Loop, NodeResponses
from dvrft_core.analysis.performance.steps import has_died, power_of_two, total_iae
from dvrft_core.arrays import Array
from dvrft_core.lti import ONE
from dvrft_core.lti.filtering import apply
from dvrft_core.lti.minimal import largest_entries
from dvrft_core.lti.norms.estimated import estimated_hinf
from dvrft_core.lti.statespace import DENSE_SPEED, StateSpace, fastest
from dvrft_core.lti.sweep import UnresolvedError

_MOST_PRODUCTS, _MOST_EVER = 2e8, 3e10
"""With a sparse matrix's entries: as many as are planned for, and as many as make a response end."""
_DENSE_UP_TO = 1000
"""The states up to which a dense loop's steps are followed at every node, which takes some seconds."""
_NODES_OF_MANY = 16
"""Where not all can be examined, so many are enough to show the worst."""
_MOST_SAMPLES = 2**15
"""It bounds the time and the memory of a simulated response."""
_STRAIGHT = 2e-3
"""A second difference under this share of a response's size lets the stride double."""


def affordable_nodes(loop: Loop, models: int) -> int:
    """How many nodes' steps to simulate on this many such loops. Short of all, a few do."""
    samples, (A, _, C, _) = _samples(loop), fastest(loop.system)
    if samples > _MOST_SAMPLES:
        return 0
    if not sparse.issparse(A) and models * len(A) ** 3 <= _DENSE_UP_TO**3:
        return loop.count
    nodes = int(_MOST_PRODUCTS / (2 * samples * _products(A, C) * models))
    return nodes if nodes >= loop.count else min(nodes, _NODES_OF_MANY)


def examine_large(loop: Loop, nodes: Sequence[str]) -> Findings:
    """The whole loop's IAE needs the steps of every node."""
    count, Ms = loop.count, None
    A, B, C, D = fastest(loop.system)
    with suppress(UnresolvedError):
        Ms = estimated_hinf(StateSpace(A, B[:, :count], C[:count], D[:count, :count]), loop.radius)
    if not nodes:
        return Findings(Ms)
    places = np.array([loop.plant.nodes.index(i) for i in nodes])
    loads = sorted({k for i in nodes for k in loop.own_loads(i)})
    # A step in each node's set point, one added to its input, and one in each of those disturbances.
    columns, which = np.unique([*places, *count + places, *loop.load_columns[loads]], return_inverse=True)
    setpoints, inputs, loaded = np.split(which, [len(nodes), 2 * len(nodes)])
    is_own = np.array([np.isin(loads, loop.own_loads(i)) for i in nodes])

    def own_signals(outputs: Array) -> Array:
        """Each node's own e and u, for its three steps."""
        rows = np.array([places, count + places])
        summed = (outputs[:, loaded][rows] * is_own).sum(axis=2)
        return np.array([outputs[rows, setpoints], outputs[rows, inputs], summed])

    # The states' distance from where they end dies away freely.
    states, steady = loop.steady_state(columns)
    times, own, areas, peaks = list[int](), list[Array](), np.zeros((count, len(columns))), abs(steady)
    end = _samples(loop)
    for time, weight, outputs in _free_response(A, C, -states):
        times.append(time)
        own.append(own_signals(outputs))
        areas += weight * abs(outputs[:count])
        np.maximum(peaks, abs(outputs + steady), out=peaks)
        if time >= end:
            if _has_died(np.array(times, float), np.array(own)):
                break
            end *= 2
        if end > 4 * _samples(loop) or len(times) * len(columns) * _products(A, C) > _MOST_EVER:
            return Findings(Ms)

    setpoint_iae, load_iae = (
        total_iae(areas[:, k], peaks[:count, k], steady[:count, k]) if len(nodes) == count else None
        for k in (setpoints, loaded)
    )
    signals, final = np.array(own), own_signals(steady)
    found = {i: _responses(loop, i, times, signals[..., k], final[..., k]) for k, i in enumerate(nodes)}
    return Findings(Ms, setpoint_iae, load_iae, found, loop.propagation(loads, peaks[:, loaded]))


def _free_response(A: Any, C: Any, states: Array) -> Iterator[tuple[int, float, Array]]:
    """Times, the samples that each stands for, and the outputs then.

    A dense A costs the same as its powers, so its stride doubles wherever all the states run nearly straight.
    """
    time, stride, last_stride, recent, largest = 0, 1, 1, list[Array](), np.full(len(states), 1e-300)
    while True:
        recent = [*recent[-2:], states]
        if not sparse.issparse(A) and len(recent) == 3 and time % (8 * stride) == 0:
            # Each state is held against its own past, since their units differ.
            units = (largest := np.maximum(largest, abs(states).max(axis=1)))[:, None]
            bend, size = (abs(x / units).max(axis=0) for x in (recent[0] - 2 * recent[1] + states, states))
            if np.all(bend <= _STRAIGHT * (size + _STRAIGHT * size.max() + 1e-5)):
                A, stride, recent = A @ A, 2 * stride, [states]
        yield time, (last_stride + stride) / 2, C @ states
        time, last_stride, states = time + stride, stride, A @ states


def _has_died(times: Array, transient: Array) -> bool:
    """Each signal is held against its own peak, since their units differ."""
    return has_died(times, transient / largest_entries(transient, axis=0))


def _products(A: Any, C: Any) -> float:
    """What one step of one response costs."""
    return sum(x.nnz if sparse.issparse(x) else x.size / DENSE_SPEED for x in (A, C))


def _samples(loop: Loop) -> int:
    return int(16 * loop.memory) + 32


def _responses(loop: Loop, node: str, times: Sequence[int], transient: Array, final: Array) -> NodeResponses:
    """From the node's own e and u for each of its three steps: their distance from the end, and that end."""
    F = loop.controller.filters.get(node, ONE)
    every = np.arange(times[-1] + 2 + min(4 * F.settling_samples, _MOST_SAMPLES), dtype=float)
    e, u, _, at_input, e_load, u_load = (
        np.interp(every, times, x, right=0.0) + end
        for x, end in zip(transient.reshape(-1, 6).T, final.ravel(), strict=True)
    )
    S = np.fft.rfft(np.diff(1 + at_input, prepend=0), power_of_two(8 * times[-1] + 2000))
    own = np.transpose([apply(F, 1 - e), apply(F, u), -e_load, u_load])
    last = np.array([F(1.0).real * (1 - e[-1]), F(1.0).real * u[-1], *own[-1, 2:]])
    steps = loop.steps(node, every, own, last) if _has_died(every, own - last) else ()
    return NodeResponses(np.linspace(0, np.pi, len(S)), S, steps)
