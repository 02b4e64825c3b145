"""One run of a comparison: a fresh record, and every topology tuned on it and scored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from dvrft.results.fields import Traffic
from dvrft.scenario import Scenario
from dvrft.studies.entries import total_traffic
from dvrft.studies.study import Study, Tuned
from dvrft.studies.trial import Closing, close_safely
from dvrft_core.analysis.appraisal import Wanted
from dvrft_core.analysis.assessment import Assessment
from dvrft_core.design.candidates import Settings
from dvrft_core.warning import RunWarning

Entries = dict[str, dict[str, Any]]
"""By topology, a `ScoredRun` in the form that the journal keeps."""


@dataclass(frozen=True)
class Batch:
    """What the runs at one value of a sweep share. Each of the `topologies` has the settings chosen for it.

    If it is `timed`, the loop is closed in every run. Otherwise only in the first, to count the traffic.
    """

    scenario: Scenario
    topologies: Mapping[str, Settings | None]
    timed: bool
    with_ise: bool


@dataclass(frozen=True)
class ScoredRun:
    """Of one topology. `operation` is None if its loop was not closed."""

    score: Assessment
    warnings: list[RunWarning]
    model_warnings: list[RunWarning]
    tuning: Traffic
    operation: Traffic | None


def score_run(study: Study, batch: Batch, run: int) -> Entries:
    study.take_record(run)
    return {name: _adapter().dump_python(_scored(study, batch, name, run)) for name in batch.topologies}


def restored(entry: dict[str, Any]) -> ScoredRun:
    return _adapter().validate_python(entry)


def _scored(study: Study, batch: Batch, name: str, run: int) -> ScoredRun:
    tuning = study.tune(topology := study.spec.topology(name), batch.topologies[name])
    models, closed = study.models_for(tuning.network), Closing()
    if batch.timed or run == 0:
        closed = close_safely(study.session, tuning, models, is_lone_run=False)
    score = study.score(
        Tuned.of(tuning), Wanted(hinf=topology.is_linear, ise=batch.with_ise), closed.response
    )
    if score.performance:  # No comparison shows these, and they would fill the journal.
        score = replace(score, performance=replace(score.performance, scale=None, propagation={}))
    return ScoredRun(
        score,
        [*tuning.warnings, *closed.warnings, *(w for w in score.warnings if w.kind == "simplified")],
        [*study.session.warnings, *models.warnings, *models.remarks],
        total_traffic(tuning.traffic.values()),
        total_traffic(closed.traffic.values()) if closed.response else None,
    )


@cache
def _adapter() -> TypeAdapter[ScoredRun]:
    return TypeAdapter(ScoredRun)
