"""The first screen of a run's report: is it safe, is it better, and what do I type in?"""

from dvrft.report.page import Listing, Part, Section
from dvrft.results.answers import against_present, is_better, left_out
from dvrft.results.fields import ClosedLoopResult, assessment_of
from dvrft.results.model import RunData
from dvrft.results.tables.performance import performances, quality_table, safety_table
from dvrft.results.tables.settings import is_pid, needs_parallel_form, settings_table, summing_table
from dvrft.results.words import is_safe, scale_words
from dvrft.scenario import spec_of
from dvrft_core.analysis.assessment import MOST_SENSITIVITY

_MOST_NAMED = 4


def overview(result: RunData) -> list[Section]:
    type_in = Section("What do I type in?", _type_in(result))
    if result.closed_loop is None:
        return [type_in]
    safe = Section(
        f"Is it safe? {is_safe(assessment_of(result.closed_loop))}", _safe(result, result.closed_loop)
    )
    return [safe, Section(f"Is it better? {is_better(result)}".strip(), _better(result)), type_in]


def is_refused(result: RunData) -> bool:
    return bool(result.closed_loop and result.closed_loop.is_unstable)


def is_coupled(result: RunData) -> bool:
    """Whether any node acts on what a neighbour sends."""
    return any(
        any(gains.rho) for node in result.nodes.values() for gains in (*node.CW.values(), *node.CQ.values())
    )


def _safe(result: RunData, loop: ClosedLoopResult) -> list[Part]:
    text = ""
    if loop.performance and loop.performance.max_sensitivity:
        text = f"Ms under {MOST_SENSITIVITY:g}, a gain margin over 2 and a phase margin over 30° are usual. "
        text += "These figures are of the linear loop, on links that only delay. " if loop.ideal_links else ""
        text += "In brackets is the range over the models that fit the record. " if loop.ranges else ""
    return [Listing(safety_table(result)), (text + left_out(result)).strip()]


def _better(result: RunData) -> list[Part]:
    hint = "To compare with today's tuning, give each node present = { Kc = …, Ti = …, Td = … }."
    if result.present and "new" not in performances(result):
        return [f"The new tuning has no figures to compare. {result.present.verdict}"]
    table = quality_table(result)
    is_scaled = any(str(row[0]).endswith("scaled") for row in table.rows)
    scale = next((found.scale for found in performances(result).values()), None)
    scaled = f" Scaled: each signal is divided by {scale_words(result, scale)}." if is_scaled else ""
    return [Listing(table), (against_present(result) or hint) + scaled]


def _type_in(result: RunData) -> list[Part]:
    if is_refused(result):
        return ["Nothing: do not use these gains. They are listed under Gains, further down."]
    text = (
        "The error is r − y. Kc is in the record's units of u per unit of y, and is negative where more u "
        "lowers y. Without a Ti or Td, that action is off. The gains are for a sample time of "
        f"{result.sample_time:g} s, with the derivative on the error."
    )
    if is_coupled(result):
        text += (
            " A node's u is the sum of all its rows, and the figures hold only with every row; for single "
            "loops, run with --topology decentralized."
        )
        if spec_of(result.scenario).document.tuning.link_signal == "output":
            text += " A node's expected output is T/(1 − T) times its error."
    table = settings_table(result)
    terms = [gains for node in result.nodes.values() for gains in node.terms().values() if gains.names]
    if any(map(needs_parallel_form, terms)):
        text += " Where Kp is zero or the gains differ in sign, use the form Kp + Ki/s + Kd·s/(Tf·s + 1)."
    if not all(map(is_pid, terms)):
        text += " A term that is not a PID has its gains further down, and is exported from Python."
    summing = Listing(summing_table(result), "summing.csv", fold_above=10)
    return [Listing(table, "settings.csv", fold_above=10), _loops(result) + text, summing]


def _loops(result: RunData) -> str:
    """The columns' names tell a few loops apart, and often give the units."""
    sources = {i: own.data for i, own in spec_of(result.scenario).sources.items()}
    named = {i: own for i, own in sources.items() if isinstance(own.u, str) and isinstance(own.y, str)}
    sentences = [f"Node {i} controls {own.y!r} by {own.u!r}. " for i, own in named.items()]
    return "".join(sentences) if len(sentences) <= _MOST_NAMED else ""
