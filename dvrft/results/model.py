"""What each command finds, as plain data. `dvrft.outcomes` adds the methods that users call."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from dvrft.results.fields import (
    ClosedLoopResult,
    DesignResult,
    FrontRow,
    IdealNode,
    Limits,
    LinkMargin,
    LinkResult,
    LoadStep,
    Margin,
    RankedLink,
    SilentNode,
    TopologyRuns,
    TunedNode,
)
from dvrft.results.worth import Worth
from dvrft.scenario import Scenario
from dvrft_core.analysis.measure import By, Measure
from dvrft_core.analysis.models import Source
from dvrft_core.analysis.performance.study import Curves
from dvrft_core.arrays import Array, Signals
from dvrft_core.scenario.topology import Link, Topology, impairment

FORMAT = 1

_IN_ANOTHER_FILE = Field(exclude=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class Outcome:
    __pydantic_config__ = {"arbitrary_types_allowed": True, "populate_by_name": True}  # noqa: RUF012

    format: int = FORMAT
    name: str
    sample_time: float
    warnings: list[str]
    design: DesignResult | None = None
    scenario: Annotated[Scenario, _IN_ANOTHER_FILE] = field(compare=False)

    def to_json(self) -> str:
        """The text of result.json."""
        fields = TypeAdapter(type(self)).dump_python(self, mode="json", by_alias=True)
        return json.dumps(fields, indent=1, allow_nan=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class RunData(Outcome):
    command: Literal["run", "tune"]
    topology: str
    nodes: dict[str, TunedNode]
    links: list[LinkResult]
    closed_loop: ClosedLoopResult | None = None
    present: ClosedLoopResult | None = None
    record: Annotated[Signals, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)
    response: Annotated[Signals, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)
    validation: Annotated[Signals, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)
    present_response: Annotated[Signals, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)
    steps: Annotated[Curves, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)
    present_steps: Annotated[Curves, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)
    arrivals: Annotated[dict[Link, Array], _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)

    @cached_property
    def tuned_for(self) -> Topology:
        """From the result alone, since a file of arrivals may be gone."""
        return Topology(
            self.topology, {(k.sender, k.receiver): impairment(k.impairments) for k in self.links}
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class RankedOutcome(Outcome):
    """Its loops rank `by` this. With `squared`, the expected ISE on their links stands for the IAE."""

    by: By = "h2"
    squared: bool = False

    @property
    def measure(self) -> Measure:
        return Measure(self.by, self.squared)


@dataclass(frozen=True, kw_only=True, repr=False)
class ComparisonData(RankedOutcome):
    command: Literal["compare"] = "compare"
    source: Source
    runs: int
    exact: bool
    by_response: bool
    sweep: str | None
    topologies: dict[str, TopologyRuns]
    by_links: bool = False

    @property
    def loads_only(self) -> bool:
        """Whether the closed-loop runs had loads and no set-point step, so that `mismatch` is ‖y‖/‖d‖."""
        return all(runs.loads_only for runs in self.topologies.values())

    @property
    def ranked_by(self) -> Literal["h2_on_links", "mismatch", "h2"]:
        """The list of each topology whose median ranks it, where that is `by` the mismatch to T."""
        return "h2_on_links" if self.by_links else "mismatch" if self.by_response else "h2"

    def scores(self, runs: TopologyRuns) -> list[float | None]:
        """For each run, the figure whose median ranks the topology."""
        return getattr(runs, self.ranked_by) if self.by == "h2" else runs.figures(self.measure)


@dataclass(frozen=True, kw_only=True, repr=False)
class SearchData(RankedOutcome):
    command: Literal["search"] = "search"
    topology: str
    source: Source
    method: Literal["exhaustive", "greedy"]
    evaluated: int
    exact: bool
    target: float | None
    max_links: int | None
    front: list[FrontRow]
    ranking: list[RankedLink]
    choice: FrontRow | None
    block: str
    budget: float | None = None
    periods: list[int] = field(default_factory=list)
    survive: bool = False
    candidates: list[str] = field(default_factory=list)
    directed: bool = False
    hops: int = 1
    tuned_in_full: int | None = None
    load_step: LoadStep | None = None
    load_responses: Annotated[Signals, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)

    @cached_property
    def worth(self) -> Worth:
        return Worth(self.front, self.measure, bool(self.periods))

    @property
    def every_link(self) -> list[str]:
        """The links that the search chose from. Release 1.0 stored them only as the front's last row."""
        return self.candidates or (self.front[-1].links if self.front else [])


@dataclass(frozen=True, kw_only=True, repr=False)
class MarginsData(Outcome):
    command: Literal["margins"] = "margins"
    topology: str
    source: Source
    stable: bool | None
    h2: float | None
    range: Limits
    links: list[LinkMargin]
    together: Margin | None
    nodes: list[SilentNode]


@dataclass(frozen=True, kw_only=True, repr=False)
class CheckData(Outcome):
    command: Literal["check"] = "check"
    topology: str
    samples: int
    nodes: dict[str, IdealNode]
    conditions: dict[str, bool]
