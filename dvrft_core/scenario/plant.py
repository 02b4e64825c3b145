"""The scenario's plant at the sample time: from [model], or from the nodes' transfer functions."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_MAGNITUDE, MAX_STATES
from dvrft_core.loop.plant import PlantModel, StateSpacePlant, Subsystems, TransferNetwork
from dvrft_core.loop.sampling import Arrival, on_grid, relative_difference, sampled_network, sampled_system
from dvrft_core.lti import ONE, TransferFunction, total
from dvrft_core.lti.rational import common_poles
from dvrft_core.lti.roots import ON_CIRCLE, not_stable
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.lti.wiring import Port
from dvrft_core.scenario import functions
from dvrft_core.scenario.model import Matrices
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.warning import RunWarning, warning

_TOLERANCE = 1e-3
"""The share by which the sampled plant may be off without a warning."""
_MOST_NODES_COMPARED = 100
"""A larger plant gets the warning without the comparison, which would be slow."""
_HALF_A_SAMPLE_AHEAD = TransferFunction(0.5, (-1 + 0j,))


class Sampled(NamedTuple):
    """`warnings` say where the plant is not exactly the one that the scenario describes."""

    plant: PlantModel
    warnings: tuple[RunWarning, ...] = ()


def from_matrices(model: Matrices, nodes: tuple[str, ...], sample_time: float) -> Sampled:
    """If E has a column for each node, they are the nodes' own. Else they are called d1, d2 and so on."""
    model.require_sample_time(sample_time)
    (A, B, C, D), loads = model.system, {i: Port("u", i) for i in nodes}
    if model.E is not None:
        count = model.E.shape[1]
        names = nodes if count == len(nodes) else [f"d{k}" for k in range(1, count + 1)]
        loads = {name: Port("d", name) for name in names}
        B, D = np.hstack([B, model.E]), np.pad(D, ((0, 0), (0, count)))
    if model.dt != 0:
        return Sampled(StateSpacePlant(nodes, loads, StateSpace(A, B, C, D)))
    with np.errstate(all="ignore"):
        plant = sampled_system(nodes, loads, StateSpace(A * sample_time, B * sample_time, C, D))
    return Sampled(_finite(plant, "model"))


def from_functions(spec: ScenarioSpec, subsystems: Subsystems, sample_time: float) -> Sampled:
    """`subsystems` has each function sampled on its own, which is exact unless one in s takes in a y."""
    plant = TransferNetwork(subsystems)
    if spec.document.sampling == "each" or not (held := _held_outputs(spec, subsystems, sample_time)):
        return Sampled(plant)
    equations = {i: _equation(spec, i, sample_time) for i in subsystems}
    if in_q := next((i for i, terms in equations.items() if terms is None), None):
        return _each(plant, held, warning("held outputs: mixed", place=in_q))
    rows = {i: terms for i, terms in equations.items() if terms}
    if node := next((i for i, terms in rows.items() if _hides_a_pole(subsystems[i].terms(i), terms)), None):
        return _each(plant, held, warning("held outputs: cancelling", place=node))
    # The y that is on its way behind a dead time takes about four more states.
    late = sum(a.source.kind == "y" and a.dead_time > 0 for terms in rows.values() for a in terms)
    if sum(len(common_poles(terms.values())) for terms in rows.values()) + 4 * late > MAX_STATES:
        return _each(plant, held, warning("held outputs: size", most=MAX_STATES))
    with np.errstate(all="ignore"):
        whole, error = sampled_network(rows, plant.loads)
    doubts = (warning("late outputs", error=error),) if error > _TOLERANCE else ()
    return Sampled(_finite(whole, "nodes"), doubts)


def _held_outputs(spec: ScenarioSpec, subsystems: Subsystems, sample_time: float) -> set[tuple[str, str]]:
    """Each (i, j) for which y_j enters y_i through more than a gain, in s."""

    def is_dynamic_in_s(written: object) -> bool:
        terms = functions.in_s(written, sample_time) or {}
        return any(dead_time or function.order for dead_time, function in terms.items())

    return {
        (i, j)
        for i, part in subsystems.items()
        for j, W in part.W.items()
        if W and (is_dynamic_in_s(spec.nodes[i].W[j]) or is_dynamic_in_s(spec.nodes[j].F.get(i, 1.0)))
    }


def _equation(spec: ScenarioSpec, i: str, sample_time: float) -> dict[Arrival, TransferFunction] | None:
    """None if a function of it is in q."""
    keys = spec.nodes[i]
    factors = {Port("u", i): [keys.G]} | {Port("u", j): [f] for j, f in keys.cross.items()}
    factors |= {Port("y", j): [W, spec.nodes[j].F.get(i, 1.0)] for j, W in keys.W.items()}
    factors |= {} if keys.H is None else {Port("d", i): [keys.H]}
    summands = defaultdict(list)
    for source, written in factors.items():
        first, second = (*(functions.in_s(f, sample_time) for f in written), {0.0: ONE})[:2]
        if first is None or second is None:
            return None
        for a, f in first.items():
            for b, g in second.items():
                summands[Arrival(source, round(a + b, 9))].append(f * g)
    return {arrival: f.factored() for arrival, own in summands.items() if (f := total(own))}


def _hides_a_pole(
    sampled: Mapping[Port, TransferFunction], terms: Mapping[Arrival, TransferFunction]
) -> bool:
    """In (1 − exp(−s))/s the pole cancels only across the dead time, so the states would keep it."""
    kept = sum(pole.real > 1 - ON_CIRCLE for pole in common_poles(terms.values()))
    return kept > len(not_stable(common_poles(sampled.values())))


def _each(plant: TransferNetwork, held: set[tuple[str, str]], doubt: RunWarning) -> Sampled:
    """Holding a y delays it by half a sample, so a plant without that delay shows whether it matters."""
    if len(plant.nodes) > _MOST_NODES_COMPARED:
        return Sampled(plant, (doubt,))
    sooner = {
        i: replace(part, W={j: W * _HALF_A_SAMPLE_AHEAD if (i, j) in held else W for j, W in part.W.items()})
        for i, part in plant.subsystems.items()
    }
    return Sampled(
        plant,
        (doubt,)
        if relative_difference(on_grid(plant), on_grid(TransferNetwork(sooner))) > _TOLERANCE
        else (),
    )


def _finite(plant: StateSpacePlant, place: str) -> StateSpacePlant:
    if not all(np.all(abs(matrix) < MAX_MAGNITUDE) for matrix in plant.core):
        raise InputError(
            f"{place}: the plant grows beyond any number within one sample; check its signs, and that "
            "sample_time is in its unit of time"
        )
    return plant
