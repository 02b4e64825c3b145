"""The sections of the report on a comparison of topologies."""

from dataclasses import replace

from dvrft.report.figures.distribution import Quantity, distribution_figure
from dvrft.report.figures.graph import graph_figure
from dvrft.report.figures.sweep import sweep_figure
from dvrft.report.measures import meaning_of, yardstick_note
from dvrft.report.page import Listing, Part, Picture, Section
from dvrft.results.model import ComparisonData
from dvrft.results.tables import Table, tables
from dvrft.scenario import spec_of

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
    estimated = " (estimated)" * (result.source == "estimated")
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
    caption += f" These are the first {_MOST_GRAPHS} of {len(names)}." * (len(names) > _MOST_GRAPHS)
    topologies = {name: spec.written_topology(name).links for name in names[:_MOST_GRAPHS]}
    return Picture("topologies", graph_figure(spec.graph, topologies), caption)
