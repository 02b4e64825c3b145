"""Which links the controller needs: the best topology for each number of them, or of messages."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import fsum, inf

from coordinator.progress import announce
from coordinator.session import Session, open_session
from dvrft.outcomes import Keep, Search, keeper
from dvrft.plants import Plant, rig_source
from dvrft.results.fields import FrontRow, RankedLink
from dvrft.scenario import PathLike, Scenario, as_scenario, spec_of
from dvrft.studies.candidates import Candidates
from dvrft.studies.design import design, following
from dvrft.studies.fit_cache import FitCache
from dvrft.studies.models import models_for
from dvrft.studies.request import Method, Request
from dvrft_core.analysis.assessment import assess, link_scorers, simplifications
from dvrft_core.analysis.on_links.margins import TunedLoop
from dvrft_core.analysis.on_links.score import simplified
from dvrft_core.analysis.resolve import scenario_warnings
from dvrft_core.analysis.search import UNSTABLE, Choice, FrontSearch, moved
from dvrft_core.errors import InputError, at
from dvrft_core.loop.rig import RigSource
from dvrft_core.loop.wiring import Block
from dvrft_core.scenario.topology import Topology
from dvrft_core.transfer.sweep import UnresolvedError
from dvrft_core.warning import warning

_CHEAP_TOPOLOGIES, _CHEAP_WHEN_LIMITED, _CHEAP_NODES = 2**12, 2**10, 16
_MOST_TOPOLOGIES = 2**20


def search(
    scenario: Scenario | PathLike,
    *,
    topology: str = "full",
    target: float | None = None,
    max_links: int | None = None,
    budget: float | None = None,
    periods: Iterable[int] | None = None,
    survive: bool = False,
    method: Method = "auto",
    plant: Plant | None = None,
    out: PathLike | None = None,
    report: bool = True,
) -> Search:
    """Find the best topology for each number of links, on one record. A two-way link counts as one.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    topology : str
        The links to choose from, with their limits and costs.
    target : float, optional
        Choose the fewest links, or with `periods` the fewest messages, whose H2 mismatch is at most this.
    max_links : int, optional
        Choose among topologies with at most this many links.
    budget : float, optional
        Try only topologies whose links' costs add up to at most this.
    periods : sequence of int, optional
        Choose each link's period too, from these. The front is then against messages per sample.
    survive : bool
        Keep only topologies that stay stable, with their gains held, when any one link fails.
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
    request = Request.checked(target, max_links, budget, periods, survive, method)
    return search_links(as_scenario(scenario), topology, request, keeper(out, report), rig_source(plant))


def search_links(
    scenario: Scenario, topology: str, request: Request, keep: Keep, rig: RigSource | None = None
) -> Search:
    base = spec_of(scenario).topology(topology)
    with open_session(spec_of(scenario), closes_loop=False, rig=rig) as session:
        links = _LinkSearch(session, base, request)
        links.explore()
        ranking = links.ranking()  # Its topologies may be winners.
        winners = dict(links.winners())
        choice = links.settle(winners)
    result = Search(
        name=scenario.name,
        scenario=scenario,
        design=links.designed.entry,
        sample_time=session.network.sample_time,
        topology=topology,
        source=links.models.source,
        method="exhaustive" if links.is_exhaustive else "greedy",
        evaluated=len(links.front.scores),
        exact=links.is_exact,
        target=request.target,
        max_links=request.max_links,
        budget=request.budget,
        periods=request.periods,
        survive=request.survive,
        candidates=links.candidates.names,
        front=list(winners.values()),
        ranking=ranking,
        choice=None if choice is None else winners[choice],
        block="" if choice is None else links.candidates.block(choice),
        warnings=list(map(str, links.warnings)),
    )
    keep(result)
    return result


