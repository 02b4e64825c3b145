"""What a result means, in plain words."""

from collections.abc import Iterator
from typing import Literal

from dvrft.results.fields import Limits
from dvrft.results.model import CheckData, ComparisonData, MarginsData, Outcome, RunData, SearchData
from dvrft.results.study_words import of_comparison, of_search
from dvrft.scenario import spec_of
from dvrft_core.analysis.assessment import MOST_SENSITIVITY, Assessment, Verdict
from dvrft_core.analysis.performance.figures import Range
from dvrft_core.analysis.scale import Scale

ESTIMATED = "This is judged on a model estimated from the records."
_ON_THE_PLANT = (
    "The mismatch is measured on the plant; the other figures and stability are of estimated models."
)

Tone = Literal["good", "plain", "doubt", "danger"]

_TITLES: dict[Verdict, tuple[Tone, str]] = {
    Verdict.UNSTABLE: ("danger", "UNSTABLE"),
    Verdict.LOST_NODES: ("doubt", "Lost {lost:,} node(s) during the run"),
    Verdict.UNKNOWN: ("doubt", "Stability not known"),
    Verdict.UNPROVEN: ("doubt", "Ran without diverging; stability is not proven"),
    Verdict.NEEDS_ITS_LIMITS: ("doubt", "Stable on its links, but not on better ones"),
    Verdict.FRAGILE: ("doubt", "Stable, but with little margin"),
    Verdict.MARGIN_UNKNOWN: ("doubt", "Stable, but its margin is not known"),
    Verdict.POOR_MATCH: ("doubt", "Stable, but a poor match"),
    Verdict.STABLE: ("good", "Stable"),
}


def loop_title(assessment: Assessment) -> tuple[Tone, str]:
    tone, title = _TITLES[assessment.verdict]
    return tone, title.format(lost=len(assessment.lost))


def is_safe(assessment: Assessment) -> str:
    """In a word or two. Stability alone does not earn a yes."""
    if assessment.verdict is Verdict.UNSTABLE:
        return "No"
    if assessment.verdict in (Verdict.FRAGILE, Verdict.NEEDS_ITS_LIMITS):
        return "Only just"
    is_checked = assessment.verdict in (Verdict.STABLE, Verdict.POOR_MATCH) and _margin(assessment)
    return "Yes, on the model" if is_checked else "Not known"


def loop_verdict(assessment: Assessment) -> str:
    linear, margin = _linear(assessment), _margin(assessment)
    ran = []
    if assessment.diverged:
        ran = ["As it ran, the closed loop DIVERGED. Do not use these gains."]
    elif assessment.mismatch is not None and assessment.is_of_loads:
        ran = [f"In the run, the RMS error was {assessment.mismatch:.3g} for each unit of load."]
    elif assessment.mismatch is not None:
        share = _share(assessment.mismatch, assessment.ranges.get("mismatch"))
        run = "the run, whose load step counts too" if assessment.has_load else "the run"
        ran = [f"In {run}, the outputs missed the reference response by {share}."]

    if assessment.is_linear and margin and assessment.is_designed:
        is_measured = assessment.source == "estimated" and "mismatch" not in assessment.ranges
        sentences = [f"The closed loop is stable, {margin}", *ran * is_measured]
    elif assessment.is_linear and (assessment.is_fragile or assessment.verdict is Verdict.MARGIN_UNKNOWN):
        sentences = [f"The closed loop is stable, {margin}", *ran]
    elif assessment.is_linear:
        sentences = [f"The closed loop {linear}", *(ran if assessment.linear.stable is not False else [])]
        if margin and assessment.is_poor_match:  # A loop can be sound and still be far from its T.
            sentences.insert(1, f"It does so {margin}")
    else:
        sentences = [
            f"Node {name} was lost at sample {t}, and its input held." for name, t in assessment.lost.items()
        ]
        if assessment.has_limited_links:
            sentences += [*_on_links(assessment), *ran]
        else:
            sentences += [*ran, f"No norm describes that run. The linear loop {linear}"]
            sentences += [] if assessment.diverged else ["A finite run does not prove stability."]
        if margin and (assessment.is_designed or assessment.is_fragile):
            sentences.append(f"The linear loop is stable, {margin}")
    return " ".join([*sentences, *_on_the_clock(assessment), *_advice(assessment), *_basis(assessment)])


def _on_the_clock(assessment: Assessment) -> Iterator[str]:
    if timing := assessment.timing:
        late, inputs = sum(timing.overruns.values()), timing.samples * len(timing.overruns)
        overruns = (
            f"{late:,} of {inputs:,} inputs overran, which the verdict leaves out"
            if late
            else "no input overran"
        )
        yield f"On the wall clock a sample took {timing.mean_period:.3g} s, and {overruns}."
        yield "Any links are judged as they were measured."


