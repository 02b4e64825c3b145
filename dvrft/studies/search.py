"""Which links the controller needs: the best topology for each number of them, or of messages."""

from collections.abc import Iterable
from dataclasses import replace
from math import fsum

from coordinator.progress import announce
from dvrft.outcomes import Keep, Search, keeper
from dvrft.plants import Plant, rig_source
from dvrft.results.fields import FrontRow, RankedLink
from dvrft.results.worth import Worth
from dvrft.scenario import PathLike, Scenario, as_scenario, spec_of
from dvrft.studies.arguments import ranking_remarks
from dvrft.studies.design import MOST_NODES
from dvrft.studies.front import Front, FrontEntry
from dvrft.studies.link_choices import LinkChoices
from dvrft.studies.load_step import load_step
from dvrft.studies.request import Method, Request
from dvrft.studies.study import open_study
from dvrft.studies.yardstick import Yardstick, require_small
from dvrft_core.analysis.assessment import Assessment, simplifications
from dvrft_core.analysis.measure import By, Measure
from dvrft_core.analysis.on_links.verdict import OnLinks
from dvrft_core.analysis.performance.figures import Performance
from dvrft_core.errors import InputError
from dvrft_core.loop.rig import RigSource
from dvrft_core.warning import warning


def search(
    scenario: Scenario | PathLike,
    *,
    topology: str = "full",
    by: By | None = None,
    target: float | None = None,
    max_links: int | None = None,
    budget: float | None = None,
    periods: Iterable[int] | None = None,
    survive: bool = False,
    directed: bool = False,
    hops: int = 1,
    best: bool = False,
    method: Method = "auto",
    plant: Plant | None = None,
    out: PathLike | None = None,
    report: bool = True,
) -> Search:
    """Find the best topology for each number of links, on one record, and recommend one.

    Where T is "auto", each has the loop that `run` would give it, within the same limits. Without a target,
    a number of links or a budget, the choice is the knee of the front.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    topology : str
        The links to choose from, with their limits and costs.
    by : {"load", "setpoint", "balanced", "h2"}, optional
        What ranks the topologies, as in `compare`. With a `target`, the default is "h2".
    target : float, optional
        Choose the fewest links, or with `periods` the fewest messages, whose figure is at most this.
    max_links : int, optional
        Choose among topologies with at most this many links.
    budget : float, optional
        Try only topologies whose links' costs add up to at most this.
    periods : sequence of int, optional
        Choose each link's period too, from these. The front is then against messages per sample.
    survive : bool
        Keep only topologies that stay stable, with their gains held, when any one link fails.
    directed : bool
        Choose each direction of a link by itself. Otherwise a two-way link counts as one.
    hops : int
        Offer links between nodes up to this many steps apart in the plant.
    best : bool
        Set beside each entry the best gains of its class and limits, optimised on the model.
    method : {"auto", "exhaustive", "greedy"}
        "auto" tries everything where that is cheap.
    plant : object, class, "FILE.py:NAME" or "MODEL.fmu", optional
        Your own `Rig`, for a scenario with ``external_plant = true``. A copy runs in a process of its own.
        It gives the record, and a model estimated from that is the judge.
    out : path, optional
        A folder to save the result in.
    report : bool
        Whether to draw the report there too.

    Returns
    -------
    Search

    Examples
    --------
    >>> dvrft.search("paper-two", max_links=1).choice.links
    ['a -- b']
    """
    request = Request.checked(
        by=by,
        target=target,
        max_links=max_links,
        budget=budget,
        periods=periods,
        survive=survive,
        directed=directed,
        hops=hops,
        best=best,
        method=method,
    )
    return search_links(as_scenario(scenario), topology, request, keeper(out, report), rig_source(plant))


