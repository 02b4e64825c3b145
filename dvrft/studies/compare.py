"""The paper's Monte Carlo study: every topology, tuned on the same records."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from uuid import uuid4

from coordinator.progress import announce
from dvrft.outcomes import Comparison, Keep, keeper
from dvrft.plants import Plant, rig_source
from dvrft.scenario import PathLike, Scenario, as_scenario, scenario_of, spec_of
from dvrft.studies.executors import as_executor, spread, wait_for_workers
from dvrft.studies.gathering import SweepValue, comparison
from dvrft.studies.journal import Journal
from dvrft.studies.monte_carlo import Batch, Entries, score_run
from dvrft.studies.plan import Plan, Sweep
from dvrft.studies.study import Study, open_study
from dvrft.studies.worker import Task, inputs_of, release
from dvrft_core.analysis.measure import By
from dvrft_core.errors import InputError, RunError, at
from dvrft_core.loop.rig import RigSource
from dvrft_core.warning import warning


def compare(
    scenario: Scenario | PathLike,
    *,
    runs: int = 20,
    topologies: Sequence[str] | None = None,
    sweep: Sweep | None = None,
    by: By | None = None,
    best: bool = False,
    plant: Plant | None = None,
    executor: Executor | None = None,
    out: PathLike | None = None,
    report: bool = True,
) -> Comparison:
    """Tune and score several topologies on the same records, many times over.

    What is left at "auto" is chosen for each topology and record, as `run` would choose it.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    runs : int
        How many experiments to simulate. With measured records there is only one.
    topologies : sequence of str, optional
        By default, every one that the scenario has. "all" links every pair of nodes.
    sweep : (key, values), optional
        A dotted key to vary, as in ``("experiment.noise_std", [0.1, 0.5])``. A link key on its own, such
        as "loss", is set on every topology.
    by : {"load", "setpoint", "balanced", "h2"}, optional
        What ranks the topologies: the IAE after steps, or the mismatch to T. Where links do more than delay,
        the expected ISE stands for the IAE. By default it is the design's aim if T is "auto", and else "h2".
    best : bool
        Set beside each topology the best gains of its class and limits, optimised on the model.
    plant : object, class, "FILE.py:NAME" or "MODEL.fmu", optional
        Your own `Rig`, for a scenario with ``external_plant = true``. A copy runs in a process of its own.
        It gives a fresh record for each run, and every topology has its `mismatch` on it.
    executor : concurrent.futures.Executor or a Dask client, optional
        Its workers share the runs, each with node processes of its own. The numbers do not change.
    out : path, optional
        A folder to save the result in. An interrupted study resumes from there.
    report : bool
        Whether to draw the report there too.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> len(dvrft.compare("paper-two", runs=3).topologies["full"].h2)
    3
    """
    plan = Plan.checked(as_scenario(scenario), runs, topologies, sweep, by, best)
    return compare_topologies(plan, out, keeper(out, report), rig_source(plant), as_executor(executor))


def compare_topologies(
    plan: Plan, out: PathLike | None, keep: Keep, rig: RigSource | None, executor: Executor | None
) -> Comparison:
    executor = None if spec_of(plan.scenario).has_records else executor
    journal = Journal(None if out is None else Path(out), plan.specs, plan.questions, rig)
    if journal.entries:
        announce(f"resuming after {len(journal.entries)} finished runs")

    def finish(key: str, entries: Entries) -> None:
        journal.add(key, entries)
        announce("comparing", len(journal.entries), len(plan.variants) * plan.runs)

    steps: dict[str, SweepValue] = {}
    with open_study(plan.specs[0], True, rig) as study:
        for label, (_, spec) in plan.variants.items():
            if spec is not study.spec:
                study = study.with_scenario(spec)
            steps[label] = step = _step(study, plan)
            announce("comparing", len(journal.entries), len(plan.variants) * plan.runs)
            for run in range(0 if executor else plan.runs):
                if (key := f"{label}/{run}") not in journal.entries:
                    finish(key, score_run(study, step.batch, run))
    if executor:
        name = uuid4().hex
        try:
            spread(executor, _tasks(name, steps, plan.runs, rig, set(journal.entries)), finish)
        except (InputError, RunError):
            wait_for_workers(executor, name)
            raise
        finally:
            release(name)

    runs = {label: [journal.entries[f"{label}/{run}"] for run in range(plan.runs)] for label in steps}
    result = comparison(plan, steps, runs)
    keep(result)
    journal.discard()
    return result


def _step(study: Study, plan: Plan) -> SweepValue:
    network, topologies = study.network, [study.spec.topology(name) for name in plan.names]
    kept = [own for own in topologies if plan.were_named or not network.missing_links(own)]
    with at(study.spec.origin):  # Before an experiment is spent.
        for topology in kept:
            network.require_usable(topology)
    names, best_by = [own.name for own in kept], plan.measure if plan.best else None
    batch = Batch(scenario_of(study.spec), names, plan.is_timed, plan.has_limited_links, best_by)
    left_out = (warning("topology left out", topology=name) for name in plan.names if name not in names)
    return SweepValue(batch, network.sample_time, [*left_out, *study.session.warnings])


def _tasks(
    study: str, steps: Mapping[str, SweepValue], runs: int, rig: RigSource | None, finished: set[str]
) -> Iterator[tuple[str, Task]]:
    for label, step in steps.items():
        inputs = inputs_of(step.batch, rig)
        for run in range(runs):
            if (key := f"{label}/{run}") not in finished:
                yield key, Task(study, inputs, step.batch, rig, run)
