"""Settling what a scenario leaves at "auto": a loop of tunings, judged by the models."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coordinator.progress import announce
from coordinator.session import Session, TuningOutcome
from dvrft.results.fields import DesignOption, DesignResult
from dvrft_core.design.candidates import Candidate, ChosenKeys, Parameters
from dvrft_core.design.choice import Choice, Designer, Round
from dvrft_core.design.figures import Figures
from dvrft_core.design.structures import LoopStructure, link_choices
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.reading import as_toml
from dvrft_core.scenario.topology import Topology
from dvrft_core.warning import RunWarning, warning

MOST_NODES = 100
"""Judging a candidate takes time as the cube of the nodes."""


@dataclass(frozen=True)
class Designed:
    """`entry` is None if nothing was left open. If models judged, `rounds` has the tunings that it took."""

    entry: DesignResult | None = None
    settings: ChosenKeys | None = None
    warnings: tuple[RunWarning, ...] = ()
    candidate: Candidate | None = None
    rounds: tuple[TuningOutcome, ...] = ()

    def still_applies(self, found: RunWarning) -> bool:
        """A node's doubt that its gains suit T is settled once the models have judged the loop itself."""
        is_judged = bool(self.entry and self.entry.checked)
        return not (is_judged and found.kind in ("weak instruments", "poor fit", "opposed gains"))


def checked_design(
    designer: Designer,
    topology: Topology,
    tune: Callable[[Topology, ChosenKeys], TuningOutcome],
    is_brief: bool,
) -> Designed:
    rounds: list[TuningOutcome] = []

    def tuned(settings: ChosenKeys) -> Round:
        rounds.append(tuning := tune(topology, settings))
        return Round(tuning.network, tuning.problems, {i: fit.rho for i, fit in tuning.fits.items()})

    if not is_brief:  # A search counts its designs instead.
        announce("choosing the reference model")
    choice = designer.choose(topology, tuned, is_brief)
    return replace(_designed(choice, rounds[0].network), rounds=tuple(rounds))


def cautious_design(session: Session, topology: Topology, cause: str) -> Designed:
    """Each node chooses its own T, and no record leaves it."""
    announce("choosing a cautious reference model")
    proposals = session.propose(topology).values()
    table = np.transpose([Parameters.proposed(p.response_time, p.dead_share, p.lead) for p in proposals])
    ways = link_choices(session.network, topology) or [LoopStructure(link_signal="error")]
    settings = Candidate(ways[0], table).settings(session.spec, session.network.sample_time, is_judged=False)
    caveat = warning(f"margin not checked: {cause}", most=MOST_NODES)
    return _designed(Choice({"chosen": (settings, None)}, [caveat]), session.network)


def _designed(choice: Choice, network: Network) -> Designed:
    options = {name: _option(*option, network.sample_time) for name, option in choice.options.items()}
    settings, figures = choice.options["chosen"]
    entry = DesignResult(
        aim=network.spec.document.design.aim,
        checked=choice.scale is not None,
        within_limits=bool(figures and figures.excess.max() <= 0) if choice.scale else None,
        rounds=choice.rounds,
        relative_gains=choice.relative_gains,
        scale=choice.scale,
        **vars(options["chosen"]),
        slower=options.get("slower"),
        faster=options.get("faster"),
    )
    return Designed(entry, settings, tuple(choice.warnings), choice.candidate)


def _option(settings: ChosenKeys, figures: Figures | None, sample_time: float) -> DesignOption:
    block = as_toml({name: table for name, table in settings.items() if table})
    if figures is None:
        return DesignOption(block=block)
    return DesignOption(
        block=block,
        max_sensitivity=figures.max_sensitivity,
        noise=figures.noise,
        setpoint_iae=figures.setpoint_iae and figures.setpoint_iae * sample_time,
        load_iae=figures.load_iae and figures.load_iae * sample_time,
    )
