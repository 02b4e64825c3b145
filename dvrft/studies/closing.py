"""What `run` adds to the gains: the closed loop under the new and the present tuning, and their figures."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from coordinator.progress import announce
from coordinator.session import TuningOutcome
from dvrft.outcomes import Result
from dvrft.results.words import loop_verdict, present_verdict
from dvrft.scenario import spec_of
from dvrft.studies import entries
from dvrft.studies.safety import close_safely
from dvrft.studies.study import Study, TunedNetwork
from dvrft.studies.validation import SecondRecord
from dvrft_core.analysis.assessment import Assessment, Verdict, explanations
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.present import present_controller
from dvrft_core.analysis.scoring import Wanted
from dvrft_core.arrays import Signals
from dvrft_core.errors import InputError, RunError
from dvrft_core.limits import MAX_MAGNITUDE
from dvrft_core.scenario.resolve import redesigned
from dvrft_core.scenario.topology import Topology


def with_records(result: Result, record: Signals, second: SecondRecord | None, models: ModelSet) -> Result:
    """Each with the estimated model's output."""
    result = replace(result, record=_modelled(record, models))
    if second is None:
        return result
    warnings = [*result.warnings, *map(str, second.warnings(record))]
    return replace(result, validation=_modelled(second.signals, models), warnings=warnings)


def with_closed_loop(result: Result, study: Study, tuning: TuningOutcome) -> Result:
    models = study.models_for(tuning.network)
    closed = close_safely(study.session, tuning, models, is_lone_run=True)
    response = closed.response

    announce("scoring")
    tuned = TunedNetwork.of(tuning).as_in(response)
    links, arrivals = tuned.controller.links, response.arrivals if response else {}
    wanted = Wanted(hinf=True, ise=not all(link.is_linear for link in links.values()), nodes=_by_need(result))
    assessment, steps = study.score_with_steps(tuned, wanted, response)
    if study.spec.is_T_open:
        assessment = replace(assessment, is_designed=True)
    else:
        assessment = _with_cure(assessment, study, tuning)
    warnings = [*assessment.warnings, *models.remarks, *closed.warnings]
    warnings += explanations(tuning.network, assessment)
    return replace(
        result,
        command="run",
        closed_loop=entries.closed_loop(assessment, models, loop_verdict(assessment)),
        links=entries.link_results(tuning, closed.traffic, {link: links[link] for link in arrivals}),
        warnings=[*result.warnings, *map(str, warnings)],
        response=entries.signals(response, result.nodes) if response else {},
        steps=steps,
        arrivals=arrivals,
    )


def with_present(result: Result, study: Study, tuning: TuningOutcome) -> Result:
    """The same trial and the same figures for today's tuning. It is never run on an external plant."""
    spec, session, models = study.spec, study.session, study.models_for(tuning.network)
    nodes = [i for i in _by_need(result) if spec.nodes[i].present]
    if not nodes or result.closed_loop is None:
        return result
    announce("judging the present tuning")
    controller, no_links = present_controller(tuning.network), Topology("decentralized", {})
    response = None
    if not (spec.document.external_plant or result.closed_loop.lost_nodes):
        fits = {i: replace(fit, rho=controller.rho[i]) for i, fit in tuning.fits.items()}
        present = TuningOutcome(tuning.network, no_links, dict(controller.problems), fits, {})
        with suppress(InputError):  # Processes cannot step a direct feedthrough, which the figures allow.
            response = session.close_loop(present, models.plants[0], may_lose_nodes=False, is_timed=False)[0]
    tuned, wanted = TunedNetwork(tuning.network, controller), Wanted(hinf=True, nodes=nodes)
    assessment, steps = study.score_with_steps(tuned, wanted, response)
    verdict = present_verdict(assessment, in_manual=len(spec.nodes) - len(nodes))
    return replace(
        result,
        present=entries.closed_loop(assessment, models, verdict),
        present_response=entries.signals(response, result.nodes) if response else {},
        present_steps=steps,
    )


def _by_need(result: Result) -> list[str]:
    """If only some can be examined: those with a present tuning, and those whose gains fit worst."""
    keys = spec_of(result.scenario).nodes
    return sorted(result.nodes, key=lambda i: (not keys[i].present, -result.nodes[i].relative_residual))


def _modelled(record: Signals, models: ModelSet) -> Signals:
    outputs = {i: y for i, y in models.outputs(record).items() if np.all(abs(y) < MAX_MAGNITUDE)}
    record = {kind: signals for kind, signals in record.items() if kind != "excitation"}
    return {**record, "y_model": outputs} if outputs else record


def _with_cure(assessment: Assessment, study: Study, tuning: TuningOutcome) -> Assessment:
    """Where links carry outputs, the same T is tuned for once more, with errors on them."""
    session, network, topology = study.session, tuning.network, tuning.topology
    is_poor = (assessment.stable is False or assessment.verdict is Verdict.POOR_MATCH) and not assessment.lost
    if not (is_poor and topology.links) or network.settings.link_signal != "output" or network.coupled_links:
        return assessment
    with suppress(InputError, RunError):  # Advice must not cost the result.
        try:
            nodes = {i: {"coupling": "pi"} for i, keys in network.spec.nodes.items() if keys.coupling == "p"}
            session.use(redesigned(network, {"tuning": {"link_signal": "error"}, "nodes": nodes}))
            other = study.score(TunedNetwork.of(session.tune(topology)), Wanted(figures=False))
        finally:
            session.use(network)
        if other.stable and not (other.is_poor_match and assessment.stable):
            cure = 'tuning.link_signal = "error"' + (' and coupling = "pi"' if nodes else "")
            return replace(assessment, cure=cure)
    return assessment
