"""A loop of a few nodes, from its frequency response. Dead times and slow poles cost little here."""

from collections.abc import Sequence

import numpy as np

from dvrft_core.analysis.frequency import controller_response, sensitivity
from dvrft_core.analysis.performance.loop import Findings, Loop, NodeResponses
from dvrft_core.analysis.performance.loop_margins import refined
from dvrft_core.analysis.performance.steps import area, power_of_two, total_iae, transients
from dvrft_core.arrays import Array
from dvrft_core.loop.links import only_delayed
from dvrft_core.lti import ONE
from dvrft_core.lti.minimal import largest_entries
from dvrft_core.lti.norms.swept import peak_gain
from dvrft_core.lti.sweep import Condensed, UnresolvedError

_MOST_ENTRIES = 2**16
"""Of the matrices on one contour."""


def examine_small(loop: Loop, nodes: Sequence[str]) -> Findings:
    """Raises UnresolvedError if the loop's poles cannot be resolved."""
    count, names = loop.count, loop.plant.nodes
    steady = loop.steady_state(np.arange(len(loop.units)))[1]

    def on_circle(frequencies: Array, at_input: bool) -> np.ndarray:
        """The sensitivity at the plant's outputs or inputs. Integrators leave 0 to the steady state."""
        flat, side = frequencies.ravel(), slice(count, 2 * count) if at_input else slice(count)
        P, K = _plant_and_controller(loop, np.exp(1j * np.where(flat, flat, 1.0)))
        S = sensitivity(K, P[..., :count]) if at_input else sensitivity(P[..., :count], K)
        S[flat == 0] = steady[side, side] + at_input * np.eye(count)
        if not np.isfinite(S).all():
            raise UnresolvedError
        return S.reshape(*frequencies.shape, count, count)

    def own_sensitivities(frequencies: Array) -> np.ndarray:
        return _diagonal(on_circle(frequencies, at_input=True))

    grid = _frequencies(loop)
    Ms = peak_gain(
        lambda frequencies: on_circle(frequencies, False), grid[1:-1], on_circle(grid[1:-1], False)
    )
    own = {}
    if nodes:
        frequencies, S = refined(own_sensitivities, grid, own_sensitivities(grid))
        own = {i: NodeResponses(frequencies, S[:, names.index(i)], ()) for i in nodes}

    final = _stepped(loop, steady[None], np.ones(1))[0].real
    if not (found := _transients(loop, final, np.exp(1j * grid[1:-1:8]))):
        return Findings(Ms, nodes=own)
    times, values = found
    areas, peaks = area(times, values[:, :count]), abs(values + final).max(axis=0)
    setpoint_iae, load_iae = (
        total_iae(areas[:, steps], peaks[:count, steps], final[:count, steps])
        for steps in (slice(count), slice(count, None))
    )
    for i, responses in own.items():
        own[i] = responses._replace(
            steps=loop.steps(i, times, _own(loop, i, values + final), _own(loop, i, final))
        )
    propagation = loop.propagation(range(len(loop.plant.loads)), peaks[: 2 * count, count:])
    return Findings(Ms, setpoint_iae, load_iae, own, propagation)


def _frequencies(loop: Loop) -> Array:
    """From 0 to π, passing no pole of the closed loop unseen."""
    sweep = Condensed(loop.system).sweep(0.0)
    if sweep.outside != 0:
        raise UnresolvedError
    grid = sweep.panels.frequencies[:, :-1].ravel()
    # Far below the slowest pole nothing happens, and the integrators' gains swamp the digits.
    return np.concatenate([[0.0], grid[grid > 1e-3 / loop.memory], [np.pi * (1 - 1e-6), np.pi]])


def _transients(loop: Loop, final: Array, points: np.ndarray) -> tuple[Array, Array] | None:
    """Rounding is judged against 1, so each step's y and u are divided by their size at these points."""
    count, values = loop.count, _stepped(loop, _closed(loop, points), points)
    # A resonance makes a response long, not large.
    values /= np.maximum(abs(values[:, :count, :count]).max(axis=(1, 2), keepdims=True), 1)
    y, u = (
        largest_entries(values[:, rows].reshape(-1, final.shape[1]), 0)
        for rows in (slice(count), slice(count, -1))
    )
    sizes = np.vstack([np.tile(y, (count, 1)), np.tile(u, (count, 1)), y])
    # Of another node's u only the peak is wanted, which its faint tail must not cost.
    counts = np.ones(final.shape, bool)
    for k, i in enumerate(loop.plant.nodes):
        counts[count + k, count:] = np.isin(range(len(loop.plant.loads)), loop.own_loads(i))
    most_points = power_of_two(max(_MOST_ENTRIES / count**2, 512))
    found = transients(
        lambda z: _stepped(loop, _closed(loop, z), z) / sizes,
        final / sizes,
        16 * loop.memory,
        most_points,
        counts,
    )
    return found and (found[0], found[1] * sizes)


def _plant_and_controller(loop: Loop, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    y, inputs = np.split(loop.units, [loop.count])
    K = controller_response(
        loop.controller.problems, loop.controller.rho, z, only_delayed(loop.controller.links)
    )
    return loop.plant.response(z) * inputs / y[:, None], K * y / inputs[: loop.count, None]


def _closed(loop: Loop, z: np.ndarray) -> np.ndarray:
    """The values of `Loop.system`."""
    P, K = _plant_and_controller(loop, z)
    S = sensitivity(P[..., : loop.count], K)
    errors = np.concatenate([S, -S @ P], axis=2)
    return np.concatenate([errors, K @ errors], axis=1)


def _stepped(loop: Loop, closed: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A column for each set point and each disturbance, with every e and every u.

    For a set point, only its node's own u is kept, and a last row has that node's y. Those two pass through
    the set-point filter.
    """
    count = loop.count
    F = np.transpose([loop.controller.filters.get(i, ONE)(z) for i in loop.plant.nodes])
    stepped = np.pad(closed[..., np.append(range(count), loop.load_columns)] + 0j, ((0, 0), (0, 1), (0, 0)))
    stepped[:, count:-1, :count] *= F[:, None] * np.eye(count)
    stepped[:, -1, :count] = F * (1 - _diagonal(closed[:, :count, :count]))
    return stepped


def _own(loop: Loop, node: str, stepped: Array) -> Array:
    """The four signals of `Loop.steps`."""
    k, count = loop.plant.nodes.index(node), loop.count
    e, u = (stepped[..., row, count:][..., loop.own_loads(node)].sum(axis=-1) for row in (k, count + k))
    return np.stack([stepped[..., -1, k], stepped[..., count + k, k], -e, u], axis=-1)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=1, axis2=2)
