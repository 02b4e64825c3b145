"""Closing a tuned loop: freely on a model, and on the user's own plant only as far as is safe."""

from dataclasses import dataclass, field

from coordinator.progress import logger
from coordinator.session import LinkTraffic, Session, Tuning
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


def close_safely(session: Session, tuning: Tuning, models: ModelSet, may_lose_nodes: bool) -> Closing:
    if not session.spec.document.external_plant:
        return Closing(*session.close_loop(tuning, models.plants[0], may_lose_nodes))
    verdict = assess(models, tuning.controllers.values(), tuning.topology, with_hinf=False).verdict
    if verdict is Verdict.UNSTABLE:
        return Closing(warnings=(warning("not closed"),))
    if verdict is not Verdict.UNKNOWN:
        return Closing(*session.close_loop(tuning, None, may_lose_nodes))
    logger.warning("%s", doubt := warning("guarded"))
    return Closing(*session.close_loop(tuning, None, may_lose_nodes, session.gather_record()), (doubt,))
