"""The parts of a result. Each field's name is public twice over: as an attribute, and in result.json."""

from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Annotated, Any, Literal

from pydantic import Field

from dvrft_core.analysis.assessment import Assessment, LinearLoop, Verdict, stability
from dvrft_core.analysis.measure import By, Measure
from dvrft_core.analysis.models import Source
from dvrft_core.analysis.on_links.verdict import OnLinks
from dvrft_core.analysis.performance.figures import Performance, Range
from dvrft_core.analysis.response import Timing
from dvrft_core.analysis.scale import Scale
from dvrft_core.identification.regimes import Regime
from dvrft_core.vrft.standard_form import StandardForm
from dvrft_core.vrft.terms import by_term


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """A transfer function, in falling powers of q."""

    num: list[float]
    den: list[float]


@dataclass(frozen=True, kw_only=True)
class Gains(Coefficients):
    """A tuned transfer function: its gains, their names and their standard errors.

    `standard` has the same as Kc, Ti and Td, if they can express it. Results of release 1.0 lack it.
    """

    rho: list[float]
    std: list[float]
    names: list[str]
    standard: StandardForm | None = None


@dataclass(frozen=True, kw_only=True)
class SetpointFilter(Coefficients):
    """A filter on r, ahead of the loop. `text` is as the scenario has it, unless that is a table."""

    text: str | None


@dataclass(frozen=True, kw_only=True)
class TunedNode:
    pid: int
    host: str
    cost: float
    C: Gains
    CW: dict[str, Gains]
    CQ: dict[str, Gains]
    relative_residual: float
    rank: int
    condition: float
    samples: int
    method: str
    prefilter: str
    offset: str
    reason: str
    setpoint_filter: SetpointFilter | None = None

    def terms(self) -> dict[str, Gains]:
        """Every transfer function by its label, such as C or CW.b."""
        return {str(term): gains for term, gains in by_term(self).items()}


@dataclass(frozen=True, kw_only=True)
class IdealNode:
    C: Coefficients
    CW: dict[str, Coefficients]
    CQ: dict[str, Coefficients]


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """What was sent, and how many of those messages were lost."""

    messages: int = 0
    bytes: int = 0
    lost: int = 0


@dataclass(frozen=True, kw_only=True)
class LinkResult:
    """One directed link. `messages` and `bytes` add tuning and operation; `impairments` has its link keys.

    Those are estimated if it replays a file of `arrivals`. On the wall clock, `measured` has the keys that
    are estimated from what it did.
    """

    sender: Annotated[str, Field(alias="from")]
    receiver: Annotated[str, Field(alias="to")]
    messages: int
    bytes: int
    tuning: Traffic
    operation: Traffic
    impairments: dict[str, Any]
    arrivals: str | None = None
    measured: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Norms:
    """Of the linear loop. `relative_h2` is h2 over the H2 norm of T_d; `exact` is false for estimates."""

    stable: bool | None = None
    h2: float | None = None
    hinf: float | None = None
    relative_h2: float | None = None
    largest_pole: float | None = None
    exact: bool = True


@dataclass(frozen=True, kw_only=True)
class ClosedLoopResult(Norms):
    """The score. Where links do more than delay, the norms are None here and stand under `ideal_links`.

    `mismatch` is ‖y − y_d‖/‖y_d‖ over the closed-loop run. `model_fit` has each node's held-out fit where the
    plant was estimated. `lost_nodes` has the sample at which each lost process fell silent.

    `on_links` judges the loop on its links as they are, and `reference_h2` is the H2 norm of T_d. Results of
    release 1.0 have neither, nor the later fields.

    `performance` is of the stable loop on links that only delay. `ranges` has the least and the greatest of
    the norms and the mismatch over an estimated model's rivals. T was chosen by dvrft if `designed`.
    With `loads_only`, the run had no set-point step, and `mismatch` is ‖y‖/‖d‖. `regimes` has the gains of
    each node that is not linear over its record. A run on the wall clock has a `timing`, and is judged on its
    links as they were measured.
    """

    source: Source
    verdict: str
    mismatch: float | None
    ideal_links: Norms | None
    model_fit: dict[str, float] | None
    lost_nodes: dict[str, int]
    on_links: OnLinks | None = None
    reference_h2: float | None = None
    performance: Performance | None = None
    ranges: dict[str, Range] = field(default_factory=dict)
    held_out_from: dict[str, int] = field(default_factory=dict)
    validation_fit: dict[str, float] | None = None
    designed: bool = False
    loads_only: bool = False
    regimes: dict[str, list[Regime]] = field(default_factory=dict)
    timing: Timing | None = None

    @property
    def is_unstable(self) -> bool:
        """Whether the loop diverged, or is unstable on its links or, where that is open, on ideal ones."""
        return assessment_of(self).verdict is Verdict.UNSTABLE


