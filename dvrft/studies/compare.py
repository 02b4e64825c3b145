"""The paper's Monte Carlo study: every topology, tuned on the same records."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from coordinator.progress import announce
from coordinator.session import Session, open_session
from dvrft.outcomes import Comparison, Keep, keeper
from dvrft.plants import Plant, rig_source
from dvrft.results.fields import TopologyRuns, Traffic
from dvrft.scenario import PathLike, Scenario, as_scenario, scenario_of, spec_of
from dvrft.studies.arguments import whole_number
from dvrft.studies.design import Designed, adopt, design, following
from dvrft.studies.entries import total_traffic
from dvrft.studies.executors import as_executor, spread, wait_for_workers
from dvrft.studies.journal import Journal
from dvrft.studies.models import models_for
from dvrft.studies.monte_carlo import Batch, Entries, score_record
from dvrft.studies.sweeps import Sweep, swept
from dvrft.studies.worker import Task, inputs_of, release
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.on_links.score import OnLinks
from dvrft_core.analysis.resolve import scenario_warnings
from dvrft_core.errors import InputError, RunError
from dvrft_core.loop.rig import RigSource
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Topology
from dvrft_core.warning import RunWarning, warning


def compare(
    scenario: Scenario | PathLike,
    *,
    runs: int = 20,
    topologies: Sequence[str] | None = None,
    sweep: Sweep | None = None,
    plant: Plant | None = None,
    executor: Executor | None = None,
    out: PathLike | None = None,
    report: bool = True,
) -> Comparison:
    """Tune and score several topologies on the same records, many times over.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    runs : int
        How many experiments to simulate. With measured records there is only one.
    topologies : sequence of str, optional
        By default, all that the scenario has.
    sweep : (key, values), optional
        A dotted key to vary, as in ``("experiment.noise_std", [0.1, 0.5])``. A link key on its own, such
        as "loss", is set on every topology.
    plant : object, class, "FILE.py:NAME" or "MODEL.fmu", optional
        Your own `Rig`, for a scenario with ``external_plant = true``. A copy runs in a process of its own.
        It gives a fresh record for each run, and every topology is scored by its `mismatch` on it.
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
    where = (rig_source(plant), as_executor(executor))
    return compare_topologies(
        as_scenario(scenario), runs, topologies, sweep, out, keeper(out, report), *where
    )


def compare_topologies(
    scenario: Scenario,
    runs: int,
    names: Sequence[str] | None,
    sweep: Sweep | None,
    out: PathLike | None,
    keep: Keep,
    rig: RigSource | None = None,
    executor: Executor | None = None,
) -> Comparison:
    runs = whole_number(runs, "runs", least=1)
    were_named = bool(names)
    names = list(dict.fromkeys([names] if isinstance(names, str) else names or scenario.topologies))
    variants = swept(spec_of(scenario), names, sweep)
    specs = [spec for _, spec in variants.values()]
    warnings: list[RunWarning | str] = []
    if spec_of(scenario).has_records:
        runs, warnings, executor = 1, [warning("one record")], None
    needs_a_run = any(_escapes_the_analysis(spec, name) for spec in specs for name in names)
    needs_a_run |= sweep is not None and sweep[0].startswith("closed_loop.")
    timed = needs_a_run or not all(spec.topology(name).is_linear for spec in specs for name in names)
    journal = Journal(None if out is None else Path(out), specs, names, rig)
    if journal.entries:
        announce(f"resuming after {len(journal.entries)} finished runs")

    def finish(key: str, entries: Entries) -> None:
        journal.add(key, entries)
        announce("comparing", len(journal.entries), len(variants) * runs)

    steps: dict[str, _Step] = {}
    with open_session(specs[0], closes_loop=True, rig=rig) as session:
        for label, (_, spec) in variants.items():
            if spec is not session.spec:
                session.load(spec)
            # Your own plant has no model until it has given a record, and then another for each run.
            models = models_for(session) if spec.has_model or spec.has_records else None
            designed, run_in_hand = _held_design(session, models, names, journal)
            models = models and following(models, session)
            steps[label] = step = _step(session, names, were_named, timed, designed)
            announce("comparing", len(journal.entries), len(variants) * runs)
            for run in range(0 if executor else runs):
                if (key := f"{label}/{run}") not in journal.entries:
                    if run != run_in_hand:
                        session.experiment(run)
                    finish(key, score_record(session, step.batch, run, models))
    if executor:
        study = uuid4().hex
        try:
            spread(executor, _tasks(study, steps, runs, rig, set(journal.entries)), finish)
        except (InputError, RunError):
            wait_for_workers(executor, study)
            raise
        finally:
            release(study)

    columns = {}
    for label, step in steps.items():
        finished = [journal.entries[f"{label}/{run}"] for run in range(runs)]
        warnings += step.warnings
        for name in step.batch.topologies:
            topology, entries = step.network.spec.topology(name), [run[name] for run in finished]
            columns[name + label] = _gathered(topology, variants[label][0], entries, timed)
            doubts = filter(step.designed.leaves_open, _first_of_each_kind(entries, "warnings"))
            found = [*scenario_warnings(step.network, topology), *doubts]
            warnings += _first_of_each_kind(entries, "model_warnings")
            warnings += [f"{name}{label}: {each}" for each in found]

    if len({column.loads_only for column in columns.values()}) > 1:
        warnings.append(warning("mixed measures"))
    is_exact = all(found.is_exact for column in columns.values() for found in column.on_links)
    result = Comparison(
        name=scenario.name,
        scenario=scenario,
        design=next(iter(journal.designs.values()), designed).entry,
        sample_time=step.network.sample_time,
        source="model" if spec.has_model else "estimated",
        runs=runs,
        exact=all(entry["exact"] for run in journal.entries.values() for entry in run.values()),
        by_response=timed,
        by_links=timed and is_exact and not needs_a_run,
        sweep=sweep[0] if sweep else None,
        topologies={
            key: columns[key] for name in names for label in variants if (key := name + label) in columns
        },
        warnings=list(dict.fromkeys(map(str, warnings))),
    )
    keep(result)
    journal.discard()
    return result


