"""The top of the page: what was found, how far to trust it, and where the data came from."""

from dataclasses import dataclass

from dvrft.results.cells import Cell
from dvrft.results.fields import ClosedLoopResult, assessment_of
from dvrft.results.model import ComparisonData, MarginsData, Outcome, RunData, SearchData
from dvrft.results.tables.performance import ranged
from dvrft.results.words import Tone, headline, loop_title
from dvrft.scenario import spec_of
from dvrft_core.analysis.models import Source

_NOT_TRIED: tuple[Tone, str] = ("doubt", "Tuned, but not tried in closed loop")


@dataclass(frozen=True)
class Banner:
    tone: Tone
    title: str
    text: str
    basis: str
    facts: dict[str, Cell]


def banner_of(result: Outcome) -> Banner:
    assert isinstance(result, RunData | ComparisonData | SearchData | MarginsData)
    facts: dict[str, Cell] = {"Nodes": len(result.scenario.nodes), "Sample time (s)": result.sample_time}
    source: Source | None
    match result:
        case RunData(closed_loop=loop):
            tone, title = loop_title(assessment_of(loop)) if loop else _NOT_TRIED
            source = loop.source if loop else None
            facts = {"Topology": result.topology, **facts, **(_scores(loop) if loop else {})}
        case ComparisonData(source=source):
            tone, title = _of_comparison(result)
            facts |= {"Runs": result.runs, "Swept": result.sweep}
        case SearchData(source=source):
            tone, title = _of_search(result)
            facts |= {"Search": result.method, "Topologies scored": result.evaluated}
        case MarginsData(source=source):
            tone, title = _of_margins(result)
            facts = {"Topology": result.topology, **facts, "H2 on its links": result.h2}
    return Banner(
        tone=tone,
        title=title + (" (estimated)" if source == "estimated" else ""),
        text=headline(result),
        basis=_basis(result, source),
        facts={label: value for label, value in facts.items() if value is not None},
    )


def _of_comparison(result: ComparisonData) -> tuple[Tone, str]:
    answers = [stable for runs in result.topologies.values() for stable in runs.stability]
    if unstable := sum(runs.unstable_runs for runs in result.topologies.values()):
        return "danger", f"UNSTABLE in {unstable:,} of {len(answers):,} loops"
    scored = [score for runs in result.topologies.values() for score in runs.mismatch if score is not None]
    if None in answers and len(scored) == len(answers):
        return "doubt", "No loop diverged; stability on limited links is not proven"
    if unknown := answers.count(None):
        return "doubt", f"Stability is not known for {unknown:,} of {len(answers):,} loops"
    return "good", "Every loop was stable"


def _of_search(result: SearchData) -> tuple[Tone, str]:
    if result.choice is not None:
        kept, links = len(result.choice.links), len(result.every_link)
        title = f"Keep {kept:,} of {links:,} links"
        if kept == links and not result.periods:
            title = "Every link counts" if links else "There are no links to choose from"
        elif not kept and result.worth.is_negligible and len(result.worth.sound) > 1:
            title = "The links buy almost nothing"
        return "doubt" if result.choice.within_limits is False else "plain", title
    if result.front and all(row.stable is False for row in result.front):
        return "danger", "UNSTABLE with every topology found"
    return "doubt", "No topology will do"


def _of_margins(result: MarginsData) -> tuple[Tone, str]:
    if not result.stable:
        return ("doubt", "Stability not known") if result.stable is None else ("danger", "UNSTABLE")
    if not result.links:
        return "good", "Stable, with no links"
    weakest = result.links[0]
    tone: Tone = "plain" if weakest.stable_without else "doubt"
    return tone, f"The weakest link is {weakest.sender} -> {weakest.receiver}"


def _scores(loop: ClosedLoopResult) -> dict[str, Cell]:
    estimated = ", estimated" if loop.source == "estimated" else ""
    about = estimated if loop.exact else ", estimated"
    on_links = loop.on_links if loop.ideal_links else None
    scores: dict[str, Cell] = {}
    if on_links:
        scores[f"H2 on its links{estimated}"] = ranged(on_links.h2, loop.ranges.get("h2_on_links"))
        scores["Method"] = on_links.method
    if loop.performance:  # The rest stands in the table of the whole loop, with its ranges.
        return scores
    return scores | {
        f"H2{about}": loop.h2,
        f"H∞{about}": loop.hinf,
        f"Largest pole{about}": loop.largest_pole,
        f"{'RMS error per load' if loop.loads_only else 'Mismatch in the run'}{estimated}": loop.mismatch,
    }


def _basis(result: Outcome, source: Source | None) -> str:
    spec = spec_of(result.scenario)
    if spec.has_records:
        data = "The gains were tuned on the scenario's records."
    elif spec.document.external_plant:
        data = "The data are measured on the external plant."
    else:
        return "The data are simulated, from the scenario's model of the plant."
    return data + (" The loop is judged on the scenario's model of the plant." if source == "model" else "")
