"""The finished runs of a comparison, gathered into its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dvrft.outcomes import Comparison
from dvrft.results.fields import TopologyRuns
from dvrft.studies.arguments import ranking_remarks
from dvrft.studies.entries import total_traffic
from dvrft.studies.monte_carlo import Batch, Entries, ScoredRun, restored
from dvrft.studies.plan import Plan
from dvrft_core.analysis.assessment import Assessment, Verdict, simplifications
from dvrft_core.analysis.performance.figures import Performance
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.warning import RunWarning, warning


@dataclass(frozen=True)
class SweepValue:
    """One value of the sweep."""

    batch: Batch
    sample_time: float
    warnings: list[RunWarning]


def comparison(
    plan: Plan, steps: Mapping[str, SweepValue], finished: Mapping[str, Sequence[Entries]]
) -> Comparison:
    """`steps` and the `finished` runs are by the label that their value of the sweep adds to a name."""
    spec, columns, scores = plan.specs[0], {}, list[Assessment]()
    warnings: list[RunWarning | str] = [warning("one record")] if spec.has_records else []
    for label, step in steps.items():
        value, variant = plan.variants[label]
        runs = {name: [restored(run[name]) for run in finished[label]] for name in step.batch.topologies}
        of_design = {name: _first_of_each_kind(run.design_warnings for run in runs[name]) for name in runs}
        shared = [w for w in next(iter(of_design.values())) if all(w in own for own in of_design.values())]
        warnings += [*step.warnings, *shared]
        for name, own in runs.items():
            columns[name + label] = _gathered(variant, name, value, own, step.batch.timed)
            scores += [run.score for run in own]
            warnings += _first_of_each_kind(run.model_warnings for run in own)
            remarks = [*of_design[name], *_first_of_each_kind(run.warnings for run in own)]
            warnings += [f"{name}{label}: {found}" for found in remarks if found not in shared]

    measure = plan.measure if plan.by else plan.measure.or_next(scores)
    warnings += ranking_remarks(plan.specs, plan.by, measure)
    if measure.is_squared:
        links = (own.topology(name).links for own in plan.specs for name in plan.names)
        warnings += (found for own in links for found in simplifications(own, of_bursts=False))
    if len({column.loads_only for column in columns.values()}) > 1:
        warnings.append(warning("mixed measures"))
    is_exact = all(found.is_exact for column in columns.values() for found in column.on_links)
    label, step = next(iter(steps.items()))
    richest = max(
        (columns[name + label] for name in step.batch.topologies),
        key=lambda own: (len(own.links), own.linear),
    )
    return Comparison(
        name=plan.scenario.name,
        scenario=plan.scenario,
        design=richest.design,
        sample_time=step.sample_time,
        source="model" if spec.has_model else "estimated",
        runs=plan.runs,
        exact=all(score.linear.exact for score in scores),
        by=measure.by,
        squared=measure.is_squared,
        by_response=plan.is_timed,
        by_links=plan.is_timed and is_exact and not plan.needs_a_run,
        sweep=plan.sweep,
        topologies={
            key: columns[key] for name in plan.names for label in steps if (key := name + label) in columns
        },
        warnings=list(dict.fromkeys(map(str, warnings))),
    )


def _gathered(
    spec: ScenarioSpec, name: str, value: Any, runs: Sequence[ScoredRun], is_timed: bool
) -> TopologyRuns:
    scores = [run.score for run in runs]
    topology, figures = spec.topology(name), [score.performance or Performance() for score in scores]
    return TopologyRuns(
        topology=name,
        value=value,
        links=list(topology.links),
        linear=topology.is_linear,
        h2=[score.linear.h2 if topology.is_linear else None for score in scores],
        hinf=[score.linear.hinf for score in scores],
        stable=[score.as_run.stable for score in scores],
        stable_on_ideal_links=[score.linear.stable for score in scores],
        mismatch=[_mismatch(score, spec.document.external_plant) for score in scores if is_timed],
        on_links=[score.on_links for score in scores if score.on_links],
        max_sensitivity=[own.max_sensitivity for own in figures],
        load_iae=[own.load_iae for own in figures],
        setpoint_iae=[own.setpoint_iae for own in figures],
        within_limits=[run.design.within_limits if run.design else None for run in runs],
        timing=[score.timing for score in scores if score.timing],
        loads_only=any(score.is_of_loads for score in scores),
        tuning=runs[0].tuning,
        operation=next((run.operation for run in runs if run.operation), total_traffic([])),
        design=runs[0].design,
        best=runs[0].best,
    )


def _mismatch(score: Assessment, is_on_rig: bool) -> float | None:
    """A short run would flatter a loop that is slowly unstable. A real plant's counts without a verdict."""
    return score.mismatch if is_on_rig or score.stable or score.verdict is Verdict.UNPROVEN else None


def _first_of_each_kind(runs: Iterable[Iterable[RunWarning]]) -> list[RunWarning]:
    """From each node. Later runs repeat a warning with other figures."""
    kept: list[RunWarning] = []
    for run in runs:
        seen = {(found.kind, found.node) for found in kept}
        kept += [found for found in run if (found.kind, found.node) not in seen]
    return kept
