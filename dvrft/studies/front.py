"""The front of a search: topologies are screened, and the best of them are tuned as `run` would."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

from coordinator.progress import announce
from dvrft.studies.design import Designed
from dvrft.studies.link_choices import LinkChoices
from dvrft.studies.request import Request
from dvrft.studies.screening import FittedScores, PredictedScores
from dvrft.studies.study import Study, TunedNetwork
from dvrft_core.analysis.assessment import Assessment, link_scorers
from dvrft_core.analysis.on_links.link_margins import TunedLoop
from dvrft_core.analysis.scoring import Wanted
from dvrft_core.design.link_search import UNSTABLE, Choice, FrontSearch, moved
from dvrft_core.errors import InputError
from dvrft_core.warning import RunWarning

_CHEAP_TOPOLOGIES, _CHEAP_WHEN_LIMITED, _CHEAP_WHEN_PREDICTED, _CHEAP_NODES = 2**12, 2**10, 2**6, 16
"""Up to these sizes "auto" tries every topology. The slower each is to screen, the fewer it tries."""
_MOST_TOPOLOGIES = 2**20
"""An exhaustive search of more would take hours."""
_FEW, _FINALISTS = 32, 16
"""Where the screening is an estimate, few topologies are all tuned in full. Of more, about so many are."""


@dataclass(frozen=True)
class FrontEntry:
    """The loop of the topology `choice`, scored on its links `simplified`.

    It was `tuned_for` fewer links if the others bought nothing. It has no `warnings` if its fits were cached.
    Only an open T is held `within_limits`.
    """

    choice: Choice
    tuned_for: Choice
    designed: Designed
    tuned: TunedNetwork
    score: Assessment
    warnings: list[RunWarning] | None = None
    within_limits: bool | None = None


class Front:
    """`whole` has every candidate link, and `measure` is what the topologies rank by."""

    def __init__(self, study: Study, candidates: LinkChoices, request: Request) -> None:
        self._study, self._candidates, self._request = study, candidates, request
        self._entries: dict[Choice, FrontEntry] = {}
        self._search = FrontSearch(
            candidates.sizes, self._screened, candidates.required, self._is_allowed, self._may_survive
        )
        self.measure = request.measure(study.spec, candidates.are_limited)
        self._is_few = candidates.count <= _FEW and request.method != "greedy"

        announce("tuning with every link")
        self.whole = self._in_full(self._search.most)
        if request.by is None:
            self.measure = self.measure.or_next([self.whole.score])
        self._screening: PredictedScores | FittedScores
        if study.spec.is_T_open and (like := self.whole.designed.candidate):
            self._screening, cheap = (
                PredictedScores(study, candidates, like, self.measure),
                _CHEAP_WHEN_PREDICTED,
            )
        else:
            self._screening = FittedScores(study, candidates, self.whole.designed, self.measure)
            cheap = _CHEAP_WHEN_LIMITED if candidates.are_limited else _CHEAP_TOPOLOGIES
        is_cheap = self._is_few or (candidates.count <= cheap and len(study.spec.nodes) <= _CHEAP_NODES)
        self.is_exhaustive = request.method == "exhaustive" or (request.method == "auto" and is_cheap)

    @property
    def evaluated(self) -> int:
        return len(self._search.scores)

    @property
    def tuned_in_full(self) -> int:
        return len(self._entries)

    def explore(self) -> None:
        if self.is_exhaustive and self._candidates.count > _MOST_TOPOLOGIES:
            raise InputError("these links give too many topologies to try them all; use the greedy method")
        if self.is_exhaustive:
            return self._search.exhaustive()
        moves = sum(self._search.most) - sum(self._search.least)
        prices = self._candidates.prices if self._request.budget is not None else None
        breadth = 1 if isinstance(self._screening, PredictedScores) else max(3, min(12, 300 // max(moves, 1)))
        return self._search.greedy(breadth, prices)

    def without_each(self) -> dict[str, Assessment]:
        """By link, the loop with that one alone cut. The most needed comes first."""
        cut = {
            name: moved(self._search.most, (item, 0))
            for item, name in enumerate(self._candidates.names)
            if item not in self._candidates.required
        }
        scores, orders = {}, dict[str, tuple[float, ...]]()
        for done, (name, choice) in enumerate(cut.items()):
            announce("cutting each link alone", done, len(cut))
            screened = self._search.score(choice)
            if isinstance(self._screening, FittedScores):
                wanted = replace(self._wanted, figures=self.measure.by != "h2")
                scores[name], orders[name] = (
                    self._study.score(self._screening.tuned(choice), wanted),
                    (screened,),
                )
            else:
                entry = self._in_full(choice)
                scores[name], orders[name] = entry.score, self._rank(entry)
        return {name: scores[name] for name in sorted(cut, key=orders.__getitem__, reverse=True)}

    def winners(self) -> list[FrontEntry]:
        """The best of each size. Of rates, only those that beat every smaller one.

        An estimate may miss what made the last winner good, so that is tried with one more link too.
        """
        sizes, front = list(self._finalists()), list[FrontEntry]()
        for done, finalists in enumerate(sizes):
            announce("tuning the best of each size", done, len(sizes))
            if front and not self._screening.is_exact:
                finalists += self._search.grown(front[-1].choice, self._search.size(finalists[0]))[:1]
            entries = filter(self._survives, map(self._finalist, finalists))
            best = min(entries, key=self._rank, default=None)
            is_gain = best and not (front and self._rank(front[-1]) <= self._rank(best))
            if front and not is_gain and self._request.periods:
                continue
            if front and not is_gain and self._study.spec.is_T_open and front[-1].score.stable:
                best = self._with_one_more(front[-1], finalists[0])
            front += [best] if best else []
        return front

    def settled(self, entry: FrontEntry) -> FrontEntry | None:
        """Tuned as it stands. It is None if it then fails to survive."""
        return (
            entry
            if entry.warnings is not None
            else next(filter(self._survives, [self._in_full(entry.choice)]), None)
        )

    def _finalists(self) -> Iterator[list[Choice]]:
        """For each size, from the least. Of rates, a size must promise a gain."""
        search, by_size = self._search, defaultdict(list)
        for choice in sorted(filter(self._is_allowed, search.scores), key=search.score):
            by_size[search.size(choice)].append(choice)
        count = _FEW if self._is_few else max(_FINALISTS // max(len(by_size), 1), 1)
        least = inf
        for size, best in sorted(search.best.items()):
            if self._request.periods and search.score(best) >= least:
                continue
            least = search.score(best)
            others = [k for place, k in enumerate(by_size[size]) if place < count or k in self._entries]
            yield [best] if self._screening.is_exact else list(dict.fromkeys([best, *others]))

    def _finalist(self, choice: Choice) -> FrontEntry:
        """On a large network the cached fits must do, except for the topology that is chosen.

        They are only nearly its own, since instruments pass through the neighbours' links too.
        """
        if isinstance(self._screening, PredictedScores) or len(self._study.spec.nodes) <= _CHEAP_NODES:
            return self._in_full(choice)
        tuned = self._screening.tuned(choice)
        return FrontEntry(choice, choice, self.whole.designed, tuned, self._study.score(tuned, self._wanted))

    def _in_full(self, choice: Choice) -> FrontEntry:
        if choice not in self._entries:
            study, topology = self._study, self._candidates.topology(choice)
            designed = study.design(topology, is_brief=True)
            tuning = study.tune(topology, designed.settings)
            tuned = TunedNetwork.of(tuning).on(self._candidates.simplified(choice).links)
            score, warnings = study.score(tuned, self._wanted), study.warnings(designed, tuning)
            within_limits = designed.entry.within_limits if designed.entry and study.spec.is_T_open else None
            self._entries[choice] = FrontEntry(
                choice, choice, designed, tuned, score, warnings, within_limits
            )
        return self._entries[choice]

    def _with_one_more(self, entry: FrontEntry, like: Choice) -> FrontEntry | None:
        """The same loop, with a link that it leaves unused: if possible, one that `like` has."""
        absent = sorted(
            (item for item, level in enumerate(entry.choice) if not level), key=lambda k: -like[k]
        )
        choices = (moved(entry.choice, (item, 1)) for item in absent)
        return next((replace(entry, choice=choice) for choice in filter(self._is_allowed, choices)), None)

    @property
    def _wanted(self) -> Wanted:
        return Wanted(ise=self._candidates.are_limited)

    def _rank(self, entry: FrontEntry) -> tuple[float, ...]:
        """Stability comes first, and then the design's limits."""
        figure = self.measure.of_loop(entry.score)
        return not entry.score.stable, entry.within_limits is False, inf if figure is None else figure

    def _screened(self, choice: Choice) -> float:
        total = self._candidates.count if self.is_exhaustive else None
        announce("scoring topologies", len(self._search.scores), total)
        self._study.session.dispatcher.watch("the search")
        if self._is_few and isinstance(self._screening, PredictedScores):
            return min(self._rank(self._in_full(choice))[-1], UNSTABLE)
        return self._screening(choice)

    def _is_allowed(self, choice: Choice) -> bool:
        return self._request.allows(len(choice) - choice.count(0), self._candidates.cost(choice))

    def _may_survive(self, choice: Choice) -> bool:
        if not self._request.survive or isinstance(self._screening, PredictedScores):
            return True
        return self._search.scores[choice] < UNSTABLE and self._bears_failures(
            choice, self._screening.tuned(choice)
        )

    def _survives(self, entry: FrontEntry) -> bool:
        if not self._request.survive:
            return True
        return bool(entry.score.stable) and self._bears_failures(entry.choice, entry.tuned)

    def _bears_failures(self, choice: Choice, tuned: TunedNetwork) -> bool:
        scorers, controller = link_scorers(self._study.models_for(tuned.network)), tuned.controller
        loop = TunedLoop(scorers, controller.blocks.values(), controller.links)
        return loop.survives(self._candidates.failures(choice))