def present_verdict(assessment: Assessment, in_manual: int) -> str:
    """Of today's tuning. The nodes that were given none are `in_manual`."""
    subject = "The present tuning" + (f", with {in_manual:,} other node(s) in manual," if in_manual else "")
    if assessment.diverged and assessment.linear.stable is not False:
        return f"{subject} DIVERGED in the run."
    if assessment.stable is None:
        return f"{subject} cannot be judged."
    if assessment.stable:
        return f"{subject} is stable{f', {margin}' if (margin := _margin(assessment)) else '.'}"
    pole = f"a pole of size {assessment.linear.largest_pole:.6g}"
    doubt = "If the plant runs steadily today, check the sign and units of its Kc and Ti, and the model."
    return f"{subject} is UNSTABLE on the model, with {pole}. {doubt}"


def _linear(assessment: Assessment) -> str:
    norms = assessment.linear
    if norms.stable is None:
        return _unjudged(assessment)
    if not norms.stable:
        return f"is UNSTABLE, with a pole of size {norms.largest_pole:.6g}. Do not use these gains."
    if norms.relative_h2 is None or norms.hinf is None:
        return "is stable, but how far it differs from the reference model cannot be found reliably."
    span = assessment.ranges.get("relative_h2")
    share = ("" if norms.exact else "an estimated ") + _share(norms.relative_h2, span)
    figures = "" if span else f" (H2 {norms.h2:.3g}, H∞ {norms.hinf:.3g})"
    return f"is stable, and differs from the reference model by {share} over all frequencies{figures}."


def _margin(assessment: Assessment) -> str:
    """What follows "is stable,". It is empty where Ms is not known."""
    found = assessment.performance
    if found is None or found.worst_sensitivity is None:
        return ""
    worst = f"{found.worst_sensitivity:.3g}"
    if found.has_unresolved_model:
        Ms = f"{worst} or more (on some of the models it cannot be found)"
    else:
        best = f"{found.max_sensitivity:.3g}"
        Ms = best if found.exact else f"at least {best}"
        Ms += "" if worst == best else f" ({worst} on the worst model)"
    if not assessment.is_fragile:
        return f"with a peak sensitivity Ms of {Ms}."
    return f"but with little margin: its peak sensitivity Ms is {Ms}, over the usual {MOST_SENSITIVITY:g}."


def _advice(assessment: Assessment) -> Iterator[str]:
    cure = "a slower T that has the plant's dead time, a richer class or more links."
    if assessment.cure:
        yield f"The same T gives a {'closer' if assessment.stable else 'stable'} loop with {assessment.cure}."
    elif assessment.stable is False and assessment.linear.stable:
        yield "Try better links, a slower T, or fewer links: `dvrft search` weighs them."
    elif assessment.is_designed and assessment.stable is False:
        yield "No T that was tried does better; the warnings give the likely cause."
    elif assessment.is_designed and assessment.is_fragile:
        yield "Try the slower choice, or a lower design.max_sensitivity."
    elif assessment.stable is False:
        yield f"Try {cure}"
    elif assessment.is_poor_match:
        yield f"That is a poor match: try {cure}"
    elif assessment.is_fragile:
        yield 'Try a slower T, or T = "auto".'


def _basis(assessment: Assessment) -> Iterator[str]:
    is_judged = assessment.linear.stable is not None or assessment.stable is not None
    if assessment.source == "estimated" and is_judged:
        yield ESTIMATED
        if fits := assessment.validation_fits:
            least = "at least " if len(fits) > 1 else ""
            yield f"That model explains {least}{min(fits.values()):.0%} of the second record."


def _unjudged(assessment: Assessment) -> str:
    kinds = {found.kind for found in assessment.warnings}
    cause = "its poles cannot be placed reliably"
    if assessment.has_failed_validation:
        cause = "the estimated model does not fit the second record"
    elif "models disagree" in kinds:
        cause = "it is stable on only some of the models that the records allow"
    elif "poor model" in kinds:
        cause = "the records give no model to judge by, for the reason in the warnings"
    return f"cannot be judged: {cause}. It may be unstable."


def _on_links(assessment: Assessment) -> Iterator[str]:
    found, ideal = assessment.on_links, assessment.linear
    assert found is not None
    low, high = found.interval or (None, None)
    if found.stable is False:
        yield "On its links as they are, the closed loop is UNSTABLE. Do not use these gains."
    elif found.stable:
        share, span = "", assessment.ranges.get("h2_on_links")
        if assessment.relative_h2 is not None and (scale := assessment.reference_h2):
            span = span and (span[0] and span[0] / scale, span[1] and span[1] / scale)
            share = f" by {_share(assessment.relative_h2, span)}"
        yield (
            "On its links as they are, the closed loop is stable, and is expected to differ from the "
            f"reference model{share} over all frequencies (H2 {found.h2:.3g}, method {found.method})."
        )
        if found.method == "bounded":
            extra = "a bounded error" if high is None else f"at most {high - (found.h2 or 0):.3g}"
            yield f"Quanta and thresholds add {extra} to the RMS error, whatever the references."
    elif ideal.stable is None:
        yield f"The closed loop {_unjudged(assessment)}"
    else:
        yield "Stability on these links is not proven: no exact method covers them, and a finite run cannot."
        if found.interval:
            yield f"Simulation puts H2 at {found.h2:.3g} (95% interval {low:.3g} to {high:.3g})."
    if ideal.stable:
        figure = "" if ideal.h2 is None else f", with H2 {ideal.h2:.3g}"
        yield f"On links that only delay, the same gains are stable{figure}."
    elif ideal.stable is False:
        pole = f"a pole of size {ideal.largest_pole:.6g}"
        yield f"On links that only delay, the same gains are UNSTABLE, with {pole}."
        if found.stable is not False:
            yield "Use them only while the links stay as they are." if found.stable else "Do not use them."


