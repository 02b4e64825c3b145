"""Node i minimises J_i^VR: by least squares, by instruments, by refined instruments, or by its own choice.

Which signals are swapped depends on the scenario's settings alone, never on the data. So nodes that end up
choosing differently have still kept in step.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from dvrft_core.transfer import TransferFunction
from dvrft_core.tuning import diagnostics
from dvrft_core.tuning.criterion import Criterion, Regression
from dvrft_core.tuning.data import NodeData
from dvrft_core.tuning.instruments import Instruments, find_instruments, implied_output
from dvrft_core.tuning.prefilters import lightest_prefilter, prefilter
from dvrft_core.tuning.problem import Fit, NamedPrefilter, NodeProblem, Offset
from dvrft_core.tuning.solve import Solution, solve
from dvrft_core.tuning.spectra import whitening_filter
from dvrft_core.tuning.virtual import Exchange, virtual_regressors

REFINEMENTS, SWEEPS = 2, 8
WEAK_INSTRUMENTS = 3.0
CLEAN_SHARE = 0.9
DISAGREEMENT = 4.0


@dataclass(frozen=True)
class _Estimate:
    method: str
    prefilter: str
    solution: Solution
    reason: str = "as asked"


def tune_node(node: NodeProblem, data: NodeData, exchange: Exchange) -> Fit:
    """Node i's gains. Every node of the network must call this at the same time."""
    tuner = _Tuner(node, data, exchange)
    return tuner.report(getattr(tuner, node.settings.method))


