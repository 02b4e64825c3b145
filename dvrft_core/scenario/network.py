"""A scenario with every transfer function in q, and each node's share of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from dvrft_core.errors import InputError
from dvrft_core.loop.plant import PlantModel, Subsystem
from dvrft_core.scenario import functions
from dvrft_core.scenario.complaints import dotted, suggestion
from dvrft_core.scenario.outline import Outline
from dvrft_core.scenario.topology import Link, Topology
from dvrft_core.transfer import ONE, ZERO, TransferFunction
from dvrft_core.transfer.roots import describe, not_stable
from dvrft_core.tuning.problem import Basis, Incoming, NamedPrefilter, NodeProblem, Settings

ByNeighbour = dict[str, TransferFunction]


@dataclass(frozen=True)
class Node:
    """The paper's G_i, W_ij, F_ij, T_i, Q_ij and P_ij, with the node's controller class."""

    G: TransferFunction
    W: ByNeighbour
    F: ByNeighbour
    cross: ByNeighbour
    T: TransferFunction
    Q: ByNeighbour
    P: ByNeighbour
    controller: Basis
    coupling: dict[str, Basis]
    reference_coupling: dict[str, Basis]
    stabiliser: TransferFunction


class Network:
    def __init__(self, outline: Outline, sample_time: float) -> None:
        self.outline, self.sample_time = outline, sample_time
        self.nodes = {name: self._node(name) for name in outline.nodes}
        self.settings = self._settings()
        self.load_filter = self._stable_filter(
            outline.document.experiment.disturbance_filter, "experiment.disturbance_filter"
        )
        self.coupled_links: list[Link] = [
            (j, i)
            for i, node in self.nodes.items()
            for j, Q in node.Q.items()
            if Q and self.nodes[j].P.get(i)
        ]
        """The links j → i that the reference model itself uses."""
        self._coupled = set(self.coupled_links)

    @cached_property
    def plant(self) -> PlantModel | None:
        """y_i = G_i·u_i + Σ W_ij·F_ji·y_j: F is folded into W, as the paper does before it tunes."""
        if not self.outline.has_model:
            return None
        return {
            i: Subsystem(node.G, {j: W * self.nodes[j].F.get(i, ONE) for j, W in node.W.items()}, node.cross)
            for i, node in self.nodes.items()
        }

    @cached_property
    def reference_model(self) -> PlantModel:
        """y_i^d = T_i·r_i + Σ Q_ij·P_ji·y_j^d, which has the form of a plant."""
        model = {i: Subsystem(node.T, {}, {}) for i, node in self.nodes.items()}
        for j, i in self.coupled_links:
            model[i].W[j] = self.nodes[i].Q[j] * self.nodes[j].P[i]
        return model

    def problems(self, topology: Topology) -> dict[str, NodeProblem]:
        """All that each node is told for tuning under this topology."""
        for j, i in self.coupled_links:
            if (j, i) not in topology.links:
                raise InputError(
                    f"topology {topology.name!r} cuts the link {j} -> {i}, which the coupled reference model "
                    f"needs; keep that link, or remove {dotted('nodes', i, 'Q', j)}"
                )
        return {name: self.problem(name, topology) for name in self.nodes}

    def _function(self, spec: object, place: str) -> TransferFunction:
        return functions.function(spec, self.sample_time, place)

    def problem(self, i: str, topology: Topology) -> NodeProblem:
        node, neighbours = self.nodes[i], self.outline.graph[i]
        incoming = {
            j: Incoming(
                node.Q[j] if (j, i) in self._coupled else ZERO,
                node.coupling[j],
                node.reference_coupling[j] if (j, i) in self._coupled else (),
                topology.links[j, i].delay,
            )
            for j in neighbours
            if (j, i) in topology.links
        }
        outgoing = {
            j: node.P[j] if (i, j) in self._coupled else ZERO for j in neighbours if (i, j) in topology.links
        }
        hears_all = all(j in incoming and not incoming[j].delay for j in neighbours)
        return NodeProblem(i, node.T, node.controller, incoming, outgoing, hears_all, self.settings)

    def _node(self, name: str) -> Node:
        keys, neighbours = self.outline.nodes[name], self.outline.graph[name]

        def place(*path: str) -> str:
            return self.outline.place(name, *path)

        def single(key: str) -> TransferFunction:
            spec = getattr(keys, key)
            return ZERO if spec is None else self._function(spec, place(key))

        def by_neighbour(key: str) -> ByNeighbour:
            return {j: self._function(spec, place(key, j)) for j, spec in getattr(keys, key).items()}

        def bases(key: str, kind: str) -> dict[str, Basis]:
            gains, bounds = (
                functions.basis(getattr(keys, key), self.sample_time, place(key)),
                getattr(keys.bounds, kind),
            )
            for j in bounds.keys() - neighbours:
                raise InputError(
                    f"{place('bounds', kind)}: unknown neighbour {j!r}; {suggestion(j, neighbours)}"
                )
            return {
                j: functions.bounded(gains, bounds[j], place("bounds", kind, j)) if j in bounds else gains
                for j in neighbours
            }

        controller = functions.basis(keys.controller, self.sample_time, place("controller"))
        node = Node(
            G=single("G"),
            W=by_neighbour("W"),
            F=by_neighbour("F"),
            cross=by_neighbour("cross"),
            T=single("T"),
            Q=by_neighbour("Q"),
            P=by_neighbour("P"),
            controller=functions.bounded(controller, keys.bounds.C, place("bounds", "C")),
            coupling=bases("coupling", "CW"),
            reference_coupling=bases("reference_coupling", "CQ"),
            stabiliser=single("stabiliser"),
        )
        if not controller:
            raise InputError(f"{place('controller')}: is empty; give it at least one basis function")
        if self.outline.has_model and not node.G:
            raise InputError(f"{place('G')}: is zero, so this node's input does nothing; correct it")
        _require_reference_model(node.T, place("T"))
        return node

    def _settings(self) -> Settings:
        tuning = self.outline.document.tuning
        prefilter, named = tuning.prefilter, get_args(NamedPrefilter)
        if prefilter not in named:
            if isinstance(prefilter, str) and prefilter.isalpha() and len(prefilter) > 1:
                raise InputError(
                    f"tuning.prefilter: {prefilter!r} is not known; {suggestion(prefilter, named)}"
                )
            prefilter = self._stable_filter(prefilter, "tuning.prefilter")
        weight = self._stable_filter(tuning.weight, "tuning.weight")
        if weight != ONE and prefilter not in ("auto", "optimal"):
            raise InputError('tuning.weight: only the optimal prefilter uses it; set prefilter = "optimal"')
        if weight != ONE:
            prefilter = "optimal"
        return Settings(tuning.method, prefilter, weight, tuning.offset, tuning.link_signal, tuning.ridge)

    def _stable_filter(self, spec: object, place: str) -> TransferFunction:
        result = self._function(spec, place)
        if not result or any(pole != 1 for pole in not_stable(result.poles)):
            raise InputError(f"{place}: is zero or unstable; give a filter with poles inside the unit circle")
        return result


def _require_reference_model(T: TransferFunction, place: str) -> None:
    if not T:
        raise InputError(f'{place}: is missing or zero; give the wanted closed loop, such as "1/(10*s+1)"')
    if poles := not_stable(T.poles):
        raise InputError(
            f"{place}: is unstable, with a pole at {describe(poles[0])}; ask for a stable closed loop"
        )
    if not 1 - T or (1 - T).relative_degree > 0:
        raise InputError(
            f"{place}: asks y to equal r at once, which no finite gain can do (the paper's assumption that "
            "det(T_d − I) ≠ 0); give it a lag, such as 0.4/(q-0.6)"
        )