def headline(result: Outcome) -> str:
    match result:
        case RunData(closed_loop=None):
            return "These gains have not been tried in closed loop, so their stability is not known."
        case RunData(closed_loop=loop) if loop:
            return loop.verdict
        case ComparisonData():
            basis = _ON_THE_PLANT if spec_of(result.scenario).document.external_plant else ESTIMATED
            return of_comparison(result) + (f" {basis}" if result.source == "estimated" else "")
        case SearchData():
            return of_search(result) + (f" {ESTIMATED}" if result.source == "estimated" else "")
        case MarginsData():
            return _of_margins(result) + (f" {ESTIMATED}" if result.source == "estimated" else "")
    assert isinstance(result, CheckData)
    valid = f"The scenario is valid: {len(result.scenario.nodes)} node(s), {result.samples:,} samples."
    failing = [name for name, holds in result.conditions.items() if not holds]
    if not (failing or result.nodes):
        return valid
    if not failing:
        return f"{valid} The ideal controller is stable and causal, and the class holds it."
    return f"{valid} These conditions fail: {'; '.join(failing)}. The warnings give the cures."


def _of_margins(result: MarginsData) -> str:
    if result.stable is None:
        return "There are no margins, since the loop is not known to be stable as it stands."
    if not result.stable:
        return "The loop is UNSTABLE on its links as they are, so it has no margins. Do not use these gains."
    figure = "" if result.h2 is None else f", with an H2 mismatch of {result.h2:.3g}"
    stable = f"The loop is stable{figure}."
    if result.together is None:
        return f"{stable} It uses no links."
    # A link that must not fall silent comes first, and may yet bear every limit that was tried.
    weakest = next(filter(margin_words, result.links), result.links[0])
    needed = sum(link.stable_without is False for link in result.links)
    name = f"{weakest.sender} -> {weakest.receiver}"
    if limits := margin_words(weakest):
        alone = f"The weakest link is {name}, which may have {limits}."
    else:
        alone = f"No link alone makes it unstable with {margin_words(result.range)}."
        if weakest.h2_without is not None:
            alone += f" The silence of {name} costs most: H2 becomes {weakest.h2_without:.3g}."
    together = margin_words(result.together) or "any limit in the range tried"
    silence = f" The loop is UNSTABLE if any one of {needed} link(s) falls silent." if needed else ""
    if not needed and result.together.stable_without is False:
        silence = " The loop is UNSTABLE if all links fall silent."
    return f"{stable} {alone} All links together may have {together}.{silence}"


def scale_words(result: Outcome, scale: Scale | None) -> str:
    """What each signal is divided by. Release 1.1 stored no `scale`, and used the record's."""
    source = scale.source if scale else "record"
    if source == "given":
        return "the scale that the scenario gives it"
    usual = {
        "record": "its standard deviation in the record",
        "model": "its expected RMS in the simulated experiment",
    }[source]
    is_partly_given = any(
        keys.scale and keys.scale.given() for keys in spec_of(result.scenario).nodes.values()
    )
    return f"its scale if the scenario gives one, and else by {usual}" if is_partly_given else usual


def margin_words(limits: Limits) -> str:
    """Empty if there is no limit."""
    parts = [] if limits.delay is None else [f"{limits.delay} more sample(s) of delay"]
    parts += [] if limits.loss is None else [f"{limits.loss:.1%} loss"]
    parts += [] if limits.period is None else [f"a period of {limits.period}"]
    return ("up to " if parts else "") + " or ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _share(share: float, span: Range | None) -> str:
    """An estimated model was fitted to the same record as the gains, so its own figure flatters them."""
    low, high = span or (None, None)
    if low is None:
        return _percent(share)
    if high is None:
        return f"{low:.1%} or more"
    if _percent(low) == _percent(high):
        return f"{_percent(high)} (on each model that fits)"
    return f"up to {_percent(high)}" if low < 0.001 else f"{_percent(low)} to {_percent(high)}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0.001 <= share < 100 else "less than 0.1%" if share < 1 else "more than 10,000%"
