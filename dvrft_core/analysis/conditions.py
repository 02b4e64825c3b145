"""What must hold for the ideal controller to be stable, causal and within the chosen class."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dvrft_core.analysis.ideal import Ideal
from dvrft_core.analysis.mismatch import Scorer
from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_ORDER
from dvrft_core.loop.closing import experiment_pole
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.loop.links import Impairment
from dvrft_core.loop.plant import PlantModel, StateSpacePlant, Subsystems, TransferNetwork
from dvrft_core.loop.schedule import schedule
from dvrft_core.lti import TransferFunction, delay
from dvrft_core.lti.minimal import largest_entries
from dvrft_core.lti.norms import is_stable
from dvrft_core.lti.roots import describe, match, not_stable
from dvrft_core.lti.statespace import balanced
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.topology import Topology
from dvrft_core.vrft.problem import Basis, Gain, NodeProblem
from dvrft_core.vrft.terms import COUPLING, LINK_KINDS, OWN, REFERENCE_COUPLING, Term
from dvrft_core.warning import RunWarning, warning

_MOST_POLES_TESTED = 8
"""Each test is an SVD of the whole plant, and the largest poles tell enough."""


def run_failures(network: Network, plant: PlantModel, topology: Topology) -> Iterator[RunWarning]:
    """What would stop a run, whatever gains it finds."""
    stabilisers = {i: node.stabiliser for i, node in network.nodes.items()}
    if not network.spec.has_records and (radius := experiment_pole(plant, stabilisers)):
        yield warning("experiment", radius=radius)
    problems = network.problems(topology)
    controllers = {
        i: tuned_controller(problem, np.ones(len(problem.gains))) for i, problem in problems.items()
    }
    try:
        schedule(plant, controllers, topology.links)
    except InputError as error:
        yield warning("stepping", text=error)


def untestable(plant: Subsystems, ideal: Mapping[str, Ideal]) -> list[str]:
    """The conditions that would need the roots of a sum across a long dead time."""
    functions = [f for part in plant.values() for f in (part.G, *part.W.values())]
    if not all(factor.is_stable for f in functions for factor in f.long_zeros + f.long_poles):
        return ["zeros", "coupling poles", "internal stability"]
    functions = [f for own in ideal.values() for f in own.values()]
    degrees = [factor.degree for f in functions for factor in f.long_zeros + f.long_poles]
    return ["internal stability"] if max(degrees, default=0) > MAX_ORDER else []


def stability_failures(network: Network, plant: Subsystems) -> list[RunWarning]:
    """The paper's three conditions. A root on the unit circle counts as unstable.

    In state space, one zero of the network shows in every node's G, and is reported at the first.
    """
    found = list(_unstable_roots(network, plant))
    if isinstance(network.plant, TransferNetwork):
        return [failure for _, failure in found]
    return list(dict(reversed(found)).values())[::-1]


def _unstable_roots(network: Network, plant: Subsystems) -> Iterator[tuple[str, RunWarning]]:
    assert network.plant is not None
    for i, node in network.nodes.items():
        G, W = plant[i].G, plant[i].W
        # A link that carries e_j leaves T_j in C^W, where its zeros may do the cancelling.
        carries_error = network.settings.link_signal == "error"
        sharers = {"T": node.T} | {f"Q.{j}": Q for j, Q in node.Q.items()}
        key = "cross" if network.settings.link_signal == "input" else "W"
        sharers |= {f"{key}.{j}": f * network.nodes[j].T if carries_error else f for j, f in W.items()}
        for name, function in sharers.items():
            if function and (root := _missing(G.zeros, function.zeros)):
                wording = "zeros: coupling" if name.startswith(key) else "zeros: reference"
                yield root, warning(wording, i, root=root, name=name)
        is_as_written = plant is network.subsystems
        for j, function in (node.W if is_as_written else W).items():
            if root := _missing(function.poles, G.poles):
                # Rewriting a plant in this form can turn one of its zeros into a pole of W.
                is_zero = not is_as_written and _missing(function.poles, [*G.poles, *network.plant.poles])
                yield root, warning("zeros: network" if is_zero else "coupling poles", i, j=j, root=root)
        for j, function in node.F.items():
            if root := _missing(function.poles, node.T.zeros):
                yield root, warning("output poles", i, j=j, root=root)


def unreachable_poles(plant: PlantModel) -> Iterator[RunWarning]:
    """Hautus's test, for a mode of a state-space model that is not stable and that no loop can move."""
    if not isinstance(plant, StateSpacePlant) or plant.has_dead_time:
        return
    A, B, C, _ = balanced(plant.core)
    size = abs(A - np.eye(len(A))).max(initial=0.0) or 1.0
    sides = {"no input reaches": (A, B[:, : len(plant.nodes)]), "no output shows": (A.T, C.T)}
    for pole in sorted(not_stable(plant.poles), key=abs, reverse=True)[:_MOST_POLES_TESTED]:
        for fault, (step, ends) in sides.items():
            pencil = np.hstack([(pole * np.eye(len(A)) - step) / size, ends / largest_entries(ends, axis=0)])
            if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-9:
                yield warning("internal stability: model", root=describe(pole), fault=fault)
                return


def far_links(network: Network, ideal: Mapping[str, Ideal]) -> list[tuple[str, str]]:
    """Those that the ideal controller uses between nodes that are not neighbours."""
    return [(j, i) for i, own in ideal.items() for _, j in own if j and j not in network.spec.graph[i]]


