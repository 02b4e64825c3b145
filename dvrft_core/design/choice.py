"""From the search's trials to a choice: its settings, a slower and a faster one, and what to warn of."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dvrft_core.analysis.assessment import Verdict, assess
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.scale import Scale
from dvrft_core.analysis.score import largest_pole
from dvrft_core.arrays import Array, Signals
from dvrft_core.design.candidates import Candidate
from dvrft_core.design.screening import Figures, Screen
from dvrft_core.design.search import Search, Trial
from dvrft_core.design.traits import Traits, traits_of
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.loop.plant import PlantModel
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.topology import Topology
from dvrft_core.transfer.filtering import recurse
from dvrft_core.transfer.sweep import UnresolvedError
from dvrft_core.tuning.problem import NodeProblem
from dvrft_core.warning import RunWarning, warning

Settings = dict[str, Any]

_ALTERNATIVES = {"slower": 1.5, "faster": 0.75}
_MOST_CHECKED = 6
_OVERSHOOT, _FILTERED_OVERSHOOT = 0.1, 0.05


class Round(NamedTuple):
    """The scenario with some settings laid over it, what each node was asked, and the ρ that it found."""

    network: Network
    problems: Mapping[str, NodeProblem]
    rho: Mapping[str, Array]


@dataclass(frozen=True)
class Choice:
    """`options` has the "chosen" settings, and perhaps "slower" and "faster" ones. Without figures, no
    margin was checked.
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
    network = models.network
    spec, samples = network.spec, len(next(iter(record["y"].values())))
    traits = traits_of(models.plants[0], is_decoupled=bool(topology.links))
    poles = _poles(models.plants[0])
    slowest_lag = -1 / math.log(np.clip(abs(poles).max(initial=0), 0.5, math.exp(-4 / samples)))
    screen = Screen(models, record, max(slowest_lag, traits.dead_times.max()), poles)
    tuned: dict[str, Round] = {}

    def settings(candidate: Candidate) -> Settings:
        candidate = replace(candidate, is_coupled=candidate.is_coupled or must_use_links)
        return candidate.settings(spec, network.sample_time)

    def identity(candidate: Candidate) -> str:
        return repr(settings(candidate))

    def evaluate(candidate: Candidate) -> Figures:
        _, problems, rho = tuned[identity(candidate)] = tune(settings(candidate))
        return screen.figures(problems, rho)

    def passes_assessment(trial: Trial) -> bool:
        asked, problems, rho = tuned[identity(trial.candidate)]
        blocks = [tuned_controller(problem, rho[i]) for i, problem in problems.items()]
        assessment = assess(replace(models, network=asked), blocks, topology, with_hinf=False)
        return assessment.verdict not in (Verdict.UNSTABLE, Verdict.UNKNOWN)

    search = Search(evaluate, identity, spec.document.design, samples)
    ranked = search.run(traits)
    # A fault that the screening misses is shared by neighbouring trials, so the later checks skip ahead.
    checked = (ranked[k] for k in (2**n - 1 for n in range(_MOST_CHECKED)) if k < len(ranked))
    best = next(filter(passes_assessment, checked), None)
    warnings = list(_on_the_plant(network, traits, best))
    if best is None:
        best = min(search.trials.values(), key=lambda trial: trial.excess)
        warnings.append(warning(f"no stable loop: {_cause(models, traits, poles, topology)}"))
    elif best.excess > 1:
        warnings.append(warning("limits not met", Ms=best.figures.max_sensitivity, noise=best.figures.noise))
    if best.candidate.controller == "pdf" and any("controller" in keys for keys in spec.open_keys.values()):
        warnings.append(warning("no integral action"))

    others = {name: search.trial(search.slowed(best.candidate, k)) for name, k in _ALTERNATIVES.items()}
    trials = {"chosen": best} | {
        name: t for name, t in others.items() if t is not best and t.figures.has_settled
    }
    options: dict[str, tuple[Settings, Figures | None]] = {
        name: (_with_setpoint_filters(settings(trial.candidate), trial, network), trial.figures)
        for name, trial in trials.items()
    }
    relative_gains = dict(zip(network.nodes, np.diag(traits.relative_gains).tolist(), strict=True))
    return Choice(options, warnings, len(search.trials), relative_gains, screen.scale)


def _poles(plant: PlantModel) -> np.ndarray:
    """Those of each part, and the slowest of the network that they form."""
    try:
        slowest = largest_pole(plant.system)
    except UnresolvedError:  # It cannot be told from the unit circle.
        slowest = 1.0
    return np.array([slowest, *plant.poles])


def _with_setpoint_filters(settings: Settings, trial: Trial, network: Network) -> Settings:
    """A loop that is tuned for loads overshoots. (b·τ·s + 1)/(τ·s + 1) on the set point cures that."""
    if network.spec.document.design.aim == "setpoint" or not trial.figures.has_settled:
        return settings
    steps = trial.figures.steps[: len(trial.figures.steps) // 2].T
    for (name, keys), shape, y in zip(network.spec.nodes.items(), trial.candidate.shapes, steps, strict=True):
        if y.max() > 1 + _OVERSHOOT and keys.setpoint_filter is None and "T" in network.spec.open_keys[name]:
            tau = max(shape.lead_time, shape.response_time)
            pole = math.exp(-trial.figures.interval / tau)
            lagged = (1 - pole) * recurse(np.array([1, -pole]), y)
            weights = np.linspace(0.9, 0, 10)
            b = next((b for b in weights if (b * y + (1 - b) * lagged).max() <= 1 + _FILTERED_OVERSHOOT), 0.0)
            seconds = tau * network.sample_time
            lead = f"({b * seconds:.4g}*s+1)" if b else "1"
            settings["nodes"][name]["setpoint_filter"] = f"{lead}/({seconds:.4g}*s+1)"
    return settings


def _on_the_plant(network: Network, traits: Traits, best: Trial | None) -> Iterator[RunWarning]:
    names, gains = list(network.nodes), traits.relative_gains
    for k, (name, row) in enumerate(zip(names, gains, strict=True)):
        other = int(np.argmin(abs(np.log(np.maximum(row, 1e-9)))))
        if row[k] < 0.4 and other != k:
            yield warning("pairing: weak", name, gain=row[k], j=names[other], other=row[other])
        elif row[k] > 10:
            yield warning("pairing: ill-conditioned", name, gain=row[k])
    fastest = min(shape.response_time for shape in best.candidate.shapes) if best else 0
    if traits.inverse_time > max(0.2 * fastest, 2):
        listed = f"; the relative gains are {', '.join(f'{gain:.3g}' for gain in np.diag(gains)[:8])}"
        seconds = traits.inverse_time * network.sample_time
        yield warning("limiting zero", seconds=seconds, gains=listed * (len(names) > 1))


def _cause(models: ModelSet, traits: Traits, poles: np.ndarray, topology: Topology) -> str:
    if not any("T" in keys for keys in models.network.spec.open_keys.values()):
        return "given T"
    if abs(poles[0]) > 1 + 1e-3:
        return "unstable plant"
    if np.diag(traits.relative_gains).min() < 0:
        return "pairing"
    if not topology.is_linear:
        return "links"
    return "models" if models.source == "estimated" else "settings"
