"""Node i's tuning from end to end: the virtual experiment, an estimator, and how far to trust the gains."""

from dataclasses import replace

import numpy as np

from dvrft_core.vrft import diagnostics
from dvrft_core.vrft.data import NodeData
from dvrft_core.vrft.estimators import ESTIMATORS, Estimate, least_squares
from dvrft_core.vrft.experiment import VirtualExperiment
from dvrft_core.vrft.problem import Fit, NodeProblem
from dvrft_core.vrft.solve import shrunk
from dvrft_core.vrft.virtual import Exchange, virtual_regressors
from dvrft_core.warning import warning


def tune_node(node: NodeProblem, data: NodeData, exchange: Exchange) -> Fit:
    """Node i's gains. Every node of the network must call this at the same time.

    A `decoupling` α below 1 is a ridge. It adds (1 − α)/α times the power of û_i(ρ) − û_i(ρ_alone) to J_i^VR,
    where ρ_alone is the fit with no links, and so gives α·ρ + (1 − α)·ρ_alone.
    """
    estimator, experiment = ESTIMATORS[node.settings.method], _experiment(node, data, exchange)
    plain = least_squares(experiment)  # It comes first, since it refuses a record that is too short.
    estimate = estimator(experiment, exchange)
    if (share := node.settings.decoupling) < 1 and node.incoming:
        unlinked = replace(node, incoming={}, outgoing={}, hears_every_neighbour=False)
        alone = estimator(_experiment(unlinked, data, exchange), exchange).solution
        estimate = replace(estimate, solution=shrunk(estimate.solution, alone, share, node.gains))
    return _diagnosed(experiment, estimate, plain)


def _experiment(node: NodeProblem, data: NodeData, exchange: Exchange) -> VirtualExperiment:
    offset = "none" if node.settings.offset == "auto" and data.from_rest else node.settings.offset
    data = data.centred(offset)
    regressors = virtual_regressors(node, data.u, data.y, exchange)
    return VirtualExperiment(node, data, "fitted" if offset == "auto" else offset, regressors)


def _diagnosed(experiment: VirtualExperiment, estimate: Estimate, plain: Estimate) -> Fit:
    solution = estimate.solution
    # A link that delivers nothing leaves empty columns, which no experiment could fill.
    silent = (
        int(np.sum(~solution.regression.regressors.any(axis=0))) if experiment.node.has_limited_links else 0
    )
    attainable = diagnostics.structural_rank(experiment.regressors) - silent
    rank, condition = diagnostics.rank_and_condition(solution.regression.regressors, attainable)
    std = np.sqrt(np.maximum(np.diag(solution.covariance), 0.0))

    warnings = [] if solution.is_exact else [*experiment.warnings, *estimate.doubts]
    if rank < attainable or condition > diagnostics.POOR_CONDITION:
        warnings.append(
            warning("poor excitation: rank", rank=rank, attainable=attainable, condition=condition)
        )
    if (residual := plain.solution.relative_residual) > diagnostics.POOR_RESIDUAL:
        warnings.append(warning("poor fit", share=max(1 - residual**2, 0)))
    if diagnostics.integral_opposes(experiment.node.controller, solution.rho, std):
        warnings.append(warning("opposed gains"))
    return Fit(
        rho=solution.rho,
        std=std,
        cost=float(np.mean(solution.residual**2)),
        relative_residual=solution.relative_residual,
        rank=rank,
        condition=condition,
        samples=len(solution.residual),
        method=estimate.method,
        prefilter=estimate.prefilter,
        offset=experiment.start,
        reason=estimate.reason,
        warnings=tuple(found.text for found in warnings),
        warning_kinds=tuple(found.kind for found in warnings),
    )
