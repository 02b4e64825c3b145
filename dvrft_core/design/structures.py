"""The discrete choices of a design: the class, the form of T, and what the links carry."""

from dataclasses import dataclass, replace

from dvrft_core.design.traits import Traits
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Topology, find_cycle
from dvrft_core.vrft.problem import LinkSignal


@dataclass(frozen=True)
class LoopStructure:
    """All nodes share it. Each field counts only where the scenario leaves its key open.

    With no `link_signal`, the links go unused. `inverse_time` is the time constant of a right-half-plane zero
    in every T, in samples. Inputs that go round a cycle of links must be `heard_late`.
    """

    controller: str = "pi"
    inverse_time: float = 0.0
    link_signal: LinkSignal | None = None
    heard_late: bool = False

    def linked_as(self, other: "LoopStructure") -> "LoopStructure":
        return replace(self, link_signal=other.link_signal, heard_late=other.heard_late)


def shape_choices(spec: ScenarioSpec, traits: Traits) -> list[LoopStructure]:
    """Of the class and of T's form, the plainest first. A PD is tried only if those before it fail."""
    classes = ["pi", "pidf"]
    if traits.has_two_integrators:
        classes.insert(2 if spec.document.design.aim == "load" else 1, "pdf")
    if not any("controller" in keys for keys in spec.open_keys.values()):
        classes = classes[:1]
    inverse_times = sorted({0.0, traits.inverse_time if spec.is_T_open else 0.0})
    return [LoopStructure(name, time) for name in classes for time in inverse_times]


def link_choices(network: Network, topology: Topology) -> list[LoopStructure]:
    """Of what the links carry, the likeliest first."""
    spec, given = network.spec, network.spec.document.tuning.link_signal
    instant = (link for link, limits in topology.links.items() if not limits.delay)
    has_cycle = bool(find_cycle(instant))
    is_class_open = all("coupling" in keys for keys in spec.open_keys.values())
    signals: list[LinkSignal] = ["error" if given == "auto" else given]
    # A node's own class on the errors holds nearly all that a gain on the outputs can do.
    if given == "auto" and (network.coupled_links or not is_class_open):
        signals.append("output")
    # Bounds name the gains of one class, and are in the units of one signal.
    is_bounded = any(keys.bounds.CW for keys in spec.nodes.values())
    if given == "auto" and (is_class_open or not has_cycle) and not is_bounded:
        signals.append("input")
    return [LoopStructure(link_signal=signal, heard_late=has_cycle) for signal in signals if topology.links]
