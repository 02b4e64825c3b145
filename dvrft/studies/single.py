"""One run: a record, the tuning and, for `run`, the closed loop and its score."""

from dataclasses import replace
from pathlib import Path

from coordinator.launch import Remote
from coordinator.progress import announce
from coordinator.session import TuningOutcome, summed_traffic
from dvrft.outcomes import Keep, Result, keeper
from dvrft.plants import Plant, rig_source
from dvrft.results.folder import set_aside
from dvrft.scenario import PathLike, Scenario, as_scenario, scenario_of, spec_of
from dvrft.studies import entries
from dvrft.studies.closing import with_closed_loop, with_present, with_records
from dvrft.studies.design import Designed
from dvrft.studies.study import Study, open_study
from dvrft.studies.validation import read_second_record
from dvrft_core.errors import at
from dvrft_core.loop.rig import RigSource
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Topology
from dvrft_core.warning import RunWarning, warning


def run(
    scenario: Scenario | PathLike,
    *,
    topology: str = "full",
    plant: Plant | None = None,
    validate: Scenario | PathLike | None = None,
    out: PathLike | None = None,
    report: bool = True,
) -> Result:
    """Take or read a record, tune every node, close the loop across the processes, and score it.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    topology : str
        The links that the controller may use.
    plant : object, class, "FILE.py:NAME" or "MODEL.fmu", optional
        Your own `Rig`, for a scenario with ``external_plant = true``. A copy runs in a process of its own.
    validate : path or Scenario, optional
        A second record to test the estimated model on: a file with the same columns as the first, or a
        scenario with records of the same nodes. A poor fit withholds the verdict, and changes no gain.
    out : path, optional
        A folder to save the result in. If the closed loop fails, the gains are still saved.
    report : bool
        Whether to draw the report there too.

    Returns
    -------
    Result
        An unstable loop is a result, not an error: look at ``result.closed_loop.stable``.

    Raises
    ------
    InputError
        If the scenario or a record is wrong.
    RunError
        If a process dies or the result cannot be written.

    Examples
    --------
    >>> dvrft.run("paper-two").closed_loop.stable
    True
    """
    loaded, keep = as_scenario(scenario), keeper(out, report)
    return run_once(loaded, topology, True, keep, out=out, rig=rig_source(plant), validate=validate)


def tune(
    scenario: Scenario | PathLike,
    *,
    topology: str = "full",
    plant: Plant | None = None,
    out: PathLike | None = None,
) -> Result:
    """As `run`, but stop after tuning. No record leaves its node, except over the topology's links.

    Parameters
    ----------
    scenario, topology, plant, out
        As for `run`.

    Returns
    -------
    Result
        Its `closed_loop` is None.

    Examples
    --------
    >>> dvrft.tune("paper-two").nodes["a"].C.names
    ['Kp', 'Ki']
    """
    return run_once(as_scenario(scenario), topology, False, keeper(out, report=False), rig=rig_source(plant))


def run_once(
    scenario: Scenario,
    topology: str,
    closes_loop: bool,
    keep: Keep,
    remote: Remote | None = None,
    out: PathLike | None = None,
    rig: RigSource | None = None,
    validate: Scenario | PathLike | None = None,
) -> Result:
    """While the loop is being closed, the gains wait in `out`, in case this process is killed."""
    spec = spec_of(scenario)
    links = spec.topology(topology)
    second = None if validate is None else read_second_record(spec, validate)
    result = spare = None
    try:
        with open_study(spec, closes_loop, rig, remote) as study:
            with at(spec.origin):  # Before an experiment is spent.
                study.network.require_usable(links)
            if second:
                second.require_sample_time(study.network.sample_time)
            if not spec.has_records:
                announce("running the experiment")
            study.take_record()
            designed = study.design(links, may_judge=closes_loop)
            announce("tuning")
            tuning = study.tune(links, designed.settings)
            tuning = replace(tuning, traffic=summed_traffic([*designed.rounds, tuning]))
            result = _tuned(scenario, study, tuning, designed)
            if closes_loop:
                spare = None if out is None else set_aside(Path(out), result.to_json())
                if second:
                    study.models = study.models.validated(second.signals)
                result = with_records(result, study.record, second, study.models)
                result = with_closed_loop(result, study, tuning)
                result = with_present(result, study, tuning)
    finally:
        if result is not None:
            keep(result)
        if spare:
            spare.unlink(missing_ok=True)
    return result


def _tuned(scenario: Scenario, study: Study, tuning: TuningOutcome, designed: Designed) -> Result:
    session, network = study.session, tuning.network
    return Result(
        command="tune",
        name=scenario.name,
        scenario=scenario_of(network.spec) if designed.entry else scenario,
        design=designed.entry,
        sample_time=network.sample_time,
        topology=tuning.topology.name,
        nodes={
            i: entries.tuned_node(network, tuning.problems[i], fit, session.dispatcher.hello(i))
            for i, fit in tuning.fits.items()
        },
        links=entries.link_results(tuning, {}, {}),
        warnings=list(
            map(str, [*_unused_arrivals(study.spec, tuning.topology), *study.warnings(designed, tuning)])
        ),
    )


def _unused_arrivals(spec: ScenarioSpec, topology: Topology) -> list[RunWarning]:
    """A replay on the default topology would look like a good one."""
    others = [name for name, own in spec.topologies.items() if own.files]
    return (
        [warning("unused: arrivals", name=others[0])]
        if others and topology.name == "full" and not topology.files
        else []
    )
