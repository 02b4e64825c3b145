"""Node i minimises J_i^VR: by least squares, by instruments, by refined instruments, or by its own choice.

Which signals are swapped depends on the scenario's settings alone, never on the data. So nodes that end up
choosing differently have still kept in step.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.transfer import TransferFunction
from dvrft_core.tuning import diagnostics
from dvrft_core.tuning.criterion import Criterion, Regression
from dvrft_core.tuning.instruments import InputSpace, implied_output
from dvrft_core.tuning.prefilters import lightest_prefilter, prefilter
from dvrft_core.tuning.problem import Fit, NamedPrefilter, NodeProblem, Offset
from dvrft_core.tuning.signals import Signal
from dvrft_core.tuning.solve import Solution, solve
from dvrft_core.tuning.spectra import whitening_filter
from dvrft_core.tuning.virtual import Exchange, swap, virtual_regressors

SWEEPS = 8
REFINEMENTS = 2
WEAK_INSTRUMENTS = 3.0
DISAGREEMENT = 4.0


@dataclass(frozen=True)
class NodeData:
    """Node i's record. `excitation` is the outside signal that drove it, if it was taken in closed loop."""

    u: Array
    y: Array
    excitation: Array | None = None
    repeated_y: Array | None = None
    from_rest: bool = False


@dataclass(frozen=True)
class _Estimate:
    method: str
    prefilter: str
    solution: Solution
    reason: str = "as asked"


def tune_node(node: NodeProblem, data: NodeData, exchange: Exchange) -> Fit:
    """Node i's gains. Every node of the network must call this at the same time."""
    tuner = _Tuner(node, data, exchange)
    estimators = {"ls": tuner.ls, "iv": tuner.iv, "refined": tuner.refined, "auto": tuner.auto}
    return tuner.report(estimators[node.settings.method]())


