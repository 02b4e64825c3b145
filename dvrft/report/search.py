"""The report on a search for the best links: the answer on its first screen, and then the details."""

from dataclasses import replace

from dvrft.report.figures.front import MOST_RANKED, front_figure, ranking_figure
from dvrft.report.figures.graph import graph_figure
from dvrft.report.figures.load_step import load_step_figure
from dvrft.report.measures import meaning_of, yardstick_note
from dvrft.report.page import Listing, Part, Picture, Section, Snippet
from dvrft.results.model import SearchData
from dvrft.results.tables import tables
from dvrft.scenario import spec_of
from dvrft_core.scenario.topology import parse_link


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
    caption += f" These are the {MOST_RANKED} most needed of {count:,}." * (count > MOST_RANKED)
    table = tables(result, is_brief=True)["ranking"]
    return Section(
        "Which links matter",
        [Picture("ranking", ranking_figure(result), caption), Listing(table, "ranking.csv")],
    )
