"""A cure for a poor loop that is tried before it is offered."""

from contextlib import suppress
from dataclasses import replace

from coordinator.session import TuningOutcome
from dvrft.studies.study import Study, TunedNetwork
from dvrft_core.analysis.assessment import Assessment, Verdict
from dvrft_core.analysis.scoring import Wanted
from dvrft_core.errors import InputError, RunError
from dvrft_core.scenario.resolve import redesigned


def with_cure(assessment: Assessment, study: Study, tuning: TuningOutcome) -> Assessment:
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
