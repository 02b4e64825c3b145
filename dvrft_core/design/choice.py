"""From the models and the nodes' tunings to a choice: its settings, and a slower and a faster one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dvrft_core.analysis.assessment import Verdict, assess
from dvrft_core.analysis.frequency import controller_response, expected_outputs
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.scale import Scale
from dvrft_core.arrays import Array, Signals
from dvrft_core.design.candidates import Candidate, ChosenKeys, Parameters
from dvrft_core.design.cross_spectra import CrossSpectra
from dvrft_core.design.figures import Figures, ScreenedLoop
from dvrft_core.design.grid import FrequencyGrid
from dvrft_core.design.optimiser import Optimiser
from dvrft_core.design.predicted_search import PredictedSearch
from dvrft_core.design.prediction import Prediction
from dvrft_core.design.remarks import Remarks
from dvrft_core.design.rounds import Rounds
from dvrft_core.design.screen import Screen
from dvrft_core.design.structures import LoopStructure, link_choices, shape_choices
from dvrft_core.design.traits import traits_of
from dvrft_core.design.trial import Trial, by_rank
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.resolve import redesigned
from dvrft_core.scenario.topology import Topology
from dvrft_core.vrft.prefilters import unit_lag
from dvrft_core.vrft.problem import NodeProblem
from dvrft_core.warning import RunWarning

_ALTERNATIVES = {"slower": -0.4, "faster": 0.35}
"""The change in the logarithm of the limits: for an Ms of 1.6, to about 1.4 and 1.85."""
_LEAST_CHANGE = 0.1
"""In the logarithm of the IAE, for each unit of that change."""
_OVERSHOOT, _FILTERED_OVERSHOOT = 0.1, 0.05
"""A filter is added above the first, and aims lower so that it is worth having."""


class Round(NamedTuple):
    """The scenario with some settings laid over it, what each node was asked, and the ρ that it found."""

    network: Network
    problems: Mapping[str, NodeProblem]
    rho: Mapping[str, Array]


@dataclass(frozen=True)
class Choice:
    """`options` has the "chosen" settings, and perhaps "slower" and "faster" ones, each with its figures.

    An unstable loop has none. Without a `scale` and the chosen `candidate`, no model judged at all.
    """

    options: dict[str, tuple[ChosenKeys, Figures | None]]
    warnings: list[RunWarning]
    rounds: int = 0
    relative_gains: dict[str, float] = field(default_factory=dict)
    scale: Scale | None = None
    candidate: Candidate | None = None


class Designer:
    """For one record, in any topology. What does not depend on the topology is worked out once."""

    def __init__(self, models: ModelSet, record: Signals) -> None:
        self._models, self._network, self._spec = models, models.network, models.network.spec
        self._traits = traits_of(models.plants[0], samples=len(next(iter(record["y"].values()))))
        self.screen = Screen(models, record, self._traits)
        self._spectra = CrossSpectra(record, self.screen.grid, self._traits)
        self._shapes = shape_choices(self._spec, self._traits)
        self._loops_alone: dict[str, Trial] = {}
        self._examples: dict[LoopStructure, Network] = {}

    def choose(
        self, topology: Topology, tune: Callable[[ChosenKeys], Round], is_brief: bool = False
    ) -> Choice:
        """A choice that `is_brief` has no slower and faster options."""
        rounds, z = dict[str, Round](), self.screen.grid.z

        def tuned(candidate: Candidate) -> Round:
            if (key := repr(asked := self._settings(candidate))) not in rounds:
                rounds[key] = tune(asked)
            return rounds[key]

        def trial_of(candidate: Candidate) -> Trial:
            _, problems, rho = tuned(candidate)
            K = controller_response(problems, rho, z, topology.links)
            figures = self._figures(problems, K)
            if figures and not topology.is_linear:  # The limits must hold while the links do well, too.
                figures = figures.or_worse(self._figures(problems, controller_response(problems, rho, z)))
            return Trial(candidate, figures, K)

        def passes_assessment(trial: Trial) -> bool:
            asked, problems, rho = tuned(trial.candidate)
            blocks = [tuned_controller(problem, rho[i]) for i, problem in problems.items()]
            assessment = assess(replace(self._models, network=asked), blocks, topology, with_hinf=False)
            return assessment.verdict not in (Verdict.UNSTABLE, Verdict.UNKNOWN)

        predicted, alone = self._predicted_search(topology), self._alone(topology)
        linked = predicted.linked(self._shapes, link_choices(self._network, topology), alone)
        search = Rounds(trial_of, predicted.optimiser)
        best = search.run(linked, alone, passes_assessment)

        trials = {"chosen": best or replace(min(reversed(search.trials), key=by_rank), figures=None)}
        if best and self._spec.is_T_open and not is_brief:
            for name, wider in _ALTERNATIVES.items():
                other = search.at_other_limits(best, wider)
                if other.figures and (best.cost - other.cost) / wider > _LEAST_CHANGE:
                    trials[name] = other
        options = {name: (self._filtered_settings(trial), trial.figures) for name, trial in trials.items()}
        remarks = Remarks(self._models, topology, self._traits, self.screen, best)
        own_gains = dict(zip(self._network.nodes, np.diag(remarks.relative_gains).tolist(), strict=True))
        chosen, scale = trials["chosen"].candidate, self.screen.scale
        return Choice(options, remarks.warnings(), len(rounds), own_gains, scale, chosen)

    def quick_figures(self, topology: Topology, like: Candidate) -> list[Figures]:
        """Rough predictions of the stable loops that `choose` would weigh, in the class of an earlier choice.

        There is one without links, and one for each signal.
        """
        search, alone = self._predicted_search(topology), self._alone(topology)
        linked = (search.quick_trial(way, alone, like.table) for way in self._linked_like(like, topology))
        return [trial.figures for trial in (alone, *linked) if trial.figures]

    def classes(self, topology: Topology, like: Candidate) -> list[Network]:
        """The scenario in the class of an earlier choice, with every link used, for each signal."""
        table = Parameters(*like.table)._replace(decoupling=1).table()
        optimiser, ways = self._predicted_search(topology).optimiser, self._linked_like(like, topology)
        return [self._asked(Candidate(way, optimiser(way).allowed(table))) for way in ways]

    def _figures(self, problems: Mapping[str, NodeProblem], K: np.ndarray) -> Figures | None:
        return ScreenedLoop(self.screen, K, expected=expected_outputs(problems, self.screen.grid.z)).figures()

    def _linked_like(self, like: Candidate, topology: Topology) -> list[LoopStructure]:
        return [like.structure.linked_as(way) for way in link_choices(self._network, topology)]

    def _alone(self, topology: Topology) -> Trial:
        """It is the same in every topology, unless the scenario makes some node use its links."""
        problems = self._example(self._shapes[0]).problems(topology)
        used = repr([(j, i, topology.links[j, i]) for i, own in problems.items() for j in own.incoming])
        if used not in self._loops_alone:
            self._loops_alone[used] = self._predicted_search(topology).alone(self._shapes)
        return self._loops_alone[used]

    def _predicted_search(self, topology: Topology) -> PredictedSearch:
        links, z, step = topology.links, self.screen.grid.z, self._network.sample_time

        def optimiser(structure: LoopStructure) -> Optimiser:
            problems = self._example(structure).problems(topology)
            prediction = Prediction(self._spec, structure, problems, links, self._spectra, z, step)
            return Optimiser(prediction, self.screen, self._traits.samples)

        return PredictedSearch(optimiser, self._traits)

    def _example(self, structure: LoopStructure) -> Network:
        """The scenario under any one candidate of this structure."""
        if structure not in self._examples:
            table = Parameters.plain(np.full(len(self._spec.nodes), 10), 0, 0).table()
            self._examples[structure] = self._asked(Candidate(structure, table))
        return self._examples[structure]

    def _asked(self, candidate: Candidate) -> Network:
        return redesigned(self._network, self._settings(candidate))

    def _settings(self, candidate: Candidate) -> ChosenKeys:
        return candidate.settings(self._spec, self._network.sample_time)

    def _filtered_settings(self, trial: Trial) -> ChosenKeys:
        return _with_setpoint_filters(self._settings(trial.candidate), trial, self._network, self.screen.grid)


def _with_setpoint_filters(
    settings: ChosenKeys, trial: Trial, network: Network, grid: FrequencyGrid
) -> ChosenKeys:
    """A loop that is tuned for loads overshoots. (b·τ·s + 1)/(τ·s + 1) on the set point cures that."""
    spec, own = network.spec, Parameters(*trial.candidate.table)
    if spec.document.design.aim == "setpoint" or not trial.figures:
        return settings
    times = np.maximum(own.lead_time(trial.candidate.structure.inverse_time), own.response_time)
    for (name, keys), tau, tracking in zip(spec.nodes.items(), times, trial.figures.tracking.T, strict=True):
        y = grid.step(tracking)
        if y.max() > 1 + _OVERSHOOT and keys.setpoint_filter is None and "T" in spec.open_keys[name]:
            lagged = grid.step(tracking * unit_lag(math.exp(-1 / tau))(grid.z))
            weights = np.linspace(0.9, 0, 10)
            b = next((b for b in weights if (b * y + (1 - b) * lagged).max() <= 1 + _FILTERED_OVERSHOOT), 0.0)
            seconds = tau * network.sample_time
            lead = f"({b * seconds:.4g}*s+1)" if b else "1"
            settings["nodes"][name]["setpoint_filter"] = f"{lead}/({seconds:.4g}*s+1)"
    return settings