class _Tuner:
    """Each estimator is a property with the name that `tuning.method` gives it."""

    def __init__(self, node: NodeProblem, data: NodeData, exchange: Exchange) -> None:
        self._node, self._exchange = node, exchange
        is_known_start = node.settings.offset == "auto" and data.from_rest
        self._offset: Offset = "none" if is_known_start else node.settings.offset
        self._data = data.centred(self._offset)
        self._regressors = virtual_regressors(node, self._data.y, exchange)
        self._criterion = cache(self._build_criterion)

    @cached_property
    def ls(self) -> _Estimate:
        """The paper's estimator. Noise on y biases it."""
        name, criterion = self._criterion("standard")
        return _Estimate("ls", name, self._solve(criterion.regression))

    @cached_property
    def iv(self) -> _Estimate:
        """Instruments from a repeated experiment, or else from the inputs."""
        name, criterion = self._criterion("optimal")
        regression = criterion.instrumented(self._instruments.regressors)
        # Flattening the input's spectrum lifts the noise too, so it pays only on a clean record.
        if diagnostics.explained_share(regression.without_nuisance()) < CLEAN_SHARE:
            name, criterion = self._criterion("standard")
            regression = criterion.instrumented(self._instruments.regressors)
        return _Estimate("iv", name, self._solve(regression))

    @cached_property
    def refined(self) -> _Estimate:
        """Instruments from the network that the gains imply, on a regression whitened by its own residual."""
        name, criterion = self._criterion("none")
        solution, simulated = self.iv.solution, self._instruments.regressors
        for _ in range(REFINEMENTS):
            for _ in range(SWEEPS):
                output = implied_output(self._node.name, simulated, solution.rho, self._instruments.u)
                simulated = virtual_regressors(self._node, output, self._exchange)
            regression = criterion.instrumented(simulated)
            plain = regression.without_nuisance()
            whitening = whitening_filter(plain.target - plain.regressors @ solution.rho, max_order=40)
            solution = self._solve(regression.whitened(whitening))
        if solution.relative_residual > 1e-9 and self._is_weak(solution):
            return replace(self.iv, reason="whitening leaves the instruments too weak")
        return _Estimate("refined", name, solution)

    @cached_property
    def auto(self) -> _Estimate:
        """The most precise estimate that agrees with the one that stays sound whatever the class."""
        refined = self.refined
        if self.ls.solution.relative_residual < 1e-9:
            return replace(self.ls, reason="the class fits the record exactly")
        if self._is_weak(self.iv.solution):
            return replace(self.ls, reason="the instruments are too weak to use")
        if not self._node.hears_every_neighbour:
            return replace(self.iv, reason="with a link cut or delayed, the class lacks the ideal controller")
        if refined.method != "refined":
            return refined
        if self._whitening_misleads:
            return replace(
                self.iv, reason="whitening moves the gains, so the class lacks the ideal controller"
            )
        return replace(refined, reason="the class holds the ideal controller, as far as the record shows")

    def report(self, estimate: _Estimate) -> Fit:
        solution = estimate.solution
        attainable = diagnostics.structural_rank(self._regressors)
        rank, condition = diagnostics.rank_and_condition(solution.regression.regressors, attainable)
        warnings = [] if self._node.settings.method == "ls" else self._doubts_on_instruments(estimate)
        if rank < attainable or condition > diagnostics.POOR_CONDITION:
            warnings.append(
                f"poor excitation: the regressors have rank {rank} of {attainable} and condition "
                f"{condition:.1e}; use a richer input, different at each node, or fewer gains"
            )
        if (residual := self.ls.solution.relative_residual) > diagnostics.POOR_RESIDUAL:
            warnings.append(
                f"poor fit: the class explains at most {max(1 - residual**2, 0):.0%} of the input's power; "
                "try a slower T, a richer class, more links or a cleaner record"
            )
        std = np.sqrt(np.maximum(np.diag(solution.covariance), 0.0))
        if diagnostics.integral_opposes(self._node.controller, solution.rho, std):
            warnings.append(
                "Ki works against Kp, which seldom gives a stable loop; T may lack the plant's dead time or "
                "be too fast, or else bound Ki"
            )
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
            offset="fitted" if self._offset == "auto" else self._offset,
            reason=estimate.reason,
            warnings=tuple(warnings),
        )

    @cached_property
    def _instruments(self) -> Instruments:
        return find_instruments(self._node, self._data, self._regressors, self._exchange)

    def _is_weak(self, solution: Solution) -> bool:
        return (
            diagnostics.instrument_strength(solution.regression, self._instruments.columns) < WEAK_INSTRUMENTS
        )

    @cached_property
    def _whitening_misleads(self) -> bool:
        return diagnostics.disagreement(self.refined.solution, self.iv.solution) > DISAGREEMENT

    def _doubts_on_instruments(self, estimate: _Estimate) -> list[str]:
        if estimate.solution.relative_residual < 1e-9:
            return []
        doubts = list(self._instruments.warnings)
        if self._is_weak(self.iv.solution):
            doubts.append(
                "weak instruments: the inputs explain too little of the outputs to remove the noise's bias; "
                "use larger or richer inputs, a longer record, or a repeated experiment"
            )
        if estimate.method == "refined" and self._whitening_misleads:
            doubts.append(
                "class too small: whitening moved the gains, which suits only a class that holds the ideal "
                'controller; set tuning.method = "auto"'
            )
        return doubts

    def _solve(self, regression: Regression) -> Solution:
        return solve(regression, self._node.gains, self._node.settings.ridge)

    def _build_criterion(self, default: NamedPrefilter) -> tuple[str, Criterion]:
        """With the user's prefilter, or with this one if the user left it open."""
        asked = self._node.settings.prefilter
        choice = default if asked == "auto" else asked
        if asked == "auto" and default == "none":
            L = lightest_prefilter(self._regressors)
        else:
            L = prefilter(choice, self._node, self._data.u)
        criterion = Criterion(L, self._data.u, self._regressors, fit_start=self._offset == "auto")
        recorded, (rows, nuisance) = len(self._data.u), criterion.regression.nuisance.shape
        diagnostics.require_samples(recorded, len(self._regressors), spent=recorded - rows + nuisance)
        return "given" if isinstance(choice, TransferFunction) else choice, criterion