class _Tuner:
    def __init__(self, node: NodeProblem, data: NodeData, exchange: Exchange) -> None:
        self.node, self.exchange = node, exchange
        self.offset: Offset = (
            "none" if node.settings.offset == "auto" and data.from_rest else node.settings.offset
        )
        self.u, self.y = self._centred(data.u), self._centred(data.y)
        self.excitation = None if data.excitation is None else self._centred(data.excitation)
        self.repeated_y = None if data.repeated_y is None else self._centred(data.repeated_y)
        diagnostics.require_movement(self.u, self.y)
        self.regressors = virtual_regressors(node, self.y, exchange)
        self.warnings: list[str] = []
        self._criterion = cache(self._build_criterion)
        self._instruments = cache(self._find_instruments)

    def ls(self, default: NamedPrefilter = "standard") -> _Estimate:
        """The paper's estimator. Noise on y biases it."""
        name, criterion = self._criterion(default)
        return _Estimate("ls", name, self._solve(criterion.regression))

    def iv(self) -> _Estimate:
        """Instruments from a repeated experiment, or else from the inputs."""
        name, criterion = self._criterion("optimal")
        return _Estimate("iv", name, self._solve(criterion.instrumented(self._instruments().regressors)))

    def refined(self) -> _Estimate:
        """Instruments from the network that the gains imply, on a regression whitened by its own residual."""
        name, criterion = self._criterion("none")
        instruments = self._instruments()
        simulated = instruments.regressors
        solution = self._solve(criterion.instrumented(simulated))
        for _ in range(REFINEMENTS):
            for _ in range(SWEEPS):
                output = implied_output(self.node.name, simulated, solution.rho, instruments.u, self.y)
                simulated = virtual_regressors(self.node, output, self.exchange)
            regression = criterion.instrumented(simulated)
            plain = regression.without_nuisance()
            whitening = whitening_filter(plain.target - plain.regressors @ solution.rho, max_order=40)
            solution = self._solve(regression.whitened(whitening))
        return _Estimate("refined", name, solution)

    def auto(self) -> _Estimate:
        """The most precise estimate that agrees with the one that stays right whatever the class."""
        refined, iv, ls = self.refined(), self.iv(), self.ls("optimal")
        if _relative_residual(ls.solution) < 1e-9:
            return replace(ls, reason="the class fits the record exactly")
        if self._strength(iv) < WEAK_INSTRUMENTS:
            return replace(self.ls(), reason="the instruments are too weak to use")
        if not self.node.hears_every_neighbour:
            return replace(iv, reason="with a link cut or delayed, the class lacks the ideal controller")
        if _disagreement(refined.solution, iv.solution) > DISAGREEMENT:
            return replace(iv, reason="whitening moves the gains, so the class lacks the ideal controller")
        return replace(refined, reason="the class holds the ideal controller, as far as the record shows")

    def report(self, estimate: _Estimate) -> Fit:
        solution = estimate.solution
        attainable = diagnostics.structural_rank(self.regressors)
        rank, condition = diagnostics.rank_and_condition(solution.regression.regressors, attainable)
        if rank < attainable or condition > diagnostics.POOR_CONDITION:
            self.warnings.append(
                f"poor excitation: the regressors have rank {rank} of {attainable} and condition "
                f"{condition:.1e}; use a richer input, different at each node, or fewer gains"
            )
        if self.node.settings.method != "ls" and self._strength(self.iv()) < WEAK_INSTRUMENTS:
            self.warnings.append(
                "weak instruments: the inputs explain too little of the outputs to remove the noise's bias; "
                "use larger or richer inputs, a longer record, or a repeated experiment"
            )
        return Fit(
            rho=solution.rho,
            std=np.sqrt(np.maximum(np.diag(solution.covariance), 0.0)),
            cost=float(np.mean(solution.residual**2)),
            relative_residual=_relative_residual(solution),
            rank=rank,
            condition=condition,
            samples=len(solution.residual),
            method=estimate.method,
            prefilter=estimate.prefilter,
            offset="fitted" if self.offset == "auto" else self.offset,
            reason=estimate.reason,
            warnings=tuple(self.warnings),
        )

    def _centred(self, x: Array) -> Array:
        if self.offset == "none":
            return x
        x = x - x[0]
        return x if self.offset == "first" else x - x.mean()

    def _solve(self, regression: Regression) -> Solution:
        return solve(regression, self.node.gains, self.node.settings.ridge)

    def _strength(self, iv: _Estimate) -> float:
        return diagnostics.instrument_strength(iv.solution.regression, self._instruments().columns)

    def _build_criterion(self, default: NamedPrefilter) -> tuple[str, Criterion]:
        asked = self.node.settings.prefilter
        choice = default if asked == "auto" else asked
        L = prefilter(choice, self.node, self.u)
        if asked == "auto" and default == "none":
            L = lightest_prefilter(self.regressors)
        criterion = Criterion(L, self.u, self.regressors, fit_start=self.offset == "auto")
        diagnostics.require_samples(criterion.regression, len(self.u))
        return "given" if isinstance(choice, TransferFunction) else choice, criterion

    def _find_instruments(self) -> "_Instruments":
        if self.repeated_y is not None:
            regressors = virtual_regressors(self.node, self.repeated_y, self.exchange)
            return _Instruments(regressors, self.u, len(regressors))
        own = self.u if self.excitation is None else self.excitation
        sent = dict.fromkeys(self.node.outgoing, Signal.of(self.node.name, own))
        others = {
            j: x.terms[0].samples for j, x in swap(self.exchange, "u", sent, self.node.incoming).items()
        }
        space = InputSpace([own, *others.values()], from_rest=self.offset == "none")
        regressors = [x.with_samples(lambda term: space.project(term.samples)[0]) for x in self.regressors]
        u = self.u if self.excitation is None else space.project(self.u)[0]
        return _Instruments(regressors, u, max(space.project(self.y)[1], len(regressors)))


@dataclass(frozen=True)
class _Instruments:
    regressors: list[Signal]
    u: Array
    columns: int


def _relative_residual(solution: Solution) -> float:
    return float(np.linalg.norm(solution.residual) / (np.linalg.norm(solution.regression.target) or 1.0))


def _disagreement(precise: Solution, safe: Solution) -> float:
    """The squared distance between two estimates in the safe one's criterion, over what its noise explains."""
    columns = safe.regression.instruments
    distance = np.linalg.norm(columns @ (precise.rho - safe.rho)) ** 2
    return float(distance / (np.sum((columns.T @ columns) * safe.covariance) + 1e-300))
