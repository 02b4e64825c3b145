"""What the coordinator and the analysis return, as the fields of a result."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from coordinator.session import LinkTraffic, TuningOutcome
from dvrft.results.fields import (
    ClosedLoopResult,
    Gains,
    LinkResult,
    Norms,
    SetpointFilter,
    Traffic,
    TunedNode,
)
from dvrft_core.analysis.assessment import Assessment, LinearLoop
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.response import Response
from dvrft_core.arrays import Signals
from dvrft_core.loop.links import Links
from dvrft_core.lti import ONE
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.topology import link_keys
from dvrft_core.vrft.problem import Fit, NodeProblem
from dvrft_core.vrft.standard_form import standard_form_of
from dvrft_core.vrft.terms import nested
from protocol import messages as m


def tuned_node(network: Network, problem: NodeProblem, fit: Fit, process: m.Hello) -> TunedNode:
    rho, std, functions = problem.split(fit.rho), problem.split(fit.std), problem.functions(fit.rho)
    gains = {
        term: Gains(
            rho=rho[term].tolist(),
            std=std[term].tolist(),
            names=[gain.name for gain in basis],
            num=functions[term].num.tolist(),
            den=functions[term].den.tolist(),
            standard=standard_form_of(basis, rho[term]),
        )
        for term, basis in problem.terms.items()
    }
    return TunedNode(
        pid=process.pid,
        host=process.host,
        **nested(gains),
        cost=fit.cost,
        relative_residual=fit.relative_residual,
        rank=fit.rank,
        condition=fit.condition,
        samples=fit.samples,
        method=fit.method,
        prefilter=fit.prefilter,
        offset=fit.offset,
        reason=fit.reason,
        setpoint_filter=_setpoint_filter(network, problem.name),
    )


def _setpoint_filter(network: Network, node: str) -> SetpointFilter | None:
    F, written = network.nodes[node].setpoint_filter, network.spec.nodes[node].setpoint_filter
    text = written if isinstance(written, str) else None
    return None if F == ONE else SetpointFilter(num=F.num.tolist(), den=F.den.tolist(), text=text)


def link_results(tuning: TuningOutcome, operated: LinkTraffic, measured: Links) -> list[LinkResult]:
    rows, files = [], tuning.topology.files
    for link, tuned in tuning.traffic.items():
        phases = [tuned, operated.get(link, m.Traffic())]
        rows.append(
            LinkResult(
                sender=link[0],
                receiver=link[1],
                messages=total_traffic(phases).messages,
                bytes=total_traffic(phases).bytes,
                tuning=total_traffic(phases[:1]),
                operation=total_traffic(phases[1:]),
                impairments=link_keys(tuning.topology.links[link]),
                arrivals=Path(files[link]).name if link in files else None,
                measured=link_keys(measured[link]) if link in measured else None,
            )
        )
    return rows


def total_traffic(parts: Collection[m.Traffic]) -> Traffic:
    return Traffic(
        messages=sum(part.messages for part in parts),
        bytes=sum(part.bytes for part in parts),
        lost=sum(part.lost for part in parts),
    )


def closed_loop(assessment: Assessment, models: ModelSet, verdict: str) -> ClosedLoopResult:
    return ClosedLoopResult(
        **vars(_norms(assessment.as_run)),
        source=assessment.source,
        verdict=verdict,
        mismatch=assessment.mismatch,
        ideal_links=None if assessment.is_linear else _norms(assessment.linear),
        model_fit=models.fits,
        lost_nodes=dict(assessment.lost),
        on_links=assessment.on_links,
        reference_h2=assessment.reference_h2,
        performance=assessment.performance,
        ranges=dict(assessment.ranges),
        regimes=models.regimes,
        held_out_from=models.held_out_from,
        validation_fit=models.validation_fits or None,
        designed=assessment.is_designed,
        loads_only=assessment.is_of_loads,
        timing=assessment.timing,
    )


def _norms(loop: LinearLoop) -> Norms:
    return Norms(
        stable=loop.stable,
        h2=loop.h2,
        hinf=loop.hinf,
        relative_h2=loop.relative_h2,
        largest_pole=loop.largest_pole,
        exact=loop.exact,
    )


def signals(response: Response, nodes: Collection[str]) -> Signals:
    """The closed-loop run, up to the sample at which any of its signals overflows."""
    kinds = {"r": response.r, "y_d": response.y_d, "y": response.y, "u": response.u}
    end = np.isfinite(np.hstack(list(kinds.values()))).all(axis=1).cumprod().sum()
    return {kind: dict(zip(nodes, x[:end].T, strict=True)) for kind, x in kinds.items()} if end else {}