def mark_of(loop: ClosedLoopResult | None) -> str:
    """What stands beside the gains. It is empty for a loop that is known to be stable."""
    if loop and loop.is_unstable:
        return "UNSTABLE"
    return "" if is_judged(loop) else "NOT JUDGED"


def is_judged(loop: ClosedLoopResult | None) -> bool:
    """Whether the loop is known to be stable, or known not to be."""
    return loop is not None and (loop.is_unstable or assessment_of(loop).stable is not None)


def assessment_of(loop: ClosedLoopResult) -> Assessment:
    """The assessment that was stored as these fields."""
    n = loop.ideal_links or loop
    linear = LinearLoop(n.stable, n.h2, n.hinf, n.relative_h2, n.largest_pole, n.exact)
    is_linear = loop.ideal_links is None
    return Assessment(
        source=loop.source,
        linear=linear,
        is_linear=is_linear,
        mismatch=loop.mismatch,
        diverged=loop.stable is False and not is_linear,
        lost=loop.lost_nodes,
        on_links=loop.on_links,
        has_limited_links=not is_linear,
        reference_h2=loop.reference_h2,
        performance=loop.performance,
        ranges=loop.ranges,
        validation_fits=loop.validation_fit or {},
        is_designed=loop.designed,
        is_of_loads=loop.loads_only,
        timing=loop.timing,
    )


@dataclass(frozen=True, kw_only=True)
class DesignOption:
    """Settings as TOML, and their loop, with each signal divided by the design's `scale`.

    `max_sensitivity` and `noise` are the worst over the models, and the IAE that of the best one.
    """

    block: str
    max_sensitivity: float | None = None
    noise: float | None = None
    setpoint_iae: float | None = None
    load_iae: float | None = None


@dataclass(frozen=True, kw_only=True)
class DesignResult(DesignOption):
    """What was chosen for the keys left at "auto". `checked` is false if no model judged the margins.

    Otherwise `within_limits` tells whether the loop keeps those of [design]. Release 1.1 did not store it.
    """

    aim: str
    checked: bool
    rounds: int
    relative_gains: dict[str, float]
    slower: DesignOption | None
    faster: DesignOption | None
    scale: Scale | None = None
    within_limits: bool | None = None


@dataclass(frozen=True, kw_only=True)
class BestGains:
    """A yardstick that is optimised on the model for the `aim`, and never the tuned gains.

    Its figures are on links that only delay. `rho` is by node and then by term, such as C or CW.b.
    """

    basis: Literal["model-based"] = "model-based"
    aim: By
    max_sensitivity: float | None
    load_iae: float | None
    setpoint_iae: float | None
    link_signal: str
    rho: dict[str, dict[str, list[float]]]


