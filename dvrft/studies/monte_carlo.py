"""One run of a comparison: a fresh record, and every topology designed and tuned on it and scored."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from dvrft.results.fields import BestGains, DesignResult, Traffic
from dvrft.scenario import Scenario
from dvrft.studies.entries import total_traffic
from dvrft.studies.safety import Closing, close_safely
from dvrft.studies.study import Study, TunedNetwork
from dvrft.studies.yardstick import Yardstick
from dvrft_core.analysis.assessment import Assessment, lateness
from dvrft_core.analysis.measure import Measure
from dvrft_core.analysis.scoring import Wanted
from dvrft_core.scenario.resolve import scenario_warnings
from dvrft_core.scenario.topology import Topology
from dvrft_core.warning import RunWarning

Entries = dict[str, dict[str, Any]]
"""By topology, a `ScoredRun` in the form that the journal keeps."""


@dataclass(frozen=True)
class Batch:
    """What the runs at one value of a sweep share. The first run alone seeks the gains that are `best_by`.

    If it is `timed`, the loop is closed in every run. Otherwise only in the first, to count the traffic.
    """

    scenario: Scenario
    topologies: list[str]
    timed: bool
    with_ise: bool
    best_by: Measure | None


@dataclass(frozen=True)
class ScoredRun:
    """Of one topology. `operation` is None if its loop was not closed."""

    score: Assessment
    design: DesignResult | None
    best: BestGains | None
    warnings: list[RunWarning]
    design_warnings: list[RunWarning]
    model_warnings: list[RunWarning]
    tuning: Traffic
    operation: Traffic | None


def score_run(study: Study, batch: Batch, run: int) -> Entries:
    """Settings that suit one record may pass the limits on the next, so each has its own design."""
    study.take_record(run)
    yardstick = Yardstick(study, batch.best_by) if batch.best_by and run == 0 else None
    topologies = sorted(map(study.spec.topology, batch.topologies), key=lambda own: len(own.links))
    return {
        own.name: _adapter().dump_python(_scored(study, batch, own, run, yardstick)) for own in topologies
    }


def restored(entry: dict[str, Any]) -> ScoredRun:
    return _adapter().validate_python(entry)


def _scored(
    study: Study, batch: Batch, topology: Topology, run: int, yardstick: Yardstick | None
) -> ScoredRun:
    designed = study.design(topology, is_brief=run > 0)
    tuning = study.tune(topology, designed.settings)
    tuned, models, closed = TunedNetwork.of(tuning), study.models_for(tuning.network), Closing()
    if batch.timed or run == 0:
        closed = close_safely(study.session, tuning, models, is_lone_run=False)
    score = study.score(tuned, Wanted(hinf=topology.is_linear, ise=batch.with_ise), closed.response)
    if score.performance:  # No comparison shows these, and they would fill the journal.
        score = replace(score, performance=replace(score.performance, scale=None, propagation={}))
    return ScoredRun(
        score=score,
        design=designed.entry,
        best=yardstick.beside(designed, tuned, topology) if yardstick else None,
        warnings=[
            *scenario_warnings(tuning.network, topology),
            *filter(designed.still_applies, tuning.warnings),
            *closed.warnings,
            *lateness(score.timing),
            *(found for found in score.warnings if found.kind == "simplified"),
        ],
        design_warnings=list(designed.warnings),
        model_warnings=[*study.session.warnings, *models.warnings, *models.remarks],
        tuning=total_traffic(tuning.traffic.values()),
        operation=total_traffic(closed.traffic.values()) if closed.response else None,
    )


@cache
def _adapter() -> TypeAdapter[ScoredRun]:
    return TypeAdapter(ScoredRun)
