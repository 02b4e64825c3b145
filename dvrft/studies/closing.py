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
from dvrft.studies.cures import with_cure
from dvrft.studies.safety import close_safely
from dvrft.studies.study import Study, TunedNetwork
from dvrft.studies.validation import SecondRecord
from dvrft_core.analysis.assessment import explanations
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.present import present_controller
from dvrft_core.analysis.scoring import Wanted, score_loop
from dvrft_core.arrays import Signals
from dvrft_core.errors import InputError
from dvrft_core.scenario.topology import Topology


def with_records(result: Result, record: Signals, second: SecondRecord | None, models: ModelSet) -> Result:
    """Each with the estimated model's output."""
    result = replace(result, record=_modelled(record, models))
    if second is None:
        return result
    warnings = [*result.warnings, *map(str, second.warnings(record))]
    return replace(result, validation=_modelled(second.signals, models), warnings=warnings)


def with_closed_loop(result: Result, study: Study, tuning: TuningOutcome) -> Result:
    models, is_designed = study.models_for(tuning.network), study.spec.is_T_open
    closed = close_safely(study.session, tuning, models, is_lone_run=True)
    response = closed.response

    announce("scoring")
    controller, arrivals = (
        TunedNetwork.of(tuning).as_in(response).controller,
        response.arrivals if response else {},
    )
    wanted = Wanted(
        hinf=True, ise=not all(link.is_linear for link in controller.links.values()), nodes=_by_need(result)
    )
    assessment, steps = score_loop(models, controller, study.scale, response, wanted)
    assessment = (
        replace(assessment, is_designed=True) if is_designed else with_cure(assessment, study, tuning)
    )
    warnings = [*assessment.warnings, *models.remarks, *closed.warnings]
    warnings += explanations(tuning.network, assessment)
    return replace(
        result,
        command="run",
        closed_loop=entries.closed_loop(assessment, models, loop_verdict(assessment)),
        links=entries.link_results(
            tuning, closed.traffic, {link: controller.links[link] for link in arrivals}
        ),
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
    assessment, steps = score_loop(models, controller, study.scale, response, Wanted(hinf=True, nodes=nodes))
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
    outputs = {i: y for i, y in models.outputs(record).items() if np.all(abs(y) < 1e100)}
    record = {kind: signals for kind, signals in record.items() if kind != "excitation"}
    return {**record, "y_model": outputs} if outputs else record
