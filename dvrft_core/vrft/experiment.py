"""Node i's virtual experiment: its record and regressors, from which each estimator forms J_i^VR."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti import ONE, TransferFunction
from dvrft_core.vrft.criterion import Criterion, Regression
from dvrft_core.vrft.data import NodeData
from dvrft_core.vrft.diagnostics import require_samples
from dvrft_core.vrft.limited_links import solve_on_links
from dvrft_core.vrft.prefilters import lightest_prefilter, prefilter, unit_lag
from dvrft_core.vrft.problem import NamedPrefilter, NodeProblem
from dvrft_core.vrft.signals import Signal, records_of
from dvrft_core.vrft.solve import Solution, solve
from dvrft_core.vrft.start import from_first_level, is_absorbed, keeps_moving, starts_at_rest
from dvrft_core.warning import RunWarning, warning

Start = Literal["fitted", "rest", "none", "first", "mean"]


class VirtualExperiment:
    """Nothing here talks to a neighbour. `data` is centred, and `start` says how."""

    def __init__(self, node: NodeProblem, data: NodeData, start: Start, regressors: list[Signal]) -> None:
        self.node, self.data, self.start, self.regressors = node, data, start, regressors
        self.warnings: list[RunWarning] = []
        self._criteria: dict[NamedPrefilter, tuple[str, Criterion]] = {}
        if start == "fitted":
            self._reconsider_start()

    def criterion(self, default: NamedPrefilter) -> tuple[str, Criterion]:
        """With the user's prefilter, or with this one if the user left it open; and the prefilter's name."""
        asked, u = self.node.settings.prefilter, self.data.u
        key = default if asked == "auto" else "auto"
        if key not in self._criteria:
            choice = default if asked == "auto" else asked
            L = lightest_prefilter(self.regressors) if key == "none" else prefilter(choice, self.node, u)
            criterion = Criterion(L, u, self.regressors, self.start == "fitted", self._disturbances())
            rows, nuisance = criterion.regression.nuisance.shape
            require_samples(len(u), len(self.regressors), spent=len(u) - rows + nuisance)
            self._criteria[key] = "given" if isinstance(choice, TransferFunction) else choice, criterion
        return self._criteria[key]

    def solve(self, regression: Regression, penalty: Array | None = None) -> Solution:
        if self.node.has_limited_links:
            return solve_on_links(regression, self.node, penalty)
        return solve(regression, self.node.gains, self.node.settings.ridge, penalty)

    @cached_property
    def least_squares(self) -> tuple[str, Solution]:
        """With the prefilter's name. The diagnosis needs it whatever the estimator, so it is kept."""
        name, criterion = self.criterion("standard")
        return name, self.solve(criterion.regression)

    def _disturbances(self) -> list[Signal]:
        """The input that offsets a disturbance is some filter of it. Lags about T's speed span it."""
        poles = [math.exp(-k / max(self.node.T.settling_samples, 1)) for k in (0.5, 3, 12)]
        lags = [ONE, *map(unit_lag, poles)]
        return [lag @ Signal.of("", d) for d in self.data.disturbances for lag in lags]

    def _reconsider_start(self) -> None:
        """Where fitting the initial state would leave too little of the record, take it to start at rest."""
        u, T, outputs = self.data.u, self.node.T, records_of(self.regressors)
        if all(map(keeps_moving, (u, *outputs.values()))):
            return
        recorded = [Signal.of(name, from_first_level(y)) for name, y in outputs.items()]
        whole = Criterion(T * (1 - T), from_first_level(u), recorded, fit_start=True).regression
        left = whole.without_nuisance()
        u_is_absorbed = bool(is_absorbed(whole.target, left.target))
        if not (u_is_absorbed or np.any(is_absorbed(whole.regressors, left.regressors))):
            return
        if starts_at_rest(u, outputs.values(), u_is_absorbed):
            self.start, self.data = "rest", self.data.mapped(from_first_level)
            self.regressors = [
                x.with_samples(lambda term: from_first_level(term.samples)) for x in self.regressors
            ]
        elif u_is_absorbed:
            self.warnings.append(warning("undetermined"))
