"""Closing a tuned loop: freely on a model, and on the user's own plant only as far as is safe."""

from dataclasses import dataclass, field
from datetime import timedelta
from math import ceil

from coordinator.progress import announce, logger
from coordinator.session import LinkTraffic, Session, TuningOutcome
from dvrft_core.analysis.assessment import Verdict, assess
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.response import Response
from dvrft_core.warning import RunWarning, warning


@dataclass(frozen=True)
class Closing:
    """`response` is None if the loop was not closed."""

    response: Response | None = None
    traffic: LinkTraffic = field(default_factory=dict)
    warnings: tuple[RunWarning, ...] = ()


def close_safely(session: Session, tuning: TuningOutcome, models: ModelSet, is_lone_run: bool) -> Closing:
    """A lone run is announced and may lose nodes, unlike one of a comparison's many."""
    on_rig, loop = session.spec.document.external_plant, (tuning.controllers.values(), tuning.topology)
    verdict = assess(models, *loop, with_hinf=False).verdict if on_rig else None
    if verdict is Verdict.UNSTABLE:
        return Closing(warnings=(warning("not closed"),))
    if session.period:
        duration = timedelta(seconds=ceil(session.period * session.samples))
        announce(f"running the closed loop on the wall clock, for {duration}")
    elif is_lone_run:
        announce("running the closed loop")
    within, doubts = None, list[RunWarning]()
    if verdict is Verdict.UNKNOWN:
        within, doubts = session.gather_record(), [warning("guarded")]
        logger.warning("%s", doubts[0])
    response, traffic = session.close_loop(tuning, None if on_rig else models.plants[0], is_lone_run, within)
    return Closing(response, traffic, tuple(doubts))
