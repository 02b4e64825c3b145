"""The sections of the report on a comparison, a search or a set of margins."""

from collections.abc import Sequence
from dataclasses import replace

from dvrft.report.figures.distribution import Quantity, distribution_figure
from dvrft.report.figures.front import MOST_RANKED, front_figure, ranking_figure
from dvrft.report.figures.graph import graph_figure
from dvrft.report.figures.load_step import load_step_figure
from dvrft.report.figures.sweep import sweep_figure
from dvrft.report.figures.weakest_links import margins_figure
from dvrft.report.page import Listing, Part, Picture, Section, Snippet
from dvrft.results.cells import Table
from dvrft.results.fields import BestGains
from dvrft.results.model import ComparisonData, MarginsData, SearchData
from dvrft.results.tables import tables
from dvrft.scenario import spec_of
from dvrft_core.analysis.measure import Measure
from dvrft_core.scenario.topology import parse_link

_MOST_GRAPHS = 12


def comparison_sections(result: ComparisonData) -> list[Section]:
    listed, best = tables(result, is_brief=True), [runs.best for runs in result.topologies.values()]
    scores: list[Part] = [_scores(result), Listing(listed["summary"], "summary.csv", fold_above=40)]
    scores += [yardstick_note(best).strip()] if any(best) else []
    return [
        Section("Mismatch" if result.by == "h2" else "What do the links buy?", scores),
        Section("Networks", [_graphs(result)]),
        Section("Traffic", [Listing(listed["traffic"], "traffic.csv")]),
        Section("Runs", _runs(listed["runs"])),
    ]


def _runs(table: Table) -> list[Part]:
    """Scripts read the words in runs.csv, so only the page points from one verdict to the other."""
    if "stable on links" not in table.header:
        return [Listing(table, "runs.csv")]
    plain, on_links = map(table.header.index, ("stable", "stable on links"))
    rows = [list(row) for row in table.rows]
    for row in rows:
        if row[plain] == "not known" != row[on_links]:
            row[plain] = "see on links"
    meaning = (
        "Where links do more than delay, the verdict is under “stable on links”, and “stable”, H2 and H∞ do "
        "not apply. On any links, “stable” is “no” if the closed-loop run diverged."
    )
    return [meaning, Listing(replace(table, rows=rows), "runs.csv")]


def _scores(result: ComparisonData) -> Picture:
    columns = result.topologies
    estimated = " (estimated)" if result.source == "estimated" else ""
    if result.by != "h2":
        measures = [
            Quantity(f"{result.measure}{estimated}", result.scores),
            Quantity(f"Ms{estimated}", lambda runs: runs.max_sensitivity),
        ]
        meaning = meaning_of(result.measure)
    elif result.by_links:
        measures = [Quantity(f"H2 mismatch on the links{estimated}", lambda runs: runs.h2_on_links)]
        meaning = "The expected mismatch for white references, worked out exactly for the links as they are."
    elif result.loads_only:
        measures = [Quantity(f"RMS error for each unit of load{estimated}", lambda runs: runs.mismatch)]
        meaning = (
            "The closed-loop run has loads and no set-point step, so its mismatch is the size of the outputs "
            "over that of the loads, in their own units."
        )
    elif spec_of(result.scenario).document.external_plant:
        measures = [Quantity("mismatch on the external plant", lambda runs: runs.mismatch)]
        meaning = "The size of the output's error in the closed-loop run, over that of the reference model's."
    elif result.by_response:
        measures = [Quantity(f"mismatch in the closed-loop run{estimated}", lambda runs: runs.mismatch)]
        meaning = (
            "No exact figure covers all of the links' limits, actuator limits, loads and sensor noise here, "
            "so every topology is scored by its closed-loop run: the size of the output's error over that of "
            "the reference model's."
        )
    else:
        estimated = estimated if result.exact else " (estimated)"
        measures = [
            Quantity(f"H2 mismatch{estimated}", lambda runs: runs.h2),
            Quantity(f"H∞ mismatch{estimated}", lambda runs: runs.hinf),
        ]
        meaning = "Norms of the difference between the closed loop and the reference model."
    meaning += " Lower is better."
    failures = " A run with no score counts as worse than any other."

    if result.sweep:
        key = f" Lines are medians of {result.runs:,} runs, and bands span the quartiles.{failures}"
        figure = sweep_figure(result.sweep, list(columns.values()), measures)
        return Picture("sweep", figure, meaning + key * (result.runs > 1))
    key = (
        f" Each dot is one of {result.runs:,} runs. A box spans the quartiles, with a line at the median and "
        f"whiskers from 5% to 95%.{failures}"
    )
    return Picture("distribution", distribution_figure(columns, measures), meaning + key * (result.runs > 1))


