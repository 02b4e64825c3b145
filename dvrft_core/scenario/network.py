"""A scenario with every transfer function in q, and each node's share of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_ORDER
from dvrft_core.loop.distortion import distortion
from dvrft_core.loop.links import Impairment
from dvrft_core.loop.plant import PlantModel, Subsystem, Subsystems, TransferNetwork
from dvrft_core.lti import ONE, ZERO, TransferFunction, common_poles
from dvrft_core.lti.roots import describe, match, not_stable
from dvrft_core.scenario import functions
from dvrft_core.scenario.complaints import dotted, suggestion
from dvrft_core.scenario.plant import Sampled, from_functions, from_matrices
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Link, Topology, find_cycle
from dvrft_core.vrft.problem import Basis, Distortion, Incoming, NamedPrefilter, NodeProblem, Settings
from dvrft_core.vrft.terms import COUPLING, LINK_KINDS, OWN, REFERENCE_COUPLING, Term, by_term

ByNeighbour = dict[str, TransferFunction]

# What stands for "auto" until the design has chosen.
_PROVISIONAL = {"T": "0.5/(q-0.5)", "controller": "pi", "coupling": "pi", "reference_coupling": "p"}


@dataclass(frozen=True)
class Node:
    """The paper's G_i, W_ij, F_ij, T_i, Q_ij and P_ij, each sampled on its own, and the node's class.

    `bases` has the class of each kind of term, and of each term that has bounds.
    """

    G: TransferFunction
    W: ByNeighbour
    F: ByNeighbour
    cross: ByNeighbour
    H: TransferFunction | None
    T: TransferFunction
    Q: ByNeighbour
    P: ByNeighbour
    bases: dict[Term, Basis]
    filter_time: float
    settings: Settings
    setpoint_filter: TransferFunction
    stabiliser: TransferFunction

    def basis(self, term: Term) -> Basis:
        return self.bases.get(term) or self.bases[Term(term.kind)]


class Network:
    def __init__(self, spec: ScenarioSpec, sample_time: float) -> None:
        self.spec, self.sample_time = spec, sample_time
        self.settings = self._settings()
        self.nodes = {name: self._node(name) for name in spec.nodes}
        if all(node.H == ZERO for node in self.nodes.values()):
            place = spec.place(next(iter(self.nodes)), "H")
            raise InputError(
                f"{place}: is zero at every node, so no disturbance acts; correct it, or remove it"
            )
        self.load_filter = self._stable_filter(
            spec.document.experiment.disturbance_filter, "experiment.disturbance_filter"
        )
        self.coupled_links: list[Link] = [
            (j, i)
            for i, node in self.nodes.items()
            for j, Q in node.Q.items()
            if Q and self.nodes[j].P.get(i)
        ]
        """The links j → i that the reference model itself uses."""
        self._coupled = set(self.coupled_links)
        self._places = {name: k for k, name in enumerate(self.nodes)}

    @cached_property
    def subsystems(self) -> Subsystems | None:
        """y_i = G_i·u_i + Σ W_ij·F_ji·y_j: F is folded into W, as the paper does before it tunes."""
        if not self.spec.has_model or self.spec.document.model:
            return None
        return {
            i: Subsystem(n.G, {j: W * self.nodes[j].F.get(i, ONE) for j, W in n.W.items()}, n.cross, n.H)
            for i, n in self.nodes.items()
        }

    @cached_property
    def sampled(self) -> Sampled | None:
        if matrices := self.spec.matrices:
            return from_matrices(matrices, tuple(self.nodes), self.sample_time)
        return from_functions(self.spec, self.subsystems, self.sample_time) if self.subsystems else None

    @property
    def plant(self) -> PlantModel | None:
        return self.sampled.plant if self.sampled else None

    @cached_property
    def reference_model(self) -> TransferNetwork:
        """y_i^d = T_i·r_i + Σ Q_ij·P_ji·y_j^d, which has the form of a plant."""
        model = {i: Subsystem(node.T, {}, {}) for i, node in self.nodes.items()}
        for j, i in self.coupled_links:
            model[i].W[j] = self.nodes[i].Q[j] * self.nodes[j].P[i]
        return TransferNetwork(model)

    def missing_links(self, topology: Topology) -> list[Link]:
        """Those that the reference model uses and the topology cuts."""
        return [link for link in self.coupled_links if link not in topology.links]

    def problems(self, topology: Topology) -> dict[str, NodeProblem]:
        """All that each node is told for tuning under this topology."""
        self.require_usable(topology)
        return {name: self.problem(name, topology) for name in self.nodes}

    def require_usable(self, topology: Topology) -> None:
        for j, i in self.missing_links(topology):
            raise InputError(
                f"topology {topology.name!r} cuts the link {j} -> {i}, which the coupled reference model "
                f"needs; keep that link, or remove {dotted('nodes', i, 'Q', j)}"
            )
        if self.settings.link_signal == "input" and (cycle := find_cycle(self._instant_links(topology))):
            raise InputError(
                f"tuning.link_signal: in the topology {topology.name!r}, each u on the cycle "
                f"{' -> '.join(cycle)} would need the others' of the same sample; give one of those links "
                'delay = 1, keep only one direction, or set coupling = ["1/q"]'
            )

    def _instant_links(self, topology: Topology) -> Iterator[Link]:
        """Those whose signal reaches the receiver's u within the sample."""
        for (j, i), link in topology.links.items():
            basis = self.nodes[i].basis(Term(COUPLING, j))
            acting = (gain for gain in basis if gain.lower or gain.upper)
            is_direct = any(gain.function.relative_degree == 0 for gain in acting)
            if is_direct and not link.delay and self._is_used((j, i), topology):
                yield j, i

    def problem(self, i: str, topology: Topology) -> NodeProblem:
        node, partners = self.nodes[i], sorted(topology.partners[i], key=self._places.__getitem__)
        incoming = {
            j: Incoming(
                node.Q[j] if (j, i) in self._coupled else ZERO,
                node.basis(Term(COUPLING, j)),
                node.basis(Term(REFERENCE_COUPLING, j)) if (j, i) in self._coupled else (),
                topology.links[j, i].delay,
                self._distortion(j, topology.links[j, i]),
            )
            for j in partners
            if self._is_used((j, i), topology)
        }
        outgoing = {
            j: node.P[j] if (i, j) in self._coupled else ZERO
            for j in partners
            if self._is_used((i, j), topology)
        }
        hears_all = all(
            j in incoming and not (incoming[j].delay or incoming[j].distortion) for j in self.spec.graph[i]
        )
        return NodeProblem(i, node.T, node.bases[Term()], incoming, outgoing, hears_all, node.settings)

    def _is_used(self, link: Link, topology: Topology) -> bool:
        """A node that does not decouple at all listens only where the reference model needs it to."""
        listens = self.nodes[link[1]].settings.decoupling > 0 or link in self._coupled
        return listens and link in topology.links

    def _distortion(self, sender: str, link: Impairment) -> Distortion | None:
        """For what the link will carry under references as large as the sender's step.

        With no model at hand, an input is taken to move as the error does, in the ratio of their `scale`.
        """
        tuning, T = self.spec.document.tuning, self.nodes[sender].T
        is_aware = tuning.method == "auto" if tuning.link_aware is None else tuning.link_aware
        if not is_aware or link == Impairment():
            return None
        keys, signal = self.spec.nodes[sender], self.settings.link_signal
        size = abs(keys.step or 1.0)
        if signal == "input" and keys.scale:
            size *= (keys.scale.u or 1.0) / (keys.scale.y or 1.0)
        return distortion(link, size * (T if signal == "output" else 1 - T))

    def _function(self, text: object, place: str) -> TransferFunction:
        return functions.function(text, self.sample_time, place)

    def _node(self, name: str) -> Node:
        keys = self.spec.nodes[name]
        provisional = _PROVISIONAL | ({"coupling": ["1/q"]} if self.settings.link_signal == "input" else {})
        keys = keys.model_copy(update={key: provisional[key] for key in self.spec.open_keys[name]})

        def place(*path: str) -> str:
            return self.spec.place(name, *path)

        def single(key: str) -> TransferFunction:
            text = getattr(keys, key)
            return ZERO if text is None else self._function(text, place(key))

        def by_neighbour(key: str) -> ByNeighbour:
            return {j: self._function(text, place(key, j)) for j, text in getattr(keys, key).items()}

        def bases() -> Iterator[tuple[Term, Basis]]:
            bounds = by_term(keys.bounds)
            for kind, j in bounds:
                if j and (j == name or j not in self.spec.nodes):
                    cure = suggestion(j, (other for other in self.spec.nodes if other != name))
                    raise InputError(f"{place('bounds', kind.name)}: unknown neighbour {j!r}; {cure}")
            for kind in (OWN, *LINK_KINDS):
                gains = functions.basis(
                    getattr(keys, kind.basis_key), self.sample_time, filter_time, place(kind.basis_key)
                )
                yield Term(kind), gains
                for term, own in bounds.items():
                    if term.kind == kind and own:
                        yield term, functions.bounded(gains, own, place("bounds", *term.path))

        T = single("T")
        _require_reference_model(T, place("T"))
        filter_time = (
            T.settling_samples * self.sample_time / 30 if keys.filter_time is None else keys.filter_time
        )
        settings = replace(self.settings, decoupling=1.0 if keys.decoupling is None else keys.decoupling)
        if keys.weight is not None:
            settings = self._weighted(settings, keys.weight, place("weight"))
        node = Node(
            G=single("G"),
            W=by_neighbour("W"),
            F=by_neighbour("F"),
            cross=by_neighbour("cross"),
            H=None if keys.H is None else single("H"),
            T=T,
            Q=by_neighbour("Q"),
            P=by_neighbour("P"),
            bases=dict(bases()),
            filter_time=filter_time,
            settings=settings,
            setpoint_filter=self._stable_filter(keys.setpoint_filter or 1.0, place("setpoint_filter")),
            stabiliser=single("stabiliser"),
        )
        if not node.bases[Term()]:
            raise InputError(f"{place('controller')}: is empty; give it at least one basis function")
        if keys.G is not None and not node.G:
            raise InputError(f"{place('G')}: is zero, so this node's input does nothing; correct it")
        shared = common_poles([node.G, *node.W.values(), *node.cross.values()]) if node.H else ()
        if node.H and (poles := match(not_stable(node.H.poles), shared)[1]):
            raise InputError(
                f"{place('H')}: has a pole at {describe(poles[0])} that is not stable and that G lacks, so "
                "no controller can reach it; give H a stable pole there, or G the same one"
            )
        return node

    def _settings(self) -> Settings:
        tuning = self.spec.document.tuning
        prefilter, named = tuning.prefilter, get_args(NamedPrefilter)
        if prefilter not in named:
            if isinstance(prefilter, str) and prefilter.isalpha() and len(prefilter) > 1:
                raise InputError(
                    f"tuning.prefilter: {prefilter!r} is not known; {suggestion(prefilter, named)}"
                )
            prefilter = self._stable_filter(prefilter, "tuning.prefilter")
        link_signal = "error" if tuning.link_signal == "auto" else tuning.link_signal
        settings = Settings(tuning.method, prefilter, ONE, tuning.offset, link_signal, tuning.ridge)
        settings = replace(settings, whiten_instruments=bool(tuning.whiten_instruments))
        return self._weighted(settings, tuning.weight, "tuning.weight")

    def _weighted(self, settings: Settings, text: object, place: str) -> Settings:
        if (weight := self._stable_filter(text, place)) == ONE:
            return replace(settings, weight=ONE)
        if settings.prefilter not in ("auto", "optimal"):
            raise InputError(f'{place}: only the optimal prefilter uses it; set prefilter = "optimal"')
        return replace(settings, prefilter="optimal", weight=weight)

    def _stable_filter(self, text: object, place: str) -> TransferFunction:
        result = self._function(text, place)
        if not result or any(pole != 1 for pole in not_stable(result.poles)):
            raise InputError(f"{place}: is zero or unstable; give a filter with poles inside the unit circle")
        return result


def _require_reference_model(T: TransferFunction, place: str) -> None:
    if not T:
        raise InputError(f'{place}: is missing or zero; give the wanted closed loop, such as "1/(10*s+1)"')
    if not T.is_factored:
        raise InputError(f"{place}: has dead times more than {MAX_ORDER} samples apart; give it only one")
    if poles := not_stable(T.poles):
        raise InputError(
            f"{place}: is unstable, with a pole at {describe(poles[0])}; ask for a stable closed loop"
        )
    if not 1 - T or (1 - T).relative_degree > 0:
        raise InputError(
            f"{place}: asks y to equal r at once, which no finite gain can do (the paper's assumption that "
            "det(T_d − I) ≠ 0); give it a lag, such as 0.4/(q-0.6)"
        )
