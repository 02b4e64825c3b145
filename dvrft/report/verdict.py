"""The top of the page: what was found, how far to trust it, and where the data came from."""

from dataclasses import dataclass
from typing import Literal

from dvrft.results.fields import ClosedLoop, Source
from dvrft.results.model import Comparison, Result, Search, Stored
from dvrft.results.tables import Cell
from dvrft.results.words import headline, is_poor_match

Tone = Literal["good", "plain", "doubt", "danger"]


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    title: str
    text: str
    basis: str
    facts: dict[str, Cell]


def verdict_of(result: Stored) -> Verdict:
    assert isinstance(result, Result | Comparison | Search)
    facts: dict[str, Cell] = {"Nodes": len(result.scenario.nodes), "Sample time": result.sample_time}
    source: Source | None
    match result:
        case Result(closed_loop=loop):
            tone, title = _of_loop(loop)
            source = loop.source if loop else None
            facts = {"Topology": result.topology, **facts, **(_scores(loop) if loop else {})}
        case Comparison(source=source):
            tone, title = _of_comparison(result)
            facts |= {"Runs": result.runs, "Swept": result.sweep}
        case Search(source=source):
            tone, title = _of_search(result)
            facts |= {"Search": result.method, "Topologies scored": result.evaluated}
    return Verdict(
        tone=tone,
        title=title + " (estimated)" * (source == "estimated"),
        text=headline(result),
        basis=_basis(result, source),
        facts={label: value for label, value in facts.items() if value is not None},
    )


def _of_loop(loop: ClosedLoop | None) -> tuple[Tone, str]:
    if loop is None:
        return "doubt", "Tuned, but not tried in closed loop"
    if loop.is_unstable:
        return "danger", "UNSTABLE"
    if loop.lost_nodes:
        return "doubt", f"Lost {len(loop.lost_nodes):,} node(s) during the run"
    if loop.stable is None:
        has_run = loop.ideal_links is not None and loop.ideal_links.stable
        return "doubt", "Ran without diverging; stability is not proven" if has_run else "Stability not known"
    if is_poor_match(loop, loop.mismatch):
        return "doubt", "Stable, but a poor match"
    return "good", "Stable"


def _of_comparison(result: Comparison) -> tuple[Tone, str]:
    answers = [stable for runs in result.topologies.values() for stable in runs.stable]
    if unstable := sum(runs.unstable_runs for runs in result.topologies.values()):
        return "danger", f"UNSTABLE in {unstable:,} of {len(answers):,} loops"
    scored = [score for runs in result.topologies.values() for score in runs.mismatch if score is not None]
    if None in answers and len(scored) == len(answers):
        return "doubt", "No loop diverged; stability on limited links is not proven"
    if unknown := answers.count(None):
        return "doubt", f"Stability is not known for {unknown:,} of {len(answers):,} loops"
    return "good", "Every loop was stable"


def _of_search(result: Search) -> tuple[Tone, str]:
    if result.choice is not None:
        return "plain", f"Keep {len(result.choice.links):,} of {len(result.front[-1].links):,} links"
    if all(row.stable is False for row in result.front):
        return "danger", "UNSTABLE with every topology found"
    return "doubt", "No topology will do"


def _scores(loop: ClosedLoop) -> dict[str, Cell]:
    estimated = ", estimated" * (loop.source == "estimated")
    about = estimated if loop.exact else ", estimated"
    return {
        f"H2{about}": loop.h2,
        f"H∞{about}": loop.hinf,
        f"Largest pole{about}": loop.largest_pole,
        f"Mismatch in the run{estimated}": loop.mismatch,
    }


def _basis(result: Stored, source: Source | None) -> str:
    outline = result.scenario._outline
    if outline.has_records:
        data = "The gains were tuned on the scenario's records."
    elif outline.document.external_plant:
        data = "The data are measured on the external plant."
    else:
        return "The data are simulated, from the scenario's model of the plant."
    return data + " The loop is judged on the scenario's model of the plant." * (source == "model")
