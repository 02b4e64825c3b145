"""From the models and the nodes' tunings to a choice: its settings, and a slower and a faster one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dvrft_core.analysis.assessment import Verdict, assess
from dvrft_core.analysis.frequency import controller_response
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.resolve import redesigned
from dvrft_core.analysis.scale import Scale
from dvrft_core.arrays import Array, Signals
from dvrft_core.design.candidates import Candidate, Parameters, Settings
from dvrft_core.design.figures import Figures, ScreenedLoop
from dvrft_core.design.grid import Grid
from dvrft_core.design.optimiser import Optimiser
from dvrft_core.design.prediction import Prediction
from dvrft_core.design.remarks import Remarks
from dvrft_core.design.screening import Screen
from dvrft_core.design.search import Search, Trial, by_rank
from dvrft_core.design.spectra import Spectra
from dvrft_core.design.structures import Structure, link_choices, shape_choices
from dvrft_core.design.traits import traits_of
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.reading import flattened
from dvrft_core.scenario.topology import Topology
from dvrft_core.tuning.prefilters import unit_lag
from dvrft_core.tuning.problem import NodeProblem
from dvrft_core.warning import RunWarning

_ALTERNATIVES = {"slower": -0.4, "faster": 0.35}
"""The change in the logarithm of the limits: for an Ms of 1.6, to about 1.4 and 1.85."""
_LEAST_CHANGE = 0.1
"""In the logarithm of the IAE, for each unit of that change."""
_OVERSHOOT, _FILTERED_OVERSHOOT = 0.1, 0.05


class Round(NamedTuple):
    """The scenario with some settings laid over it, what each node was asked, and the ρ that it found."""

    network: Network
    problems: Mapping[str, NodeProblem]
    rho: Mapping[str, Array]


@dataclass(frozen=True)
class Choice:
    """`options` has the "chosen" settings, and perhaps "slower" and "faster" ones, each with its figures.

    An unstable loop has none. Without a `scale`, no model judged at all.
    """

    options: dict[str, tuple[Settings, Figures | None]]
    warnings: list[RunWarning]
    rounds: int = 0
    relative_gains: dict[str, float] = field(default_factory=dict)
    scale: Scale | None = None


def choose(
    models: ModelSet,
    record: Signals,
    topology: Topology,
    tune: Callable[[Settings], Round],
    must_use_links: bool = False,
) -> Choice:
    """A study of topologies `must_use_links`, even where a class without coupling would do as well."""
    network, spec = models.network, models.network.spec
    traits = traits_of(models.plants[0], samples=len(next(iter(record["y"].values()))))
    screen = Screen(models, record, traits)
    spectra, z = Spectra(record, screen.grid, traits), screen.grid.z
    rounds: dict[str, Round] = {}

    def settings(candidate: Candidate) -> Settings:
        return candidate.settings(spec, network.sample_time)

    def optimiser(structure: Structure) -> Optimiser:
        any_one = Candidate(structure, Parameters.plain(np.full(len(spec.nodes), 10), 0, 0).table())
        problems = redesigned(network, spec.changed(flattened(settings(any_one)))).problems(topology)
        prediction = Prediction(spec, structure, problems, spectra, z, network.sample_time)
        return Optimiser(prediction, screen, traits.samples)

    def tuned(candidate: Candidate) -> Round:
        if (key := repr(asked := settings(candidate))) not in rounds:
            rounds[key] = tune(asked)
        return rounds[key]

    def trial_of(candidate: Candidate) -> Trial:
        _, problems, rho = tuned(candidate)
        K = controller_response(problems, rho, z)
        expected = np.transpose([own.T(z) * own.sends_expected_output for own in problems.values()])
        return Trial(candidate, ScreenedLoop(screen, K, expected=expected).figures(), K)

    def passes_assessment(trial: Trial) -> bool:
        asked, problems, rho = tuned(trial.candidate)
        blocks = [tuned_controller(problem, rho[i]) for i, problem in problems.items()]
        assessment = assess(replace(models, network=asked), blocks, topology, with_hinf=False)
        return assessment.verdict not in (Verdict.UNSTABLE, Verdict.UNKNOWN)

    search, links = Search(trial_of, optimiser, traits), link_choices(network, topology, must_use_links)
    best = search.run(shape_choices(spec, traits), links, not (must_use_links and links), passes_assessment)

    trials = {"chosen": best or replace(min(reversed(search.trials), key=by_rank), figures=None)}
    if best and spec.is_T_open:
        for name, wider in _ALTERNATIVES.items():
            other = search.at_other_limits(best, wider)
            if other.figures and (best.cost - other.cost) / wider > _LEAST_CHANGE:
                trials[name] = other
    options = {
        name: (_with_setpoint_filters(settings(trial.candidate), trial, network, screen.grid), trial.figures)
        for name, trial in trials.items()
    }
    remarks = Remarks(models, topology, traits, screen, best)
    own_gains = dict(zip(network.nodes, np.diag(remarks.relative_gains).tolist(), strict=True))
    return Choice(options, remarks.warnings(), len(rounds), own_gains, screen.scale)


def _with_setpoint_filters(settings: Settings, trial: Trial, network: Network, grid: Grid) -> Settings:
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