@dataclass(frozen=True, kw_only=True)
class TopologyRuns:
    """One topology over the runs of a comparison, at one `value` of the sweep if there is one.

    The lists have an entry for each run. A norm is None where the loop is unstable, or where `linear` is
    false because links do more than delay. `stable` is then False for a run that diverged and otherwise
    None, and `stable_on_ideal_links` tells of the same gains on links that only delay, and `on_links` on
    the links as they are.

    `mismatch` is empty unless some topology needs it, and `loads_only` is as in `ClosedLoopResult`. The
    traffic is that of the first run, over all links.

    Ms and the IAE are those of `Performance`, and the lists are empty in results before release 1.2. `design`
    and `best` are of the first run's record.
    """

    topology: str
    value: Any
    links: list[tuple[str, str]]
    linear: bool
    h2: list[float | None]
    hinf: list[float | None]
    stable: list[bool | None]
    stable_on_ideal_links: list[bool | None]
    mismatch: list[float | None]
    tuning: Traffic
    operation: Traffic
    on_links: list[OnLinks] = field(default_factory=list)
    loads_only: bool = False
    max_sensitivity: list[float | None] = field(default_factory=list)
    load_iae: list[float | None] = field(default_factory=list)
    setpoint_iae: list[float | None] = field(default_factory=list)
    within_limits: list[bool | None] = field(default_factory=list)
    design: DesignResult | None = None
    best: BestGains | None = None
    timing: list[Timing] = field(default_factory=list)

    def figures(self, measure: Measure) -> list[float | None]:
        """For each run. It is None for a loop that is not known to be stable."""
        iae = zip(self.load_iae, self.setpoint_iae, strict=True)
        runs = (
            self.on_links if measure.is_squared else [Performance(load_iae=a, setpoint_iae=b) for a, b in iae]
        )
        return [
            measure.of(run) if stable else None for run, stable in zip(runs, self.stability, strict=False)
        ]

    @property
    def h2_on_links(self) -> list[float | None]:
        return [found.h2 for found in self.on_links]

    @property
    def stability(self) -> list[bool | None]:
        """For each run, the verdict: by the closed loop where that settles it, and else by the analysis."""
        runs = zip_longest(self.stable, self.stable_on_ideal_links, self.on_links)
        return [stability(ideal, on_links) if ran is None else ran for ran, ideal, on_links in runs]

    @property
    def unstable_runs(self) -> int:
        return self.stability.count(False)


@dataclass(frozen=True, kw_only=True)
class FrontRow:
    """The best topology found of its size. `h2` is None where its loop is not known to be stable.

    `messages` counts those of one sample, in both directions. `periods` has those that the search chose.

    Ms and the IAE are those of `Performance`, and the ISE those of `OnLinks`. `block` is a topology as TOML,
    on which `run` gives this loop. The `unused` links carry nothing. Only an open T is held `within_limits`.
    """

    links: list[str]
    h2: float | None
    relative_h2: float | None
    stable: bool | None
    cost: float | None = None
    messages: float | None = None
    periods: dict[str, int] = field(default_factory=dict)
    max_sensitivity: float | None = None
    load_iae: float | None = None
    setpoint_iae: float | None = None
    load_ise: float | None = None
    setpoint_ise: float | None = None
    within_limits: bool | None = None
    unused: list[str] = field(default_factory=list)
    block: str = ""
    design: DesignResult | None = None
    best: BestGains | None = None


@dataclass(frozen=True, kw_only=True)
class LoadStep:
    """A unit step in one `disturbance`, under the `entries` at these places of the front.

    The responses have a point every `interval` seconds.
    """

    disturbance: str
    entries: list[int]
    interval: float


@dataclass(frozen=True, kw_only=True)
class RankedLink:
    """`h2_without` is the mismatch with this link alone cut, and None if that loop is unstable.

    `without` is the same for the figure that the search ranks by.
    """

    link: str
    h2_without: float | None
    without: float | None = None
    stable_without: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Limits:
    """`delay` is added to a link's own; `loss` and `period` take the place of its own."""

    delay: int | None
    loss: float | None
    period: int | None


@dataclass(frozen=True, kw_only=True)
class Margin(Limits):
    """The greatest limits up to which the loop stays stable, each alone; None if there is none in range.

    `stable_without` and `h2_without` are of the loop once nothing arrives any more.
    """

    stable_without: bool | None
    h2_without: float | None


@dataclass(frozen=True, kw_only=True)
class _Ends:
    sender: Annotated[str, Field(alias="from")]
    receiver: Annotated[str, Field(alias="to")]


@dataclass(frozen=True, kw_only=True)
class LinkMargin(Margin, _Ends):
    """The margin of one directed link."""


@dataclass(frozen=True, kw_only=True)
class SilentNode:
    """The loop `without` anything that this node sends, and with the node `stopped`: its input held too."""

    node: str
    stable_without: bool | None
    h2_without: float | None
    stable_stopped: bool | None
    h2_stopped: float | None
