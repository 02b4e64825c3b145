"""What a search is asked for, and which of the topologies that it finds answers that."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, get_args

from dvrft.results.fields import FrontRow
from dvrft.results.worth import Worth
from dvrft.studies.arguments import amount, default_ranking, ranking, whole_number
from dvrft_core.analysis.measure import By, Measure
from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_SAMPLES
from dvrft_core.scenario.spec import ScenarioSpec

Method = Literal["auto", "exhaustive", "greedy"]


@dataclass(frozen=True)
class Request:
    """The arguments of `dvrft.search`."""

    target: float | None
    max_links: int | None
    budget: float | None
    periods: list[int]
    survive: bool
    method: Method
    by: By | None
    directed: bool
    hops: int
    best: bool

    @classmethod
    def checked(
        cls,
        *,
        target: object,
        max_links: object,
        budget: object,
        periods: object,
        survive: bool,
        method: Method,
        by: object,
        directed: bool,
        hops: object,
        best: bool,
    ) -> "Request":
        if method not in get_args(Method):
            raise InputError(f'the method cannot be {method!r}; give "auto", "exhaustive" or "greedy"')
        if periods is not None and (isinstance(periods, str) or not isinstance(periods, Iterable)):
            raise InputError(f"the periods cannot be {periods!r}; give a list, such as [1, 2, 4]")
        listed = () if periods is None else periods
        return cls(
            None if target is None else amount(target, "the target"),
            None if max_links is None else whole_number(max_links, "the number of links"),
            None if budget is None else amount(budget, "the budget"),
            sorted({whole_number(period, "a period", 1, MAX_SAMPLES) for period in listed}),
            bool(survive),
            method,
            ranking(by),
            bool(directed),
            whole_number(hops, "the number of hops", least=1),
            bool(best),
        )

    def measure(self, spec: ScenarioSpec, has_limited_links: bool) -> Measure:
        """A target that stands alone is an H2 mismatch."""
        by = self.by or ("h2" if self.target is not None else default_ranking([spec]))
        return Measure.on(by, has_limited_links)

    def allows(self, links: int, cost: float) -> bool:
        """Whether such a topology may stand on the front. A front by links shows every number of them."""
        is_few = not self.periods or self.max_links is None or links <= self.max_links
        # Costs such as 0.1 and 0.2 meet a budget of 0.3.
        return is_few and (self.budget is None or cost <= self.budget * (1 + 1e-12))

    def choose(self, worth: Worth) -> FrontRow | None:
        """The first that meets the target, the best within the bounds or, with neither, the knee."""
        few = [row for row in worth.front if self.max_links is None or len(row.links) <= self.max_links]
        worth = replace(worth, front=few)
        if self.target is not None:
            return next((row for row in worth.sound if worth.figure(row) <= self.target), None)
        return (
            worth.knee()
            if (self.max_links is None and self.budget is None) or not worth.sound
            else worth.best
        )
