"""Settling what a scenario leaves at "auto": a loop of tunings, judged by the models."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.progress import announce
from coordinator.session import Session, Tuning
from dvrft.results.fields import Design, DesignOption
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.resolve import redesigned
from dvrft_core.arrays import Signals
from dvrft_core.design.candidates import Candidate, Parameters, Settings
from dvrft_core.design.choice import Choice, Round, choose
from dvrft_core.design.figures import Figures
from dvrft_core.design.structures import Structure, link_choices
from dvrft_core.scenario.reading import as_toml, flattened
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Topology
from dvrft_core.warning import RunWarning, warning

MOST_NODES = 100
"""Judging a candidate takes time as the cube of the nodes."""


@dataclass(frozen=True)
class Designed:
    """`rounds` has the tunings that it took. `entry` is None if nothing was left open."""

    entry: Design | None = None
    settings: Settings | None = None
    warnings: tuple[RunWarning, ...] = ()
    rounds: tuple[Tuning, ...] = ()

    def leaves_open(self, found: RunWarning) -> bool:
        """A node's doubt that its gains suit T is settled once the models have judged the loop itself."""
        is_judged = bool(self.entry and self.entry.checked)
        return not (is_judged and found.kind in ("weak instruments", "poor fit", "opposed gains"))


def design(
    session: Session,
    topology: Topology,
    models: ModelSet | None,
    record: Signals | None = None,
    must_use_links: bool = False,
) -> Designed:
    """Leave the session with every setting chosen. Without models, no record leaves its node."""
    spec, rounds = session.spec, list[Tuning]()
    if not spec.needs_design:
        return Designed()

    def tune(settings: Settings) -> Round:
        adopt(session, spec, settings)
        rounds.append(tuning := session.tune(topology))
        return Round(session.network, tuning.problems, {i: fit.rho for i, fit in tuning.fits.items()})

    if models is None or models.warnings or len(spec.nodes) > MOST_NODES:
        cause = "tune" if models is None else "poor model" if models.warnings else "size"
        choice = _cautious(
            session, topology, must_use_links, warning(f"margin not checked: {cause}", most=MOST_NODES)
        )
    else:
        announce("choosing the reference model")
        choice = choose(models, record or session.gather_record(), topology, tune, must_use_links)
    settings = choice.options["chosen"][0]
    adopt(session, spec, settings)
    options = {name: _option(*option, session.network.sample_time) for name, option in choice.options.items()}
    entry = Design(
        aim=spec.document.design.aim,
        checked=choice.scale is not None,
        rounds=choice.rounds,
        relative_gains=choice.relative_gains,
        scale=choice.scale,
        **vars(options["chosen"]),
        slower=options.get("slower"),
        faster=options.get("faster"),
    )
    return Designed(entry, settings, tuple(choice.warnings), tuple(rounds))


def adopt(session: Session, spec: ScenarioSpec, settings: Settings) -> None:
    session.use(redesigned(session.network, spec.changed(flattened(settings))))


def following(models: ModelSet, session: Session) -> ModelSet:
    """The same plants, with the reference model that the session has now."""
    return models if models.network is session.network else replace(models, network=session.network)


def _cautious(session: Session, topology: Topology, is_held: bool, caveat: RunWarning) -> Choice:
    announce("choosing a cautious reference model")
    proposals = session.propose(topology).values()
    table = np.transpose([Parameters.proposed(p.response_time, p.dead_share, p.lead) for p in proposals])
    ways = link_choices(session.network, topology, is_held) or [Structure(link_signal="error")]
    candidate = Candidate(ways[0], table)
    settings = candidate.settings(session.spec, session.network.sample_time)
    return Choice({"chosen": (settings, None)}, [caveat])


def _option(settings: Settings, figures: Figures | None, sample_time: float) -> DesignOption:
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