class _LinkSearch:
    """Nodes tune for the links as they are. The scores are on those links `simplified`."""

    def __init__(self, session: Session, base: Topology, request: Request) -> None:
        self._session, self._request, self._simple = session, request, simplified(base.links)
        network = session.network
        self.candidates = c = Candidates(base, session.spec.graph, network.coupled_links, request.periods)
        is_limited = bool(request.periods) or not base.is_linear
        self.is_exhaustive = _is_exhaustive(request.method, c.count, len(network.nodes), is_limited)
        self.is_exact = True
        # Instruments pass through the neighbours' links too, so a reused fit is only nearly that of a
        # topology tuned as it stands. On a large network that is too dear for every winner.
        self._retunes_all = len(network.nodes) <= _CHEAP_NODES

        session.experiment(run=0)
        models = models_for(session)
        self.designed = design(session, base, models, must_use_links=True)
        self.warnings = [*session.warnings, *scenario_warnings(session.network, base)]
        self.warnings += self.designed.warnings
        self.warnings += filter(self.designed.leaves_open, session.tune(base).warnings)
        self.models, self._fits = following(models, session), FitCache(session, c.options())
        self._scorers = link_scorers(self.models)
        self.warnings += [*self.models.warnings, *self.models.remarks, *simplifications(base.links)]
        if c.required:
            self.warnings.append(warning("links kept", links=", ".join(c.names[k] for k in c.required)))
        self.front = FrontSearch(c.sizes, self._score, c.required, self._is_allowed, self._passes)

    def explore(self) -> None:
        if self.is_exhaustive:
            self.front.exhaustive()
        else:
            moves = sum(self.front.most) - sum(self.front.least)
            prices = self.candidates.prices if self._request.budget is not None else None
            self.front.greedy(max(3, min(12, 300 // max(moves, 1))), prices)

    def ranking(self) -> list[RankedLink]:
        without = {
            name: self.front.score(moved(self.front.most, (item, 0)))
            for item, name in enumerate(self.candidates.names)
            if item not in self.candidates.required
        }
        return [
            RankedLink(link=name, h2_without=without[name] ** 0.5 if without[name] < UNSTABLE else None)
            for name in sorted(without, key=without.__getitem__, reverse=True)
            if not self.models.warnings
        ]

    def winners(self) -> Iterator[tuple[Choice, FrontRow]]:
        """The best of each size. Of rates, only those that beat every smaller one."""
        least_score = least_h2 = inf
        for done, (_, choice) in enumerate(sorted(self.front.best.items())):
            announce("tuning the winners", done, len(self.front.best))
            if self._request.periods and self.front.scores[choice] >= least_score:
                continue
            if row := self._row(choice, self._retunes_all):
                h2 = UNSTABLE if row.h2 is None else row.h2
                if not self._request.periods or h2 < least_h2:
                    least_score, least_h2 = self.front.scores[choice], h2
                    yield choice, row

    def settle(self, winners: dict[Choice, FrontRow]) -> Choice | None:
        """The winner that answers the request, whose row is then of that topology tuned as it stands."""
        retuned = set(winners) if self._retunes_all else set()
        while (choice := self._request.choose(winners)) is not None and choice not in retuned:
            retuned.add(choice)
            if row := self._row(choice, retune=True):
                winners[choice] = row
            else:
                del winners[choice]
        return choice

    def _row(self, choice: Choice, retune: bool) -> FrontRow | None:
        topology = self.candidates.topology(choice)
        tuned = self._session.tune(topology).controllers.values() if retune else None
        controllers = self._fits.controllers(topology) if tuned is None else tuned
        judged = self._judged(choice)
        found = assess(self.models, controllers, judged, with_hinf=False)
        if self._request.survive and not (found.stable and self._survives(choice, controllers)):
            return None
        self.is_exact &= found.linear.exact or not judged.is_linear
        return FrontRow(
            links=self.candidates.kept(choice),
            h2=found.on_links.h2 if found.on_links and found.stable else None,
            relative_h2=found.relative_h2 if found.stable else None,
            stable=found.stable,
            cost=self.candidates.cost(choice),
            messages=fsum(1 / link.period for link in judged.links.values()),
            periods=self.candidates.periods(choice),
        )

    def _judged(self, choice: Choice) -> Topology:
        links = self.candidates.topology(choice).links
        return Topology(
            "search", {link: replace(self._simple[link], period=links[link].period) for link in links}
        )

    def _score(self, choice: Choice) -> float:
        announce(
            "scoring topologies",
            len(self.front.scores),
            self.candidates.count if self.is_exhaustive else None,
        )
        self._session.dispatcher.watch("the search")
        controllers, judged = self._fits.controllers(self.candidates.topology(choice)), self._judged(choice)
        with at(self._session.spec.origin), suppress(UnresolvedError):
            if judged.is_linear:
                score = self.models.scorers[0].score(controllers, judged.links, with_hinf=False)
                return UNSTABLE * (1 + score.radius) if score.h2 is None else score.h2**2
            h2 = self._scorers[0].h2(controllers, judged.links)
            if h2 is None:
                raise InputError(
                    "these links' losses and periods are too many to score exactly; search on fewer links, "
                    "or with periods that divide one another"
                )
            if h2 == inf:  # The loop on ideal links shows which way stability lies.
                return UNSTABLE * (1 + self.models.scorers[0].radius(controllers, judged.links))
            return h2**2
        return 2 * UNSTABLE

    def _is_allowed(self, choice: Choice) -> bool:
        return self._request.allows(len(choice) - choice.count(0), self.candidates.cost(choice))

    def _passes(self, choice: Choice) -> bool:
        if not self._request.survive:
            return True
        controllers = self._fits.controllers(self.candidates.topology(choice))
        return self.front.scores[choice] < UNSTABLE and self._survives(choice, controllers)

    def _survives(self, choice: Choice, controllers: Collection[Block]) -> bool:
        loop = TunedLoop(self._scorers, controllers, self._judged(choice).links)
        return loop.survives(self.candidates.failures(choice))


def _is_exhaustive(method: Method, topologies: int, nodes: int, is_limited: bool) -> bool:
    if method == "exhaustive" and topologies > _MOST_TOPOLOGIES:
        raise InputError("these links give too many topologies to try them all; use the greedy method")
    is_cheap = topologies <= (_CHEAP_WHEN_LIMITED if is_limited else _CHEAP_TOPOLOGIES)
    return method == "exhaustive" or (method == "auto" and is_cheap and nodes <= _CHEAP_NODES)
