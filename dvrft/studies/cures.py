"""A cure for a poor loop that is tried before it is offered."""

from contextlib import suppress
from dataclasses import replace

from coordinator.session import Session
from dvrft.studies.design import adopt, following
from dvrft_core.analysis.assessment import Assessment, Verdict, assess
from dvrft_core.analysis.models import ModelSet
from dvrft_core.errors import InputError, RunError
from dvrft_core.scenario.topology import Topology


def with_cure(assessment: Assessment, session: Session, topology: Topology, models: ModelSet) -> Assessment:
    """Where links carry outputs, the same T is tuned for once more, with errors on them."""
    spec, network = session.spec, session.network
    is_poor = (assessment.stable is False or assessment.verdict is Verdict.POOR_MATCH) and not assessment.lost
    if not (is_poor and topology.links) or network.settings.link_signal != "output" or network.coupled_links:
        return assessment
    with suppress(InputError, RunError):  # Advice must not cost the result.
        try:
            nodes = {i: {"coupling": "pi"} for i, keys in spec.nodes.items() if keys.coupling == "p"}
            adopt(session, spec, {"tuning": {"link_signal": "error"}, "nodes": nodes})
            controllers = session.tune(topology).controllers.values()
            other = assess(following(models, session), controllers, topology, with_hinf=False)
        finally:
            session.use(network)
        if other.stable and not (other.is_poor_match and assessment.stable):
            cure = 'tuning.link_signal = "error"' + (' and coupling = "pi"' if nodes else "")
            return replace(assessment, cure=cure)
    return assessment