@dataclass(frozen=True)
class _Step:
    """One value of the sweep, once its settings are chosen."""

    batch: Batch
    network: Network
    designed: Designed
    warnings: list[RunWarning]


def _step(session: Session, names: Sequence[str], were_named: bool, timed: bool, designed: Designed) -> _Step:
    network, spec = session.network, session.spec
    left_out = [name for name in names if not were_named and network.missing_links(spec.topology(name))]
    batch = Batch(scenario_of(spec), tuple(name for name in names if name not in left_out), timed)
    warnings = [warning("topology left out", topology=name) for name in left_out]
    return _Step(batch, network, designed, [*warnings, *session.warnings, *designed.warnings])


def _tasks(
    study: str, steps: Mapping[str, _Step], runs: int, rig: RigSource | None, finished: set[str]
) -> Iterator[tuple[str, Task]]:
    for label, step in steps.items():
        inputs = inputs_of(step.batch, rig)
        for run in range(runs):
            if (key := f"{label}/{run}") not in finished:
                yield key, Task(study, inputs, step.batch, rig, run)


def _held_design(
    session: Session, models: ModelSet | None, names: Sequence[str], journal: Journal
) -> tuple[Designed, int | None]:
    """Chosen on the first record, with the most links, and again only if a sweep changes what is asked.

    The number is that of the run whose record the nodes now hold.
    """
    spec = session.spec
    if not spec.needs_design:
        return Designed(), None
    question = repr((spec.open_keys, spec.document.design, spec.document.tuning, spec.document.sample_time))
    if (held := journal.designs.get(question)) and held.settings:
        adopt(session, spec, held.settings)
        return held, None
    session.experiment(run=0)
    richest = max(map(spec.topology, names), key=lambda topology: (len(topology.links), topology.is_linear))
    designed = design(session, richest, models or models_for(session), must_use_links=True)
    journal.add_design(question, designed)
    return designed, 0


def _escapes_the_analysis(spec: ScenarioSpec, name: str) -> bool:
    trial = spec.document.closed_loop
    has_outage = any(link.outage for link in spec.topology(name).links.values())
    return (
        has_outage
        or spec.document.external_plant
        or bool(spec.has_limits or trial.has_load or trial.noise_std)
    )


def _gathered(topology: Topology, value: Any, entries: list[dict[str, Any]], timed: bool) -> TopologyRuns:
    closed = (Traffic(**entry["operation"]) for entry in entries if entry["operation"])
    return TopologyRuns(
        topology=topology.name,
        value=value,
        links=list(topology.links),
        linear=topology.is_linear,
        h2=[entry["h2"] for entry in entries],
        hinf=[entry["hinf"] for entry in entries],
        stable=[entry["stable"] for entry in entries],
        stable_on_ideal_links=[entry["stable_on_ideal_links"] for entry in entries],
        mismatch=[entry["mismatch"] for entry in entries if timed],
        on_links=[
            OnLinks(stable, h2, method, interval and tuple(interval))
            for stable, h2, method, interval in (entry["on_links"] for entry in entries)
        ],
        loads_only=any(entry.get("loads_only") for entry in entries),
        tuning=Traffic(**entries[0]["tuning"]),
        operation=next(closed, total_traffic([])),
    )


def _first_of_each_kind(entries: Iterable[Mapping[str, Any]], key: str) -> list[RunWarning]:
    """From each node. Later runs repeat a warning with other figures."""
    first: dict[tuple[str, str], RunWarning] = {}
    for kind, node, text in (found for entry in entries for found in entry[key]):
        first.setdefault((kind, node), RunWarning(kind, node, text))
    return list(first.values())
