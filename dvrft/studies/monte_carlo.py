"""One run of a comparison: a fresh record, and every topology tuned on it and scored."""

from dataclasses import asdict, astuple, dataclass
from typing import Any

from coordinator.session import Session
from dvrft.scenario import Scenario
from dvrft.studies.entries import total_traffic
from dvrft.studies.trial import Closing, close_safely
from dvrft_core.analysis.assessment import Verdict, assess
from dvrft_core.analysis.models import ModelSet, estimate_models
from dvrft_core.scenario.topology import Topology

Entries = dict[str, dict[str, Any]]
"""By topology, in the form that the journal keeps."""


@dataclass(frozen=True)
class Batch:
    """What the runs at one value of a sweep share. Nothing in `scenario` is left at "auto".

    If it is `timed`, the loop is closed in every run. Otherwise only in the first, to count the traffic.
    """

    scenario: Scenario
    topologies: tuple[str, ...]
    timed: bool


def score_record(session: Session, batch: Batch, run: int, models: ModelSet | None) -> Entries:
    """Of the record that the nodes hold. Without `models`, it is judged by models estimated from it."""
    models = models or estimate_models(session.network, session.gather_record())
    return {
        name: _entry(session, models, session.spec.topology(name), batch.timed or run == 0)
        for name in batch.topologies
    }


def _entry(session: Session, models: ModelSet, topology: Topology, closes_loop: bool) -> dict[str, Any]:
    tuning, on_rig = session.tune(topology), session.spec.document.external_plant
    loop = (models, tuning.controllers.values(), topology)
    closed = close_safely(session, tuning, models, is_lone_run=False) if closes_loop else Closing()
    response = closed.response
    found = assess(*loop, response, with_hinf=topology.is_linear)
    assert found.on_links is not None
    warnings = [*tuning.warnings, *closed.warnings]
    return {
        "on_links": astuple(found.on_links),
        "stable": found.as_run.stable,
        "h2": found.linear.h2 if topology.is_linear else None,
        "hinf": found.linear.hinf,
        "stable_on_ideal_links": found.linear.stable,
        "exact": found.linear.exact,
        # A short run would flatter a loop that is slowly unstable. A real plant's counts without a verdict.
        "mismatch": found.mismatch if on_rig or found.stable or found.verdict is Verdict.UNPROVEN else None,
        "loads_only": found.is_of_loads,
        "warnings": list(map(astuple, warnings)),
        "model_warnings": list(map(astuple, [*session.warnings, *models.warnings, *models.remarks])),
        "tuning": asdict(total_traffic(tuning.traffic.values())),
        "operation": asdict(total_traffic(closed.traffic.values())) if response else None,
    }
