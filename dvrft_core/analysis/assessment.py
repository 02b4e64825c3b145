"""The verdict on a tuned loop. It is settled here alone; `dvrft.results.words` puts it in words."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto

from dvrft_core.analysis.conditions import stability_failures, unreachable_poles
from dvrft_core.analysis.ideal import in_paper_form
from dvrft_core.analysis.models import ModelSet, Source
from dvrft_core.analysis.on_links.held_loop import silent
from dvrft_core.analysis.on_links.verdict import LinkScorer, OnLinks, method_for, simplified
from dvrft_core.analysis.performance.figures import Performance, Range
from dvrft_core.analysis.response import Response, Timing, has_diverged
from dvrft_core.errors import InputError, at
from dvrft_core.identification import POOR_FIT
from dvrft_core.loop.disturbances import load_onset
from dvrft_core.loop.links import Links
from dvrft_core.lti.norms import is_stable
from dvrft_core.lti.sweep import UnresolvedError
from dvrft_core.lti.wiring import Block
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.topology import Topology, describe_links
from dvrft_core.warning import RunWarning, warning

MOST_SENSITIVITY = 2.0
"""The usual limit on Ms. For one loop it guarantees a gain margin of 2 and a phase margin of 29°."""
_FEW_OVERRUNS, _SLOW_PLANT = 0.01, 1.05
"""Up to this share of late inputs, and this many times its period, a run counts as keeping time."""


class Verdict(Enum):
    UNSTABLE = auto()
    LOST_NODES = auto()
    UNKNOWN = auto()
    UNPROVEN = auto()  # The run did not diverge, but nothing proves it stable on its links.
    NEEDS_ITS_LIMITS = auto()  # Stable on its links, but not on better ones.
    FRAGILE = auto()  # Stable, but a small change in the plant would undo that.
    MARGIN_UNKNOWN = auto()  # Stable, but Ms could not be found on every model.
    POOR_MATCH = auto()
    STABLE = auto()


@dataclass(frozen=True)
class LinearLoop:
    """The loop whose links do no more than delay. `stable` is None where the models cannot say."""

    stable: bool | None = None
    h2: float | None = None
    hinf: float | None = None
    relative_h2: float | None = None
    largest_pole: float | None = None
    exact: bool = True

    @property
    def memory(self) -> float:
        """Its longest time constant, in samples; a guess if it has none."""
        return 1 / (1 - self.largest_pole) if self.stable and self.largest_pole is not None else 100.0


@dataclass(frozen=True)
class Assessment:
    """`linear` describes the loop that ran only if `is_linear`. `mismatch` to `lost` come from the run.

    `on_links` is of the loop on its links as they are, and differs from `linear` if `has_limited_links`.
    `performance` and `ranges` are added by `appraisal`. T was chosen by the design if `is_designed`.
    A run that `has_load` and no set-point step `is_of_loads`, and its mismatch is then no share.
    `cure` has settings that were tried on a poor loop, and mend it.
    """

    source: Source
    linear: LinearLoop
    is_linear: bool
    mismatch: float | None = None
    diverged: bool = False
    lost: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[RunWarning, ...] = ()
    on_links: OnLinks | None = None
    has_limited_links: bool = False
    reference_h2: float | None = None
    performance: Performance | None = None
    ranges: Mapping[str, Range] = field(default_factory=dict)
    validation_fits: Mapping[str, float] = field(default_factory=dict)
    is_designed: bool = False
    has_load: bool = False
    is_of_loads: bool = False
    cure: str = ""
    timing: Timing | None = None

    @property
    def stable(self) -> bool | None:
        """On the models, whatever the run did."""
        if self.is_linear:
            return self.linear.stable
        return stability(self.linear.stable, self.on_links)

    @property
    def relative_h2(self) -> float | None:
        """The expected mismatch on the links as they are, over the H2 norm of T_d."""
        if self.has_limited_links and self.on_links and self.reference_h2:
            return None if self.on_links.h2 is None else self.on_links.h2 / self.reference_h2
        return self.linear.relative_h2

    @property
    def as_run(self) -> LinearLoop:
        """As much of the linear analysis as holds for the loop that ran."""
        return self.linear if self.is_linear else LinearLoop(stable=False if self.diverged else None)

    @property
    def is_poor_match(self) -> bool:
        """H2 weighs all frequencies alike, so it can be large for a loop that follows steps well.

        A designed T is only a means to a good loop, and nobody asked for a match with it.
        """
        is_far = (self.relative_h2 or 0) > 0.5 and (
            self.mismatch is None or self.is_of_loads or self.mismatch > 0.1
        )
        return is_far and not self.is_designed

    @property
    def is_fragile(self) -> bool:
        """On any of the models."""
        return bool(self.performance and (self.performance.worst_sensitivity or 0) > MOST_SENSITIVITY)

    @property
    def has_failed_validation(self) -> bool:
        return min(self.validation_fits.values(), default=1.0) < POOR_FIT

    @property
    def verdict(self) -> Verdict:
        if self.diverged or self.stable is False:
            return Verdict.UNSTABLE
        if self.lost:
            return Verdict.LOST_NODES
        if self.stable is None:
            return Verdict.UNPROVEN if self.linear.stable else Verdict.UNKNOWN
        if self.linear.stable is False:
            return Verdict.NEEDS_ITS_LIMITS
        if self.is_fragile:
            return Verdict.FRAGILE
        if self.performance and self.performance.has_unresolved_model:
            return Verdict.MARGIN_UNKNOWN
        return Verdict.POOR_MATCH if self.is_poor_match else Verdict.STABLE


def stability(on_ideal_links: bool | None, on_links: OnLinks | None) -> bool | None:
    """Gains that fail on ideal links count as unstable, unless they are proved stable on their own."""
    if on_links and on_links.stable is not None:
        return on_links.stable
    return False if on_ideal_links is False else None


def assess(
    models: ModelSet,
    controllers: Collection[Block],
    topology: Topology,
    response: Response | None = None,
    with_hinf: bool = True,
) -> Assessment:
    """Judge these controllers on the models and, if the loop was closed, by its response too."""
    spec = models.network.spec
    with at(spec.origin):
        linear, doubts = _linear_loop(models, controllers, topology.links, with_hinf)
        on_links = OnLinks(linear.stable, linear.h2, "mean-square")
        if not topology.is_linear:
            on_links, own_doubts = _on_links(models, controllers, topology.links, linear)
            # Doubt about ideal links does not weaken a verdict on the real ones.
            doubts = own_doubts or (doubts if on_links.stable is None else [])
    lost = response.lost if response else {}
    is_linear, on_rig = topology.is_linear and not lost, spec.document.external_plant
    mismatch, diverged = None, False
    # A run on a model that cannot be trusted shows nothing.
    if response and (on_rig or linear.stable is not None or on_links.stable is not None):
        has_outage = any(link.outage for link in topology.links.values())
        was_late = bool(response.timing and response.timing.share_of_overruns)
        is_proven = on_links.stable and not (lost or on_rig or spec.has_limits or has_outage or was_late)
        since = load_onset(len(response.y)) if spec.document.closed_loop.has_load else 0
        diverged = not is_proven and has_diverged(response.y, response.y_d, since, abs(response.r).max())
        mismatch = None if diverged else response.mismatch
        # Actuator limits or a real plant can undo a loop whose linear model is sound.
        is_linear &= not diverged or linear.stable is False
    return Assessment(
        source=models.source,
        linear=linear,
        is_linear=is_linear,
        mismatch=mismatch,
        diverged=diverged,
        lost=lost,
        warnings=tuple(doubts),
        on_links=on_links,
        has_limited_links=not topology.is_linear,
        reference_h2=_reference_h2(models),
        validation_fits=models.validation_fits,
        has_load=bool(response and response.d.any()),
        is_of_loads=bool(response and response.is_of_loads),
        timing=response.timing if response else None,
    )


def link_scorers(models: ModelSet) -> list[LinkScorer]:
    """For the best model, and then for each rival."""
    return [LinkScorer(plant, models.network.reference_model) for plant in models.plants]


def simplifications(links: Links, of_bursts: bool = True) -> Iterator[RunWarning]:
    """What a study leaves out when it judges on these links `simplified`."""
    if of_bursts and any(
        links[link].has_bursts and not k.has_bursts for link, k in simplified(links).items()
    ):
        yield warning("simplified: bursts")
    if keys := [
        key for key in ("quantum", "threshold", "outage") if any(getattr(k, key) for k in links.values())
    ]:
        yield warning("simplified: bounded", keys=" and ".join(keys))


def explanations(network: Network, assessment: Assessment) -> Iterator[RunWarning]:
    """What can be said about the reasons for a poor loop, and what the norms leave out."""
    linear = assessment.linear
    is_poor = not linear.stable or assessment.is_poor_match
    try:
        if is_poor and network.plant and (plant := in_paper_form(network.plant)):
            yield from stability_failures(network, plant)
    except InputError as error:  # It explains the verdict, so it must not cost it.
        yield warning("singular plant", text=error)
    if linear.stable is False and network.plant and (hidden := list(unreachable_poles(network.plant))):
        yield from hidden
    elif linear.stable is False and math.isclose(linear.largest_pole or 0, 1, abs_tol=1e-8):
        yield warning("marginal pole")
    yield from lateness(assessment.timing)
    if network.spec.has_limits:
        yield warning("actuator limits")


def lateness(timing: Timing | None) -> Iterator[RunWarning]:
    """Where a run on the wall clock did not keep time."""
    if timing and timing.share_of_overruns > _FEW_OVERRUNS:
        node = max(timing.overruns, key=timing.overruns.__getitem__)
        yield warning("overruns", share=timing.share_of_overruns, worst=node)
    if timing and timing.mean_period > _SLOW_PLANT * timing.period:
        yield warning("slow plant", mean=timing.mean_period, period=timing.period)


def _linear_loop(
    models: ModelSet, controllers: Collection[Block], links: Links, with_hinf: bool
) -> tuple[LinearLoop, list[RunWarning]]:
    """A verdict stands only if every rival shares it. The warnings say why there is none."""
    best, *rivals = models.scorers
    try:
        score = best.score(controllers, links, with_hinf)
        if models.warnings:
            return LinearLoop(), models.warnings
        answers = [score.stable, *(is_stable(rival.radius(controllers, links)) for rival in rivals)]
    except UnresolvedError:
        return LinearLoop(), [warning("beyond precision: poles")]
    if doubts := _disagreement(answers, models):
        return LinearLoop(), doubts
    scale = _reference_h2(models)
    relative_h2 = score.h2 / scale if score.h2 is not None and scale else None
    loop = LinearLoop(score.stable, score.h2, score.hinf, relative_h2, score.radius, score.exact)
    is_missing = score.stable and (relative_h2 is None or (with_hinf and score.hinf is None))
    return loop, [warning("beyond precision: norms")] if is_missing else []


def _reference_h2(models: ModelSet) -> float | None:
    with suppress(UnresolvedError):
        return models.reference_h2
    return None


def _on_links(
    models: ModelSet, controllers: Collection[Block], links: Links, linear: LinearLoop
) -> tuple[OnLinks, list[RunWarning]]:
    """As `_linear_loop`, on the links as they are."""
    unknown = OnLinks(None, None, method_for(links))
    if models.warnings:
        return unknown, models.warnings
    best, *rivals = link_scorers(models)
    found = best.score(controllers, links, linear.memory)
    if found.stable is None:
        return (unknown if linear.stable is None else found), []
    if found.method == "simulated":
        answers = [rival.score(controllers, links, linear.memory).stable for rival in rivals]
    else:
        answers = [rival.stable(controllers, links) for rival in rivals]
    if doubts := _disagreement([found.stable, *answers], models):
        return unknown, doubts
    return found, list(_unstable_outages(best, controllers, links)) if found.stable else []


def _disagreement(answers: Sequence[bool | None], models: ModelSet) -> list[RunWarning]:
    if len(set(answers)) == 1:
        return []
    cause = "regimes" if models.regimes else "record"
    return [warning(f"models disagree: {cause}", unstable=answers.count(False), models=len(answers))]


def _unstable_outages(
    scorer: LinkScorer, controllers: Collection[Block], links: Links
) -> Iterator[RunWarning]:
    """An outage ends, so the verdict leaves it out. But the loop may run away while it lasts."""
    outages = {link: limits.outage for link, limits in links.items() if limits.outage}
    for start in sorted({sample for outage in outages.values() for sample in outage}):
        down = [link for link, outage in outages.items() if outage[0] <= start < outage[1]]
        if down and scorer.stable(controllers, silent(links, down)) is False:
            yield warning("unstable outage", start=start, links=", ".join(describe_links(down)))
