"""What a comparison or a search has found, in a few sentences."""

from dvrft.results.cells import quantile, rounded
from dvrft.results.model import ComparisonData, SearchData
from dvrft.results.worth import NEGLIGIBLE
from dvrft.scenario import spec_of
from dvrft_core.analysis.measure import Measure


def of_comparison(result: ComparisonData) -> str:
    medians = {name: quantile(result.scores(runs), 0.5) for name, runs in result.topologies.items()}
    ranked = sorted((median, name) for name, median in medians.items() if median is not None)
    failing = [name for name, runs in result.topologies.items() if runs.unstable_runs]
    failures = f" Some loops were UNSTABLE under: {'; '.join(failing)}." if failing else ""
    if not ranked:
        is_stable = any(True in runs.stability for runs in result.topologies.values())
        lack = f"has a {_compared(result)}" if is_stable else "is known to be stable"
        return f"No topology gave a loop that {lack}.{failures}"
    subject = f"Over {result.runs} runs, the median" if result.runs > 1 else "On one record, the"
    (least, best), (most, worst) = ranked[0], ranked[-1]
    if least == most:
        found = f"is {rounded(least)} for {'each that has one' if ranked[1:] else best}."
    else:
        found = f"is least for {best} ({rounded(least)}) and greatest for {worst} ({rounded(most)})."
    if result.by != "h2" and least < most:
        found += f" That is {_fall(most, least)}{_same_limits(result)}."
    return f"{subject} {_compared(result)} {found}{failures}{_outside_limits(result)}"


def of_search(result: SearchData) -> str:
    worth, choice, links = result.worth, result.choice, len(result.every_link)
    if choice is None:
        has_none = any(row.stable for row in result.front) and not worth.sound
        lack = f"has a {result.measure}" if has_none else "meets what was asked"
        return f"No topology found is known to be stable and {lack}. {_basis(result)}"
    sentences = [worth.in_words(choice, links), _asked(result)]
    if choice.within_limits is False:
        sentences.append("That loop is outside the limits of [design].")
    elif choice.within_limits:
        limit = spec_of(result.scenario).document.design.max_sensitivity
        sentences.append(f"Each loop is designed for its links, at Ms ≤ {limit:g}.")
    if fewer := result.front[: result.front.index(worth.sound[0])]:
        kind = "within the limits" if any(row.stable for row in fewer) else "that is known to be stable"
        sentences.append(f"With fewer than {len(worth.sound[0].links)} link(s), none was found {kind}.")
    sentences += ["It stays stable when any one link fails."] if result.survive else []
    return " ".join([*sentences, *_yardstick(result), _basis(result)]).strip()


def _asked(result: SearchData) -> str:
    """What a target, a bound or the knee has chosen."""
    assert result.choice is not None
    figure = rounded(result.worth.figure(result.choice))
    found = f"{len(result.choice.links)} of {len(result.every_link)} links"
    found += f" and {result.choice.messages:.3g} messages per sample" if result.periods else ""
    found += "" if result.budget is None else f" at a cost of {result.choice.cost:g}"
    name = "H2" if result.by == "h2" else str(result.measure)
    if result.target is not None:
        fewest, verb = ("messages", "take") if result.periods else ("links", "are")
        return f"The fewest {fewest} that meet {name} ≤ {result.target:g} {verb} {found}, with {figure}."
    bounds = [] if result.max_links is None else [f"{result.max_links} link(s)"]
    bounds += [] if result.budget is None else [f"a budget of {result.budget:g}"]
    article = "an" if result.by == "h2" else "a"
    best = f"The best topology within {' and '.join(bounds)} has {found}"
    return f"{best}, with {article} {result.measure} of {figure}." if bounds else f"Keep {found}."


def _yardstick(result: SearchData) -> list[str]:
    """Whether the links cannot help, or the tuning did not use them."""
    first, last = (row.best for row in (result.worth.sound[0], result.worth.sound[-1]))
    if not (first and last) or first is last:
        return []
    measure = Measure(first.aim)
    if not ((before := measure.of(first)) and (after := measure.of(last))):
        return []
    text = f"With the best gains on the model, the {measure} goes from {rounded(before)} to {rounded(after)}"
    if after >= (1 - NEGLIGIBLE) * before:
        return [f"{text}, so these links cannot help much."]
    worth = result.worth
    fall = worth.figure(worth.best) / worth.figure(worth.sound[0])
    if worth.is_negligible and after < (1 - NEGLIGIBLE) * fall * before:
        return [f"{text}, so the links could help, but the tuning did not use them."]
    return [f"{text}."]


def _basis(result: SearchData) -> str:
    if result.evaluated == 1:
        return ""
    how = "all" if result.method == "exhaustive" else "a greedy search with swaps, through"
    caveat = "" if result.exact else ", with estimated norms"
    is_partly_predicted = result.choice and result.choice.within_limits is not None
    if is_partly_predicted and (result.tuned_in_full or 0) < result.evaluated:
        caveat += f", of which {result.tuned_in_full:,} were designed in full"
    return f"This comes from {how} {result.evaluated:,} topologies{caveat}."


def _compared(result: ComparisonData) -> str:
    if result.by != "h2":
        return f"expected {result.measure}" if result.squared else str(result.measure)
    return {
        "h2_on_links": "H2 mismatch on the links as they are",
        "mismatch": "RMS error for each unit of load"
        if result.loads_only
        else "mismatch in the closed-loop run",
        "h2": "H2 mismatch" + ("" if result.exact else " (estimated)"),
    }[result.ranked_by]


def _fall(before: float, after: float) -> str:
    return (
        "about the same"
        if after >= (1 - NEGLIGIBLE) * before
        else f"{min(1 - after / before, 0.99):.0%} less"
    )


def _same_limits(result: ComparisonData) -> str:
    spec = spec_of(result.scenario)
    is_held = spec.is_T_open and not (result.sweep or "").startswith("design")
    if is_held and all(set(runs.within_limits) == {True} for runs in result.topologies.values()):
        return f", with each loop designed for Ms ≤ {spec.document.design.max_sensitivity:g}"
    return ""


def _outside_limits(result: ComparisonData) -> str:
    missed = [
        name + (f", in {count} of the runs" if count < result.runs else "")
        for name, runs in result.topologies.items()
        if (count := runs.within_limits.count(False))
    ]
    return f" No loop within the limits of [design] was found for: {'; '.join(missed)}." if missed else ""