def _graphs(result: ComparisonData) -> Picture:
    spec = spec_of(result.scenario)
    names = list(dict.fromkeys(runs.topology for runs in result.topologies.values()))
    caption = "The links of each topology"
    caption += f", before the sweep sets {result.sweep}." if result.sweep else "."
    caption += f" These are the first {_MOST_GRAPHS} of {len(names)}." if len(names) > _MOST_GRAPHS else ""
    topologies = {name: spec.written_topology(name).links for name in names[:_MOST_GRAPHS]}
    return Picture("topologies", graph_figure(spec.graph, topologies), caption)


def search_overview(result: SearchData) -> list[Section]:
    size = "messages per sample" if result.periods else "links"
    caption = f"The least {result.measure} found for each number of {size}."
    if not result.directed:
        caption += f" A two-way link counts as {'two messages' if result.periods else 'one'}."
    sections = [Section("What do the links buy?", [Picture("front", front_figure(result), caption)])]
    if result.load_step and result.load_responses:
        mean = ", on average over any losses" if any(row.load_ise for row in result.front) else ""
        caption = f"Each node's y after a unit step in the disturbance {result.load_step.disturbance}{mean}."
        sections.append(Section("One disturbance", [Picture("load_step", load_step_figure(result), caption)]))
    front = Listing(replace(tables(result, is_brief=True)["front"], title=""), "front.csv", fold_above=14)
    notes = meaning_of(result.measure) + yardstick_note([row.best for row in result.front])
    return [*sections, Section("The best of each size", [front, notes])]


def search_sections(result: SearchData) -> list[Section]:
    return [_choice(result), *([_ranking(result)] if result.ranking else [])]


def _choice(result: SearchData) -> Section:
    spec = spec_of(result.scenario)
    base = spec.written_topology(result.topology, result.hops)
    kept, periods = (result.choice.links, result.choice.periods) if result.choice else (result.every_link, {})
    links = {
        link: replace(base.links[link], period=periods.get(text, base.links[link].period))
        for text in kept
        for link in parse_link(text, spec.graph)
    }
    figure = graph_figure(spec.graph, {"": links})
    if result.choice is None:
        return Section("Network", [Picture("graph", figure, "The links that the search could choose from.")])
    parts: list[Part] = [
        Picture("graph", figure, "The links to keep. The plant stays coupled where a link is cut."),
        "Paste this into the scenario, and choose it with --topology:",
        Snippet(result.block),
    ]
    if others := "\n".join(row.block for row in result.front if row != result.choice and not result.periods):
        parts.append(Snippet(others, folded_as="The other sizes"))
    return Section("The chosen topology", parts)


def _ranking(result: SearchData) -> Section:
    count = len(result.ranking)
    caption = f"The {result.measure} when one link is cut and all the others are kept."
    caption += f" These are the {MOST_RANKED} most needed of {count:,}." if count > MOST_RANKED else ""
    table = tables(result, is_brief=True)["ranking"]
    return Section(
        "Which links matter",
        [Picture("ranking", ranking_figure(result), caption), Listing(table, "ranking.csv")],
    )


def margins_sections(result: MarginsData) -> list[Section]:
    spec, listed = spec_of(result.scenario), tables(result)
    if result.links:
        caption = (
            "An arrow for each directed link. The wider it is, the more its silence adds to the mismatch."
        )
        picture = Picture("margins", margins_figure(spec.graph, result), caption)
    else:
        figure = graph_figure(spec.graph, {"": spec.written_topology(result.topology).links})
        picture = Picture("graph", figure, "The links that the controller uses.")
    of_links = (
        "The gains are held, and one limit grows at a time. The loop is stable at every value up to the one "
        "shown. The delay is added to the link's own; the loss and the period take the place of its own."
    )
    of_nodes = "A node that sends nothing still runs its controller. One that stops also holds its input."
    sections = [
        Section("Network", [picture]),
        Section("Links", [of_links, Listing(listed["margins"], "margins.csv", fold_above=30)]),
        Section("Nodes", [of_nodes, Listing(listed["nodes"], "nodes.csv")]),
    ]
    return [
        section for section, shown in zip(sections, (True, result.links, result.nodes), strict=True) if shown
    ]


_STEPS = {"load": "a step in each disturbance", "setpoint": "a step in each set point"}


def meaning_of(measure: Measure) -> str:
    if not measure.steps:
        return "The H2 mismatch is the size of the difference between the closed loop and T."
    steps = " or ".join(_STEPS[step] for step in measure.steps)
    text = f"The IAE sums the absolute error at every node after {steps}, in scaled units."
    if measure.is_squared:
        text = (
            f"The ISE sums the squared error at every node after {steps}, in scaled units. It is the "
            "expected one on the links as they are. Ms and any IAE are on links that only delay."
        )
    mean = " The balanced figure is the geometric mean of the two." if measure.steps[1:] else ""
    return text + mean


def yardstick_note(best: Sequence[BestGains | None]) -> str:
    if not any(best):
        return ""
    return (
        " The model-based best has gains of the same class within the limits of [design], optimised on the "
        "model by local search, on links that only delay. It is a yardstick, and not the tuned gains."
    )
