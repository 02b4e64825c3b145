"""What must hold for the ideal controller to be stable, causal and within the chosen class."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dvrft_core.analysis.ideal import Ideal
from dvrft_core.analysis.score import Scorer, is_stable
from dvrft_core.errors import InputError
from dvrft_core.loop.controller import lone_controller, tuned_controller
from dvrft_core.loop.links import Impairment
from dvrft_core.loop.plant import PlantModel, plant_system
from dvrft_core.loop.schedule import schedule
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.topology import Topology, every_link
from dvrft_core.transfer import ONE, TransferFunction, delay
from dvrft_core.transfer.roots import describe, match, not_stable
from dvrft_core.tuning.problem import Basis, Gain, NodeProblem

Condition = Literal[
    "experiment",
    "stepping",
    "zeros",
    "coupling poles",
    "output poles",
    "causality",
    "internal stability",
    "class",
]


@dataclass(frozen=True)
class Failure:
    """A condition that does not hold."""

    condition: Condition
    message: str


def run_failures(network: Network, plant: PlantModel, topology: Topology) -> Iterator[Failure]:
    """What would stop a run, whatever gains it finds."""
    if not network.outline.has_records:
        holders = [lone_controller(i, node.stabiliser) for i, node in network.nodes.items()]
        if (radius := Scorer(plant, network.reference_model).radius(holders, {})) > 1 + 1e-6:
            yield Failure(
                "experiment",
                f"the experiment would diverge, by a pole of size {radius:.6g}; give the nodes a stabiliser "
                "that holds the network steady",
            )
    problems = network.problems(topology)
    controllers = {
        i: tuned_controller(problem, np.ones(len(problem.gains))) for i, problem in problems.items()
    }
    try:
        schedule(plant_system(plant), controllers, topology.links)
    except InputError as error:
        yield Failure("stepping", str(error))


def stability_failures(network: Network, plant: PlantModel) -> Iterator[Failure]:
    """The paper's three conditions. A root on the unit circle counts as unstable."""
    for i, node in network.nodes.items():
        G, W = plant[i].G, plant[i].W
        # A link that carries e_j leaves T_j in C^W, where its zeros may do the cancelling.
        carries_error = network.settings.link_signal == "error"
        sharers = {"T": node.T} | {f"Q.{j}": Q for j, Q in node.Q.items()}
        sharers |= {f"W.{j}": f * network.nodes[j].T if carries_error else f for j, f in W.items()}
        for name, function in sharers.items():
            if function and (root := _missing(G.zeros, function.zeros)):
                cure = (
                    "no stable controller decouples this node, so "
                    if name[0] == "W"
                    else f"give {name} that zero, or "
                )
                yield Failure(
                    "zeros",
                    f"node {i}: G has a non-minimum-phase zero at {root} that {name} lacks, so the ideal "
                    f"controller is unstable; {cure}ask for a T well slower than the zero",
                )
        for j, function in (W if node.cross else node.W).items():
            if root := _missing(function.poles, G.poles):
                yield Failure(
                    "coupling poles",
                    f"node {i}: W.{j} has an unstable pole at {root} that G lacks, so this node's input "
                    "cannot reach it; stabilise that part first, or correct the model",
                )
        for j, function in node.F.items():
            if root := _missing(function.poles, node.T.zeros):
                yield Failure(
                    "output poles",
                    f"node {i}: F.{j} has an unstable pole at {root} that is not a zero of T; give T that "
                    "zero",
                )


def causality_failures(ideal: Mapping[str, Ideal]) -> Iterator[Failure]:
    for i, own in ideal.items():
        parts = [("C", own.C, "give T as much delay as G has")]
        parts += [
            (f"CW.{j}", f, 'set tuning.link_signal = "error", with a slower T at ' + j)
            for j, f in own.CW.items()
        ]
        parts += [(f"CQ.{j}", f, f"give Q.{j} as much delay as G has") for j, f in own.CQ.items()]
        for name, function, cure in parts:
            if function.relative_degree < 0:
                ahead = -function.relative_degree
                yield Failure(
                    "causality", f"node {i}: the ideal {name} is not causal, by {ahead} sample(s); {cure}"
                )


