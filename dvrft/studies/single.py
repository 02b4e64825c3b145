"""One run: a record, the tuning and, for `run`, the closed loop and its score."""

import math
from dataclasses import asdict, replace
from pathlib import Path

from coordinator.launch import Remote
from dvrft.results.fields import ClosedLoop, Gains, LinkResult, Norms, Traffic, TunedNode
from dvrft.results.folder import set_aside
from dvrft.results.model import Result
from dvrft.results.store import Keep, keeper
from dvrft.results.words import is_poor_match, loop_verdict
from dvrft.scenario import PathLike, Scenario, as_scenario
from dvrft.studies.judge import Judge
from dvrft.studies.lab import Lab, Operation, Tuning, open_lab
from dvrft.studies.preparation import design_warnings, topology_of
from dvrft.studies.progress import announce
from dvrft_core.analysis.conditions import stability_failures
from dvrft_core.analysis.ideal import in_paper_form
from dvrft_core.loop.links import Impairment
from dvrft_core.tuning.problem import weighted
from protocol import messages


def run(
    scenario: Scenario | PathLike, *, topology: str = "full", out: PathLike | None = None, report: bool = True
) -> Result:
    """Take or read a record, tune every node, close the loop across the processes, and score it.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    topology : str
        The links that the controller may use.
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
    """
    return run_once(as_scenario(scenario), topology, True, keeper(out, report), out=out)


def tune(scenario: Scenario | PathLike, *, topology: str = "full", out: PathLike | None = None) -> Result:
    """As `run`, but stop after tuning. No record leaves its node, except over the topology's links."""
    return run_once(as_scenario(scenario), topology, False, keeper(out, report=False))


def run_once(
    scenario: Scenario,
    topology: str,
    closes_loop: bool,
    keep: Keep,
    remote: Remote | None = None,
    out: PathLike | None = None,
) -> Result:
    """While the loop is being closed, the gains wait in `out`, in case this process is killed."""
    links = topology_of(scenario, topology)
    result = spare = None
    try:
        with open_lab(scenario, closes_loop, remote) as lab:
            if not scenario._outline.has_records:
                announce("running the experiment")
            lab.take_record(run=0)
            announce("tuning")
            tuning = lab.tune(links)
            result = _tuned(lab, tuning)
            if closes_loop:
                spare = None if out is None else set_aside(Path(out), result.to_json())
                result = _with_closed_loop(result, lab, tuning)
    finally:
        if result is not None:
            keep(result)
        if spare:
            spare.unlink(missing_ok=True)
    return result


def _tuned(lab: Lab, tuning: Tuning) -> Result:
    return Result(
        command="tune",
        name=lab.scenario.name,
        scenario=lab.scenario,
        sample_time=lab.network.sample_time,
        topology=tuning.topology.name,
        nodes={name: _node(lab, tuning, name) for name in tuning.fits},
        links=_links(tuning, None),
        warnings=lab.warnings + design_warnings(lab.network, tuning.topology) + tuning.warnings,
    )


def _with_closed_loop(result: Result, lab: Lab, tuning: Tuning) -> Result:
    record = lab.fetch_record()
    judge = Judge(lab, record)
    announce("scoring")
    outline, controllers, links = lab.network.outline, tuning.controllers().values(), tuning.topology.links
    norms = judge.norms(controllers, links)
    warnings = result.warnings + (judge.doubts(controllers, links) if norms.stable is None else [])

    operation, response, mismatch, diverged = None, {}, None, False
    on_rig, is_linear = outline.document.external_plant, tuning.topology.is_linear
    if on_rig and norms.stable is False:
        warnings.append("the loop was not closed on the external plant, since it is judged unstable")
    else:
        announce("running the closed loop")
        operation = lab.operate(tuning, None if on_rig else judge.plant, judge.reference, may_lose_nodes=True)
        signals = {"r": judge.reference, "y_d": judge.wanted_response, "y": operation.y, "u": operation.u}
        response = {kind: dict(zip(result.nodes, x.T, strict=True)) for kind, x in signals.items()}
        is_linear &= not operation.lost
        if on_rig or norms.stable is not None:
            is_proven = norms.stable and is_linear and not (on_rig or outline.has_limits)
            mismatch, diverged = judge.trial(operation.y, could_diverge=not is_proven)
            # Actuator limits or a real plant can undo a loop whose linear model is sound.
            is_linear &= not diverged or norms.stable is False

    lost = operation.lost if operation else {}
    warnings += _causes(lab, norms, mismatch)
    if outline.has_limits:
        warnings.append("the norms leave out the actuator limits; the closed-loop run has them")
    closed_loop = ClosedLoop(
        **asdict(norms if is_linear else Norms(stable=False if diverged else None)),
        source=judge.source,
        verdict=loop_verdict(norms, judge.source, is_linear, mismatch, diverged, lost),
        mismatch=mismatch,
        ideal_links=None if is_linear else norms,
        model_fit=judge.model_fit,
        lost_nodes=lost,
    )
    return replace(
        result,
        command="run",
        closed_loop=closed_loop,
        links=_links(tuning, operation),
        warnings=warnings,
        record=record,
        response=response,
    )


def _causes(lab: Lab, norms: Norms, mismatch: float | None) -> list[str]:
    """What can be said about the reasons for a poor loop."""
    if norms.stable and not is_poor_match(norms, mismatch):
        return []
    plant = in_paper_form(lab.network.plant) if lab.network.plant else None
    causes = [failure.message for failure in stability_failures(lab.network, plant)] if plant else []
    if norms.stable is False and math.isclose(norms.largest_pole or 0, 1, abs_tol=1e-8):
        causes.append(
            "a pole lies on the unit circle, as when a node integrates its error for a link signal that no "
            'gain feeds back; cut such links, give that node integral action, or set link_signal = "error"'
        )
    return causes


def _node(lab: Lab, tuning: Tuning, name: str) -> TunedNode:
    fit, hello = tuning.fits[name], lab.conductor.hello(name)
    terms: dict[str, dict[str, Gains]] = {"C": {}, "CW": {}, "CQ": {}}
    for kind, neighbour, basis, where in tuning.problems[name].terms:
        function = weighted(basis, fit.rho[where])
        terms[kind][neighbour] = Gains(
            rho=fit.rho[where].tolist(),
            std=fit.std[where].tolist(),
            names=[gain.name for gain in basis],
            num=function.num.tolist(),
            den=function.den.tolist(),
        )
    diagnostics = {key: value for key, value in vars(fit).items() if key not in ("rho", "std", "warnings")}
    return TunedNode(
        pid=hello.pid, host=hello.host, C=terms["C"][name], CW=terms["CW"], CQ=terms["CQ"], **diagnostics
    )


def _links(tuning: Tuning, operation: Operation | None) -> list[LinkResult]:
    rows, ideal = [], vars(Impairment())
    for link, tuned in tuning.traffic.items():
        operated = (operation.traffic.get(link) if operation else None) or messages.Traffic()
        impairments = {
            key: value for key, value in vars(tuning.topology.links[link]).items() if value != ideal[key]
        }
        rows.append(
            LinkResult(
                sender=link[0],
                receiver=link[1],
                messages=tuned.messages + operated.messages,
                bytes=tuned.bytes + operated.bytes,
                tuning=Traffic(**vars(tuned)),
                operation=Traffic(**vars(operated)),
                impairments={
                    key: list(value) if isinstance(value, tuple) else value
                    for key, value in impairments.items()
                },
            )
        )
    return rows
