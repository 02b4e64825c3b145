"""Everything about a scenario that can be worked out, and refused, before a process starts."""

from collections.abc import Mapping
from dataclasses import dataclass

from dvrft.scenario import Scenario
from dvrft_core.analysis.posedness import require_well_posed
from dvrft_core.errors import InputError, at
from dvrft_core.records import Record, Span, common_span, read_record
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.outline import Outline
from dvrft_core.scenario.topology import Topology


def resolve(scenario: Scenario, sample_time: float | None) -> Network:
    """The scenario's own sample time wins; without any, time is counted in samples."""
    with at(scenario._origin):
        network = Network(scenario._outline, scenario._outline.document.sample_time or sample_time or 1.0)
        require_well_posed(network)
    return network


def topology_of(scenario: Scenario, name: str) -> Topology:
    with at(scenario._origin):
        return scenario._outline.topology(name)


@dataclass(frozen=True)
class Records:
    """Every node's record and repeat as read, with the grid that each group shares."""

    data: dict[str, Record]
    repeats: dict[str, Record]
    span: Span
    repeat_span: Span | None
    warnings: list[str]


def read_records(scenario: Scenario) -> Records:
    """Read in this process what, in a run, each node reads for itself."""
    data: dict[str, Record] = {}
    repeats: dict[str, Record] = {}
    with at(scenario._origin):
        for name, sources in scenario._outline.sources.items():
            with at(f"node {name}"):
                data[name] = read_record(sources.data)
                if sources.repeat:
                    repeats[name] = read_record(sources.repeat)
        span, repeat_span, warnings = common_spans(
            scenario._outline, *({i: record.span for i, record in x.items()} for x in (data, repeats))
        )
    of_files = dict.fromkeys(w for record in (*data.values(), *repeats.values()) for w in record.warnings)
    return Records(data, repeats, span, repeat_span, [*of_files, *warnings])


def common_spans(
    outline: Outline, data: Mapping[str, Span], repeats: Mapping[str, Span]
) -> tuple[Span, Span | None, list[str]]:
    """The grid that all the records share, that of their repeats, and warnings."""
    span, warnings = common_span(data, outline.document.sample_time)
    if span.step is None:
        warnings.append("no sample time is given, so 1 s is assumed; set sample_time, or name a time column")
    if not repeats:
        return span, None, warnings
    repeat, more = common_span(repeats, span.step)
    if repeat.samples != span.samples:
        raise InputError(
            f"the repeated experiment has {repeat.samples} samples and the first {span.samples}; "
            "cut both to the same stretch of the input with rows"
        )
    return span, repeat, warnings + more


def design_warnings(network: Network, topology: Topology) -> list[str]:
    """Choices that are allowed, but seldom meant."""
    warnings = []
    document, coupled = network.outline.document, set(network.coupled_links)
    warnings += [
        f"defaults.{key} does nothing, since every node has its own; change it there"
        for key in sorted(document.defaults.model_fields_set - {"data", "repeat"})
        if all(key in own.model_fields_set for own in document.nodes.values())
    ]
    if network.outline.has_records and document.experiment.model_fields_set:
        warnings.append("[experiment] does nothing, since the nodes have records; remove it, or remove data")
    gains = {T: float(T(1.0).real) for T in {node.T for node in network.nodes.values()}}
    for i, node in network.nodes.items():
        if abs(gains[node.T] - 1) > 1e-6 and not any(node.Q.values()):
            warnings.append(
                f"node {i}: T has a steady-state gain of {gains[node.T]:.7g}, so y is not asked to reach r; "
                "scale T to a gain of 1 unless that is meant"
            )
        warnings += [
            f"node {i}: Q.{j} does nothing, since node {j} has no P.{i}; give it one"
            for j, Q in node.Q.items()
            if Q and (j, i) not in coupled
        ]
    if any(topology.links[link].delay for link in coupled & set(topology.links)):
        warnings.append(
            "a link that the coupled reference model uses is delayed; the gains allow for the delay where "
            "the signal is heard, but not where a node passes it on, though the score is exact"
        )
    if not network.outline.has_records and document.experiment.input == "step" and topology.links:
        warnings.append(
            "poor excitation: every node takes the same step at once, which cannot tell the neighbours' "
            'effects apart; set experiment.input = "prbs"'
        )
    return warnings