def causality_failures(network: Network, ideal: Mapping[str, Ideal]) -> list[RunWarning]:
    """Those of far links, which may be hundreds, are left out where a nearer term fails too."""
    far, failures = set(far_links(network, ideal)), defaultdict(list)
    for i, own in ideal.items():
        for term, function in own.items():
            if (ahead := -function.relative_degree) > 0:
                failure = warning(
                    f"causality: {term.kind.basis_key}", i, term=term, j=term.neighbour, ahead=ahead
                )
                failures[(term.neighbour, i) in far].append(failure)
    return failures[False] or failures[True]


def hidden_mode_failures(
    network: Network, plant: PlantModel, ideal: Mapping[str, Ideal]
) -> Iterator[RunWarning]:
    """The three conditions allow an unstable mode that cancels between r and y, so close the loop."""
    used = [
        (j, i) for i, own in ideal.items() for (kind, j), f in own.items() if j and (f or kind != COUPLING)
    ]
    topology, blocks = Topology("ideal", dict.fromkeys(used, Impairment())), []
    for i, problem in network.problems(topology).items():
        bases = {term: (Gain("", function.factored()),) for term, function in ideal[i].items()}
        incoming = {
            j: replace(link, **{kind.basis_key: bases.get(Term(kind, j), ()) for kind in LINK_KINDS})  # type: ignore[arg-type]
            for j, link in problem.incoming.items()
        }
        problem = replace(problem, controller=bases[Term()], incoming=incoming)
        blocks.append(tuned_controller(problem, np.ones(len(problem.gains))))
    radius = Scorer(plant, network.reference_model).radius(blocks, topology.links)
    if not is_stable(radius):
        yield warning("internal stability", radius=radius)


def class_failures(network: Network, topology: Topology, ideal: Mapping[str, Ideal]) -> Iterator[RunWarning]:
    if far := [link for link in far_links(network, ideal) if link not in topology.links]:
        yield warning("class: far links", count=len(far), j=far[0][0], i=far[0][1])
    for i, problem in network.problems(topology).items():
        for (kind, j), function in ideal[i].items():
            if kind == OWN and not _spans(problem.controller, function):
                yield warning("class: term", i, term=Term(), key=OWN.basis_key)
            elif kind == COUPLING and j in problem.incoming:
                yield from _link_failures(network, problem, j, ideal[i])
            elif kind == COUPLING and function and j in network.spec.graph[i]:
                yield warning("class: cut link", i, j=j)


def _link_failures(network: Network, problem: NodeProblem, j: str, ideal: Ideal) -> Iterator[RunWarning]:
    link, i, on_o, on_p = problem.incoming[j], problem.name, Term(COUPLING, j), Term(REFERENCE_COUPLING, j)
    wanted, basis, carries_error = ideal[on_o], link.coupling, network.settings.link_signal == "error"
    if link.Q and not carries_error:
        # p_ji = P_ji·o_ji, so only C^W + C^Q·P_ji matters: the paper's last corollary.
        P = network.nodes[j].P[i]
        wanted += ideal[on_p] * P
        basis += tuple(replace(gain, function=gain.function * P) for gain in link.reference_coupling)
    elif link.Q and not _spans(link.reference_coupling, ideal[on_p] / delay(link.delay)):
        yield warning("class: term", i, term=on_p, key=on_p.kind.basis_key)
    if not _spans(basis, wanted / delay(link.delay)):
        key = " or ".join(kind.basis_key for kind in LINK_KINDS[: 2 if link.Q else 1])
        yield warning("class: late link" if link.delay else "class: term", i, j=j, term=on_o, key=key)
    elif wanted and not link.Q and carries_error and any(network.nodes[j].Q.values()):
        yield warning("class: link signal", i, j=j)


def _spans(basis: Basis, target: TransferFunction) -> bool:
    if not basis:
        return not target
    functions = [target, *(gain.function for gain in basis)]
    slowest = min([abs(root - 1) for f in functions for root in f.zeros + f.poles if root != 1], default=1.0)
    lowest = min(1e-3, slowest / 10, 0.1 / (1 + max(f.order for f in functions)))
    count = 2 * (len(basis) + min(target.order, 2 * MAX_ORDER)) + 8
    points = (1 + lowest / 10) * np.exp(1j * np.geomspace(lowest, 3.0, count))
    wanted, columns = target(points), np.array([gain.function(points) for gain in basis]).T
    weights = 1 / (abs(wanted) + 1e-3 * abs(wanted).max()) if target else np.ones(len(points))
    A, b = (np.concatenate([x.real, x.imag]) for x in (columns * weights[:, None], wanted * weights))
    norms = np.linalg.norm(A, axis=0)
    rho = np.linalg.lstsq(A / norms, b, 1e-12)[0] / norms
    rho = np.clip(rho, [gain.lower for gain in basis], [gain.upper for gain in basis])
    return bool(np.linalg.norm(A @ rho - b) <= 1e-7 * np.linalg.norm(b))


def _missing(roots: Sequence[complex], among: Sequence[complex]) -> str:
    """The first unstable root that is not among the others, described; empty if there is none."""
    lacking = match(not_stable(roots), among, slack=1e4)[1]
    return describe(lacking[0]) if lacking else ""
