"""The sections of the report on one run."""

from math import inf

from dvrft.report.design import design_sections
from dvrft.report.figures.arrivals import MOST_LINKS, arrivals_figure
from dvrft.report.figures.gains import gains_figure
from dvrft.report.figures.graph import graph_figure
from dvrft.report.figures.responses import errors_figure, named_nodes, responses_figure, shown_nodes
from dvrft.report.figures.style import ROUNDING
from dvrft.report.overview import is_coupled, is_refused
from dvrft.report.page import Listing, Part, Picture, Section
from dvrft.report.performance import performance_sections
from dvrft.report.record import record_section
from dvrft.report.signals import RunSignals
from dvrft.results.cells import Cell, Table
from dvrft.results.fields import ClosedLoopResult
from dvrft.results.model import RunData
from dvrft.results.tables import tables
from dvrft.scenario import spec_of
from dvrft_core.scenario.topology import every_link


def run_sections(result: RunData) -> list[Section]:
    listed = tables(result)
    loop = result.closed_loop
    return [
        *performance_sections(result),
        *([record_section(result, loop)] if loop else []),
        *design_sections(result),
        _network(result),
        *_measured(result, listed),
        *([Section("Closed loop", _closed_loop(result, loop))] if loop else []),
        _gains(result, listed),
        _traffic(result, listed["links"]),
    ]


def _network(result: RunData) -> Section:
    spec = spec_of(result.scenario)
    links, near = result.tuned_for.links, set(every_link(spec.graph))
    lost = result.closed_loop.lost_nodes if result.closed_loop else {}
    kept = len(near & set(links))
    caption = f"The topology keeps {kept:,} of the {len(near):,} directed links between neighbours"
    if far := set(links) - near:
        caption += f", and has {len(far):,} between other nodes"
    caption = f"{caption}." if near or far else "No node has a neighbour, so there are no links."
    if links and not is_coupled(result):
        caption += " No gain acts on them, so these are single loops."
    caption += " The plant stays coupled where a link is cut." if near - set(links) else ""
    return Section("Network", [Picture("graph", graph_figure(spec.graph, {"": links}, lost), caption)])


def _measured(result: RunData, listed: dict[str, Table]) -> list[Section]:
    parts: list[Part] = []
    if result.closed_loop and (timing := result.closed_loop.timing):
        parts.append(
            f"The loop ran on the wall clock. A sample was to take {timing.period:.4g} s. It took "
            f"{timing.mean_period:.4g} s on average, and {timing.longest_period:.4g} s at most."
        )
    if result.arrivals:
        caption = "Each message's delay, real and simulated together, from arrivals.csv."
        if len(result.arrivals) > MOST_LINKS:
            caption += f" These are the worst {MOST_LINKS} of {len(result.arrivals):,} links."
        parts.append(Picture("arrivals", arrivals_figure(result), caption))
    if "measured" in listed:
        parts.append(
            "The verdict rests on these estimates. Jitter has the chances of 0, 1, … samples more delay."
        )
    parts += [Listing(listed[name], f"{name}.csv") for name in ("measured", "overruns") if name in listed]
    return [Section("Measured links", parts)] if parts else []


def _closed_loop(result: RunData, loop: ClosedLoopResult) -> list[Part]:
    if not result.response:
        return ["There is no response to show: the loop was not closed, or response.csv is missing."]

    trial = RunSignals(result.response, result.sample_time, loop.lost_nodes)
    present = RunSignals(result.present_response, result.sample_time, {}) if result.present_response else None
    if spec_of(result.scenario).document.external_plant:
        plant = "measured on the external plant"
    elif loop.source == "estimated":
        plant = "simulated on a model estimated from the records, not measured"
    else:
        plant = "simulated on the scenario's model"
    shown, count = len(shown_nodes(trial)), len(trial.nodes)
    which = f" These are the {shown} nodes of {count:,} with the largest error." if shown < count else ""
    responses = f"Each output against what the reference model asks of it, {plant}.{which}"
    errors = "How far each output is from the reference model's, and the input that its controller gave."
    if spec_of(result.scenario).document.closed_loop.has_load:
        responses += " A load steps halfway, which the reference model leaves out."
    if any(node.setpoint_filter for node in result.nodes.values()):
        responses += " This run has no set-point filter, so it overshoots more than the steps above."
    if loop.designed:
        responses += " The chosen T is only a means to good gains, so y need not follow it closely."
    if present:
        errors += " The faint lines are the present tuning's."
    if len(named_nodes(trial)) < count:
        errors += " The lines are the nodes with the largest error."
    if max(map(trial.peak, trial.error.values())) < ROUNDING * trial.asked:
        errors += " Errors this small are only rounding."
    if trial.runs_away:
        responses += " An output that leaves its frame has run away."
        errors += " These are magnitudes on a logarithmic scale, where a rising line is exponential growth."
    return [
        Picture("responses", responses_figure(trial, present), responses),
        Picture("errors", errors_figure(trial, present), errors),
        Listing(_losses(trial)),
        Listing(_errors(trial), "from response.csv"),
    ]


def _losses(trial: RunSignals) -> Table:
    rows: list[list[Cell]] = []
    for name, sample in trial.lost.items():
        spans = slice(sample), slice(sample, None)
        errors = [trial.rms_error(nodes, span) for nodes in ([name], trial.nodes) for span in spans]
        rows.append([name, sample, sample * trial.sample_time, *map(_size, errors)])
    costs = [f"{whose} error {when}" for whose in ("its", "the network's") for when in ("before", "after")]
    return Table("Lost nodes, and their cost in RMS error", ["node", "lost at sample", "time", *costs], rows)


def _errors(trial: RunSignals) -> Table:
    rows: list[list[Cell]] = []
    for name in trial.worst_first:
        sizes = trial.rms_error([name]), trial.peak(trial.error[name]), trial.peak(trial.u[name])
        rows.append([name, *map(_size, sizes)])
    return Table("Errors, largest first", ["node", "RMS error", "largest error", "largest input"], rows)


def _size(size: float | None) -> Cell:
    return "diverged" if size == inf else size


def _gains(result: RunData, listed: dict[str, Table]) -> Section:
    caption = (
        "The gains, with bars of two standard errors each way. C acts on a node's own error, and CW and CQ "
        "on what its neighbours send. The table has every gain."
    )
    present = {i: keys.present.gains for i, keys in spec_of(result.scenario).nodes.items() if keys.present}
    caption += " The crosses are the present tuning." if present else ""
    return Section(
        "Gains",
        [
            Picture("gains", gains_figure(result.nodes, present), caption),
            Listing(listed["gains"], "gains.csv", fold_above=45),
            *([Listing(listed["settings"], "settings.csv")] if is_refused(result) else []),
            Listing(listed["fits"], "fits.csv"),
        ],
    )


def _traffic(result: RunData, table: Table) -> Section:
    if not result.links:
        return Section("Traffic", ["No node sent anything to another."])
    messages, size = sum(link.messages for link in result.links), sum(link.bytes for link in result.links)
    lost = sum(link.operation.lost for link in result.links)
    total = f"The links carried {messages:,} messages and {size:,} bytes in all"
    return Section(
        "Traffic",
        [total + (f", and lost {lost:,} messages" if lost else "") + ".", Listing(table, "links.csv")],
    )
