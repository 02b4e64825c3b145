"""The four things that a study returns."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from dvrft.results.fields import (
    ClosedLoop,
    FrontRow,
    IdealNode,
    LinkResult,
    RankedLink,
    Signals,
    Source,
    TopologyRuns,
    TunedNode,
)
from dvrft.scenario import PathLike, Scenario

if TYPE_CHECKING:
    from control import StateSpace

    from dvrft.controllers import NodeController

FORMAT = 1

_IN_ANOTHER_FILE = Field(exclude=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class Outcome:
    __pydantic_config__ = {"arbitrary_types_allowed": True, "populate_by_name": True}  # noqa: RUF012

    format: int = FORMAT
    name: str
    sample_time: float
    warnings: list[str]
    scenario: Annotated[Scenario, _IN_ANOTHER_FILE] = field(compare=False)

    def to_json(self) -> str:
        """The text of result.json."""
        fields = TypeAdapter(type(self)).dump_python(self, mode="json", by_alias=True)
        return json.dumps(fields, indent=1, allow_nan=False)

    def __repr__(self) -> str:
        from dvrft.results.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from dvrft.results.display import as_html

        return as_html(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Stored(Outcome):
    def save(self, folder: PathLike, *, report: bool = True) -> Path:
        """Write the result, the scenario, the tables and the report.

        An earlier result there moves to `earlier/`.
        """
        from dvrft.results.store import save

        return save(self, Path(folder), report)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Stored):
    """What `run` and `tune` return.

    Attributes
    ----------
    nodes : dict
        By name, each node's `C`, `CW` and `CQ` (with `rho`, `std`, `num` and `den`) and its diagnostics.
    links : list
        The traffic of each directed link.
    closed_loop : object or None
        `stable`, `h2`, `hinf`, `mismatch` and the `verdict` in words. None after `tune`.
    record, response : dict
        Samples by kind and then by node: "u" and "y" of the experiment; "r", "y_d", "y" and "u" of the
        closed loop. Empty after `tune`.
    warnings : list of str
    """

    command: Literal["run", "tune"]
    topology: str
    nodes: dict[str, TunedNode]
    links: list[LinkResult]
    closed_loop: ClosedLoop | None = None
    record: Annotated[Signals, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)
    response: Annotated[Signals, _IN_ANOTHER_FILE] = field(default_factory=dict, compare=False)

    def controller(self, node: str) -> NodeController:
        """One node's controller, to step in a loop of your own or to take the matrices of."""
        from dvrft.controllers import node_controller

        return node_controller(self, str(node))

    def to_control(self, node: str | None = None) -> StateSpace:
        """As a python-control system: the network's from every e to every u, or one node's with its links."""
        from dvrft.controllers import to_control

        return to_control(self, None if node is None else str(node))

    def to_mat(self, path: PathLike) -> None:
        """Write the state-space matrices of the network's controller and of each node's for MATLAB."""
        from dvrft.controllers import to_mat

        to_mat(self, Path(path))


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Stored):
    """What `compare` returns.

    Attributes
    ----------
    topologies : dict
        By name, the lists `h2`, `hinf`, `stable` and `mismatch`, with an entry for each run, and the traffic.
    by_response : bool
        Whether they compare by `mismatch`, because something in the closed loop escapes the norms.
    sweep : str or None
        The key that was varied. The names then read "lossy, loss=0.1".
    """

    command: Literal["compare"] = "compare"
    source: Source
    runs: int
    exact: bool
    by_response: bool
    sweep: str | None
    topologies: dict[str, TopologyRuns]


@dataclass(frozen=True, kw_only=True, repr=False)
class Search(Stored):
    """What `search` returns.

    Attributes
    ----------
    front : list
        For each number of links, the best `links` found and their `h2`.
    ranking : list
        The links, first the one whose loss costs most.
    choice : object or None
        The row of the front that was asked for, by `target` or `max_links`; None if no row will do.
    block : str
        That choice as TOML, to paste into the scenario.
    """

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


@dataclass(frozen=True, kw_only=True, repr=False)
class Check(Outcome):
    """What `check` returns.

    Attributes
    ----------
    nodes : dict
        By name, the ideal `C`, `CW` and `CQ`. Empty without a model.
    conditions : dict
        Whether each condition on the ideal controller holds. Each failure is explained in `warnings`.
    """

    command: Literal["check"] = "check"
    topology: str
    samples: int
    nodes: dict[str, IdealNode]
    conditions: dict[str, bool]


KINDS: dict[Any, type[Result | Comparison | Search]] = {
    "run": Result,
    "tune": Result,
    "compare": Comparison,
    "search": Search,
}