def search_links(
    scenario: Scenario, topology: str, request: Request, keep: Keep, rig: RigSource | None = None
) -> Search:
    spec = spec_of(scenario)
    base = spec.topology(topology, request.hops)
    if request.best:
        require_small(spec)
    if request.by not in (None, "h2") and len(spec.nodes) > MOST_NODES:
        raise InputError(
            f"{spec.origin}: a search of over {MOST_NODES} nodes ranks only by h2; leave out --by"
        )
    with open_study(spec, False, rig) as study:
        candidates = LinkChoices(
            base, spec.graph, study.network.coupled_links, request.periods, request.directed
        )
        study.take_record()
        front = Front(study, candidates, request)
        front.explore()
        without = {} if study.models.warnings else front.without_each()  # These may be winners.
        entries, chosen = _settled(front, candidates, request)
        rows = [_row(entry, candidates) for entry in entries]
        yardstick = Yardstick(study, front.measure)
        for place, entry in enumerate(entries if request.best else ()):
            announce("optimising the best gains on the model", place, len(entries))
            best = yardstick.beside(entry.designed, entry.tuned, candidates.topology(entry.choice))
            rows[place] = replace(rows[place], best=best)
        step, responses = load_step(study, entries, chosen)

    models, shown = study.models, front.whole if chosen is None else entries[chosen]
    warnings = [*(shown.warnings or ()), *models.warnings, *models.remarks, *simplifications(base.links)]
    warnings += ranking_remarks(
        [spec], request.by or (None if request.target is None else "h2"), front.measure
    )
    if candidates.required:
        warnings.append(
            warning("links kept", links=", ".join(candidates.names[k] for k in candidates.required))
        )
    result = Search(
        name=scenario.name,
        scenario=scenario,
        design=shown.designed.entry,
        sample_time=study.network.sample_time,
        topology=topology,
        source=models.source,
        method="exhaustive" if front.is_exhaustive else "greedy",
        evaluated=front.evaluated,
        tuned_in_full=front.tuned_in_full,
        exact=all(entry.score.linear.exact or entry.score.has_limited_links for entry in entries),
        by=front.measure.by,
        squared=front.measure.is_squared,
        target=request.target,
        max_links=request.max_links,
        budget=request.budget,
        periods=request.periods,
        survive=request.survive,
        directed=request.directed,
        hops=request.hops,
        candidates=candidates.names,
        front=rows,
        ranking=[_ranked(link, score, front.measure) for link, score in without.items()],
        choice=None if chosen is None else rows[chosen],
        block="" if chosen is None else rows[chosen].block,
        load_step=step,
        load_responses=responses,
        warnings=list(map(str, warnings)),
    )
    keep(result)
    return result


def _settled(front: Front, candidates: LinkChoices, request: Request) -> tuple[list[FrontEntry], int | None]:
    """The winners, and the place of the one that answers the request, which is then tuned as it stands."""
    entries = front.winners()
    while True:
        rows = [_row(entry, candidates) for entry in entries]
        if (row := request.choose(Worth(rows, front.measure, bool(request.periods)))) is None:
            return entries, None
        place = rows.index(row)
        if (settled := front.settled(entries[place])) is entries[place]:
            return entries, place
        entries[place : place + 1] = [settled] if settled else []


def _row(entry: FrontEntry, candidates: LinkChoices) -> FrontRow:
    score, links = entry.score, candidates.kept(entry.choice)
    figures = score.performance or Performance()
    on_links = score.on_links if score.on_links and score.stable else OnLinks(None, None, "mean-square")
    block = candidates.block(entry.tuned_for, f"best-{len(links)}")
    if entry.tuned_for != entry.choice:
        block = (
            f"# No more than these are used, since {len(links)} links were found to do no better.\n{block}"
        )
    return FrontRow(
        links=links,
        unused=candidates.unused(entry.choice, entry.tuned.controller.problems),
        stable=score.stable,
        within_limits=entry.within_limits,
        h2=on_links.h2,
        relative_h2=score.relative_h2 if score.stable else None,
        max_sensitivity=figures.max_sensitivity,
        load_iae=figures.load_iae,
        setpoint_iae=figures.setpoint_iae,
        load_ise=on_links.load_ise,
        setpoint_ise=on_links.setpoint_ise,
        cost=candidates.cost(entry.choice),
        messages=fsum(1 / link.period for link in candidates.topology(entry.choice).links.values()),
        periods=candidates.periods(entry.choice),
        block=block,
        design=entry.designed.entry,
    )


def _ranked(link: str, score: Assessment, measure: Measure) -> RankedLink:
    return RankedLink(
        link=link,
        h2_without=Measure().of_loop(score),
        without=measure.of_loop(score),
        stable_without=score.stable,
    )
