"""Four ways for node i to minimise J_i^VR. A function talks to neighbours only where it passes `exchange`.

Which signals are swapped depends on the scenario's settings alone, never on the data. So nodes that end up
choosing differently have still kept in step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dvrft_core.vrft.autoregression import whitening_filter
from dvrft_core.vrft.diagnostics import (
    disagreement,
    explained_share,
    holds_levels,
    instrument_strength,
)
from dvrft_core.vrft.experiment import VirtualExperiment
from dvrft_core.vrft.instruments import Instruments, find_instruments, implied_output
from dvrft_core.vrft.problem import Method, NamedPrefilter
from dvrft_core.vrft.solve import Solution
from dvrft_core.vrft.virtual import Exchange, virtual_regressors
from dvrft_core.warning import RunWarning, warning

# For each refinement, how many times the nodes swap their simulated outputs.
SWEEPS, FEW_SWEEPS = (8, 8), (2, 1)
WEAK_INSTRUMENTS = 3.0
"""With weaker ones, the estimate scatters more than least squares is biased."""
CLEAN_SHARE = 0.9
"""The optimal prefilter raises weak frequencies, so it needs a record with little noise."""
DISAGREEMENT = 4.0
"""Beyond what noise explains, so the class does not hold the ideal controller."""
STEADY_SLACK = 0.1
"""So small a change in the low-frequency gain is not worth a constraint."""


@dataclass(frozen=True)
class Estimate:
    """`doubts` are those on the instruments, which do not matter if the fit is exact."""

    method: str
    prefilter: str
    solution: Solution
    reason: str = "as asked"
    doubts: tuple[RunWarning, ...] = ()


def least_squares(experiment: VirtualExperiment, exchange: Exchange | None = None) -> Estimate:
    """The paper's estimator. Noise on y biases it."""
    return Estimate("ls", *experiment.least_squares)


def instrumental(experiment: VirtualExperiment, exchange: Exchange) -> Estimate:
    """Instruments from a repeated experiment, or else from the inputs."""
    return _instrumental(experiment, find_instruments(experiment, exchange))


def refined(experiment: VirtualExperiment, exchange: Exchange) -> Estimate:
    """Instruments from the network that the gains imply, on a regression whitened by its own residual."""
    instruments = find_instruments(experiment, exchange)
    return _refine(experiment, instruments, _instrumental(experiment, instruments), SWEEPS, exchange)


def automatic(experiment: VirtualExperiment, exchange: Exchange) -> Estimate:
    """The most precise estimate that agrees with one that stays sound whatever the class."""
    data, instruments = experiment.data, find_instruments(experiment, exchange)
    safe = _instrumental(experiment, instruments)
    precise = _refine(experiment, instruments, safe, FEW_SWEEPS, exchange)
    chosen = _for_white_references(experiment, instruments, safe, precise)
    is_stepped = holds_levels(data.u if data.excitation is None else data.excitation)
    if is_stepped and experiment.node.settings.prefilter == "auto" and not chosen.solution.is_exact:
        steady = _instrumental(experiment, instruments, "step")
        if not _are_weak(instruments, steady.solution):
            return _held_near(experiment, chosen, steady.solution)
    return chosen


ESTIMATORS: dict[Method, Callable[[VirtualExperiment, Exchange], Estimate]] = {
    "ls": least_squares,
    "iv": instrumental,
    "refined": refined,
    "auto": automatic,
}


def _for_white_references(
    experiment: VirtualExperiment, instruments: Instruments, safe: Estimate, precise: Estimate
) -> Estimate:
    plain = replace(least_squares(experiment), doubts=safe.doubts)
    if plain.solution.is_exact:
        return replace(plain, reason="the class fits the record exactly")
    if _are_weak(instruments, safe.solution):
        return replace(plain, reason="the instruments are too weak to use")
    if not experiment.node.hears_every_neighbour:
        return replace(safe, reason="with a link cut or limited, the class lacks the ideal controller")
    if precise.method != "refined":
        return precise
    if disagreement(precise.solution, safe.solution) > DISAGREEMENT:
        return replace(safe, reason="whitening moves the gains, so the class lacks the ideal controller")
    return replace(precise, reason="the class holds the ideal controller, as far as the record shows")


def _held_near(experiment: VirtualExperiment, estimate: Estimate, steady: Solution) -> Estimate:
    """The best by its own criterion whose C_ii has about the gain of the `steady` fit at low frequencies."""
    node, solution = experiment.node, estimate.solution
    z = 1 + 0.1 / max(node.T.settling_samples, 1)
    weights = np.zeros(len(solution.rho))
    weights[: len(node.controller)] = [gain.function(z).real for gain in node.controller]
    wanted, found = weights @ steady.rho, weights @ solution.rho
    error = np.sqrt(abs(weights @ steady.covariance @ weights))
    if not wanted or abs(found - wanted) <= max(STEADY_SLACK * abs(wanted), 2 * error):
        return estimate
    # A fit for white references errs mostly towards too little integral action, so no room is left there.
    nearest = wanted * np.clip(found / wanted, 1, 1 + STEADY_SLACK)
    stiffness = 1e3 * np.linalg.norm(solution.regression.target) / abs(found - wanted)
    penalty = stiffness * np.append(weights, nearest)
    held = replace(experiment.solve(solution.regression, penalty[None]), covariance=steady.covariance)
    return replace(estimate, solution=held, reason="its integral gain is held near that of a fit for steps")


def _instrumental(
    experiment: VirtualExperiment, instruments: Instruments, prefilter: NamedPrefilter = "optimal"
) -> Estimate:
    name, criterion = experiment.criterion(prefilter)
    regression = criterion.instrumented(instruments.regressors)
    # Flattening the input's spectrum lifts the noise too, so it pays only on a clean record.
    if prefilter == "optimal" and explained_share(regression.without_nuisance()) < CLEAN_SHARE:
        name, criterion = experiment.criterion("standard")
        regression = criterion.instrumented(instruments.regressors)
    solution = experiment.solve(regression)
    weak = [warning("weak instruments")] if _are_weak(instruments, solution) else []
    return Estimate("iv", name, solution, doubts=(*instruments.warnings, *weak))


def _refine(
    experiment: VirtualExperiment,
    instruments: Instruments,
    start: Estimate,
    sweeps: tuple[int, ...],
    exchange: Exchange,
) -> Estimate:
    node, (name, criterion) = experiment.node, experiment.criterion("none")
    solution, simulated = start.solution, instruments.regressors
    for count in sweeps:
        for _ in range(count):
            output = implied_output(node.name, simulated, solution.rho, instruments.u)
            simulated = virtual_regressors(node, instruments.u, output, exchange)
        regression = criterion.instrumented(simulated)
        plain = regression.without_nuisance()
        whitening = whitening_filter(plain.target - plain.regressors @ solution.rho, max_order=40)
        solution = experiment.solve(regression.whitened(whitening))
    if not solution.is_exact and _are_weak(instruments, solution):
        return replace(start, reason="whitening leaves the instruments too weak")
    moved = [warning("class too small")] if disagreement(solution, start.solution) > DISAGREEMENT else []
    return Estimate("refined", name, solution, doubts=(*start.doubts, *moved))


def _are_weak(instruments: Instruments, solution: Solution) -> bool:
    return instrument_strength(solution.regression, instruments.columns) < WEAK_INSTRUMENTS
