"""From a scenario to its network, refusing what cannot be run and warning of what is seldom meant."""

from collections.abc import Iterator, Mapping
from typing import Any

from dvrft_core.errors import InputError, at
from dvrft_core.loop.measured_links import other_period
from dvrft_core.scenario.arrivals import MEDIUM_KEYS
from dvrft_core.scenario.complaints import suggestion
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.posedness import require_well_posed_plant, require_well_posed_reference
from dvrft_core.scenario.reading import flattened
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import ALL, Topology
from dvrft_core.warning import RunWarning, warning


def resolve(spec: ScenarioSpec, sample_time: float | None) -> Network:
    """The sample time is the scenario's, the records' or the model's. Without any, time counts samples."""
    with at(spec.origin):
        sample_time = spec.document.sample_time or sample_time or _stated_by_model(spec)
        network = Network(spec, sample_time or 1.0)
        require_well_posed_plant(network)
        require_well_posed_reference(network)
        _require_known_loads(network)
    return network


def redesigned(network: Network, settings: Mapping[str, Any]) -> Network:
    """With tables that change only what the nodes are asked for, so the plant is not sampled again."""
    spec = network.spec.changed(flattened(settings))
    with at(spec.origin):
        other = Network(spec, network.sample_time)
        other.sampled = network.sampled
        require_well_posed_reference(other)
    return other


def _stated_by_model(spec: ScenarioSpec) -> float | None:
    return matrices.dt if (matrices := spec.matrices) else None


def _require_known_loads(network: Network) -> None:
    steps = network.spec.document.closed_loop.disturbance
    known = list(network.plant.loads if network.plant else network.nodes)
    for name in steps if isinstance(steps, dict) else ():
        if name not in known:
            what = "node" if known == list(network.nodes) else "column of E"
            raise InputError(f"closed_loop.disturbance: unknown {what} {name!r}; {suggestion(name, known)}")


def scenario_warnings(network: Network, topology: Topology) -> Iterator[RunWarning]:
    spec, document, coupled = network.spec, network.spec.document, set(network.coupled_links)
    yield from (warning("doubt", key=key, text=text) for key, text in document.doubts if text)
    for key in sorted(document.defaults.model_fields_set - {"data", "repeat", "scale"}):
        is_unused = all(key in own.model_fields_set for own in document.nodes.values())
        if is_unused and getattr(document.defaults, key) != "auto":
            yield warning("unused: default", key=key)
    if spec.has_records and document.experiment.model_fields_set:
        yield warning("unused: experiment")
    yield from network.sampled.warnings if network.sampled else ()
    if document.model and not (document.sample_time or spec.has_records or _stated_by_model(spec)):
        yield warning("no sample time: model")
    if document.model and len(spec.nodes) > 1 and not (any(spec.graph.values()) or topology.links):
        yield warning("no neighbours")
    own_all = document.topologies.get(ALL) if topology.name == ALL else None
    if own_all and own_all.links is None and own_all.without is None:
        yield warning("all means neighbours")
    written = [spec.written_topology(topology.name).links.get(link) for link in topology.files]
    if replaced := [key for key in MEDIUM_KEYS if any(link and getattr(link, key) for link in written)]:
        yield warning("unused: link keys", keys=" and ".join(replaced))
    for (i, j), delays in topology.arrivals.items():
        if period := other_period(topology.links[i, j], delays):
            yield warning("arrivals: other period", link=f"{i} -> {j}", period=period)
    if document.closed_loop.speed != 1 and document.closed_loop.clock != "wall":
        yield warning("unused: speed")
    gains = {T: float(T(1.0).real) for T in {node.T for node in network.nodes.values()}}
    for i, node in network.nodes.items():
        if abs(gains[node.T] - 1) > 1e-6 and not any(node.Q.values()):
            yield warning("steady-state gain", i, gain=gains[node.T])
        yield from (warning("unused: Q", i, j=j) for j, Q in node.Q.items() if Q and (j, i) not in coupled)
    if any(topology.links[link].delay for link in coupled & set(topology.links)):
        yield warning("delayed reference link")
    if not spec.has_records and document.experiment.input == "step" and topology.links:
        yield warning("poor excitation: same step")