def hidden_mode_failures(
    network: Network, plant: PlantModel, ideal: Mapping[str, Ideal]
) -> Iterator[Failure]:
    """The three conditions allow an unstable mode that cancels between r and y, so close the loop."""
    used = [(j, i) for j, i in every_link(network.outline.graph) if ideal[i].CW[j] or j in ideal[i].CQ]
    topology = Topology("ideal", dict.fromkeys(used, Impairment()))
    if any(set(own.CW) - set(network.outline.graph[i]) for i, own in ideal.items()):
        return
    blocks = []
    for i, problem in network.problems(topology).items():
        incoming = {
            j: replace(
                link,
                coupling=(Gain("", ideal[i].CW[j]),),
                reference_coupling=(Gain("", ideal[i].CQ.get(j, ONE)),),
            )
            for j, link in problem.incoming.items()
        }
        problem = replace(problem, controller=(Gain("", ideal[i].C),), incoming=incoming)
        blocks.append(tuned_controller(problem, np.ones(len(problem.gains))))
    radius = Scorer(plant, network.reference_model).radius(blocks, topology.links)
    if not is_stable(radius):
        yield Failure(
            "internal stability",
            f"the ideal loop hides a pole of size {radius:.6g} that cancels between r and y; each unstable "
            'pole of the network must be a zero of every 1 − T, and links should then carry the "error"',
        )


def class_failures(network: Network, topology: Topology, ideal: Mapping[str, Ideal]) -> Iterator[Failure]:
    for i, problem in network.problems(topology).items():
        if not _spans(problem.controller, ideal[i].C):
            yield _outside(i, "C", "controller")
        for j, CW in ideal[i].CW.items():
            if j in problem.incoming:
                yield from _link_failures(network, problem, j, ideal[i])
            elif CW:
                yield Failure(
                    "class", f"node {i}: the ideal controller uses the link {j} -> {i}; keep that link"
                )


def _link_failures(network: Network, problem: NodeProblem, j: str, ideal: Ideal) -> Iterator[Failure]:
    link, i = problem.incoming[j], problem.name
    wanted, basis = ideal.CW[j], link.coupling
    if link.Q and network.settings.link_signal == "output":
        # p_ji = P_ji·o_ji, so only C^W + C^Q·P_ji matters: the paper's last corollary.
        P = network.nodes[j].P[i]
        wanted += ideal.CQ[j] * P
        basis += tuple(replace(gain, function=gain.function * P) for gain in link.reference_coupling)
    elif link.Q and not _spans(link.reference_coupling, ideal.CQ[j] / delay(link.delay)):
        yield _outside(i, f"CQ.{j}", "reference_coupling")
    if link.delay and not _spans(basis, wanted / delay(link.delay)):
        yield Failure(
            "class", f"node {i}: the ideal controller hears {j} sooner than its link allows; cut the delay"
        )
    elif not link.delay and not _spans(basis, wanted):
        yield _outside(i, f"CW.{j}", "coupling or reference_coupling" if link.Q else "coupling")
    elif (
        wanted and not link.Q and network.settings.link_signal == "error" and any(network.nodes[j].Q.values())
    ):
        yield Failure(
            "class",
            f"node {i}: e_{j} does not determine y_{j} under a coupled reference model; set link_signal = "
            '"output"',
        )


def _outside(node: str, term: str, key: str) -> Failure:
    return Failure(
        "class",
        f"node {node}: the class lacks the ideal {term}; enrich {key} or its bounds, or accept a mismatch",
    )


def _spans(basis: Basis, target: TransferFunction) -> bool:
    if not basis:
        return not target
    points = 1.0001 * np.exp(1j * np.geomspace(1e-3, 3.0, 2 * (len(basis) + target.order) + 8))
    wanted, columns = target(points), np.array([gain.function(points) for gain in basis]).T
    weights = 1 / (abs(wanted) + 1e-3 * abs(wanted).max()) if target else np.ones(len(points))
    A, b = (np.concatenate([x.real, x.imag]) for x in (columns * weights[:, None], wanted * weights))
    norms = np.linalg.norm(A, axis=0)
    rho = np.linalg.lstsq(A / norms, b, 1e-12)[0] / norms
    rho = np.clip(rho, [gain.lower for gain in basis], [gain.upper for gain in basis])
    return bool(np.linalg.norm(A @ rho - b) <= 1e-7 * np.linalg.norm(b))


def _missing(roots: Sequence[complex], among: Sequence[complex]) -> str:
    """The first unstable root that is not among the others, described; empty if there is none."""
    lacking = match(not_stable(roots), among, tolerance=1e-5)[1]
    return describe(lacking[0]) if lacking else ""
