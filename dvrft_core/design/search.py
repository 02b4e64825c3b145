"""The search for the best candidate within the limits.

On the predicted controller, a scan gives each structure a stable start, and a short optimisation ranks them.
The best is optimised in full. Then the nodes tune for it, the prediction is corrected to agree with their
gains, and it is optimised again, ever more cautiously. Only what the nodes tuned can be chosen.

The search with the links unused is the same in every topology, so links do not make the choice worse.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.design.candidates import SHORTEST_LAG, Candidate, Parameters
from dvrft_core.design.figures import Figures
from dvrft_core.design.optimiser import PRICE_OF_EXCESS, Optimiser, Step
from dvrft_core.design.structures import Structure
from dvrft_core.design.traits import Traits

_EXPLORING = Step(12, size=0.4, holds_dead_times=False, heeds_rivals=False)
_FINISHING = Step(24, size=0.3)
_CORRECTING = Step(7, size=0.1, caution=0.02, target=-0.005)
"""Its target leaves room for the prediction's error."""
_MOST_CORRECTIONS = 4
_FORMS = ((1.0, 1.0), (1.0, 0.1), (0.7, 0.1), (0.0, 1.0))
"""For the scan: the lead, and the weight's time over that of the `step` prefilter."""
_MANY_NODES = 12
"""With more, only the most promising link signal is optimised in full."""
_NEARLY = 0.3
"""An excess that the rest of the search can mend."""

# In the logarithm of the IAE.
_PRICE_OF_COMPLEXITY = 0.05
"""What a derivative must gain to be chosen, and so must links that carry inputs."""
_LEAST_GAIN = 0.02
_MOST_SURPRISE = 0.15
"""How far from its prediction a loop may turn out."""


@dataclass(frozen=True, eq=False)
class Trial:
    """`figures` is None for an unstable loop. `K` is what the nodes tuned, and None for a prediction."""

    candidate: Candidate
    figures: Figures | None
    K: np.ndarray | None = None

    @property
    def cost(self) -> float:
        return self.figures.cost if self.figures else math.inf

    @property
    def excess(self) -> float:
        """Positive outside the limits."""
        return float(self.figures.excess.max()) if self.figures else math.inf


def by_rank(trial: Trial) -> tuple[float, float]:
    """The limits come first."""
    return max(trial.excess, 0), trial.cost


def _best_sound(trials: Sequence[Trial], is_sound: Callable[[Trial], bool]) -> Trial | None:
    """A fault that the screening misses is shared by neighbouring trials, so the later checks skip ahead."""
    stable = sorted((trial for trial in trials if trial.figures), key=by_rank)
    return next(filter(is_sound, (stable[k] for k in (0, 1, 3, 7, 15) if k < len(stable))), None)


def _merit(trial: Trial) -> float:
    """Lower for a loop that would be better once it is brought back to its limits."""
    return trial.cost + PRICE_OF_EXCESS * max(trial.excess, 0)


def _worth(trial: Trial) -> float:
    structure = trial.candidate.structure
    extras = (structure.controller == "pidf") + (structure.link_signal == "input")
    return _merit(trial) + _PRICE_OF_COMPLEXITY * extras


class Search:
    """`tune` has the nodes tune for a candidate."""

    def __init__(
        self, tune: Callable[[Candidate], Trial], optimiser: Callable[[Structure], Optimiser], traits: Traits
    ) -> None:
        self._tune, self._optimiser, self._traits = tune, cache(optimiser), traits
        self._is_large = len(traits.dead_times[0]) > _MANY_NODES
        self.trials: list[Trial] = []

    def run(
        self,
        shapes: Sequence[Structure],
        links: Sequence[Structure],
        may_leave_links: bool,
        is_sound: Callable[[Trial], bool],
    ) -> Trial | None:
        """The best trial that `is_sound`. `shapes` differ in class and form of T, `links` in signal."""
        alone, starts, linked, is_sound = [], [], [], cache(is_sound)
        if may_leave_links:
            alone = [self._finished(self._best_shape(shapes, Structure(), []))]
            starts = [Parameters(*alone[0].candidate.table)._replace(decoupling=0.05).table()]
        if links:
            first = self._best_shape(shapes, links[0], starts)
            ways = [first, *(self._best_shape([first.candidate.structure], way, starts) for way in links[1:])]
            linked = [
                self._finished(way) for way in sorted(ways, key=_worth)[: 1 if self._is_large else None]
            ]
        best = None
        for predicted in (*sorted(linked, key=_worth), *alone):
            # Another signal must promise clearly more, but the loop without links need only come near.
            hope = predicted.cost + (-_MOST_SURPRISE if predicted in alone else _MOST_SURPRISE)
            if best is None or best.excess > 0 or hope <= best.cost:
                self._correct(predicted)
                best = _best_sound(self.trials, is_sound)
        return best

    def at_other_limits(self, trial: Trial, wider: float) -> Trial:
        """The loop for limits whose excess is so much wider, or narrower."""
        return self._corrected(
            trial, replace(_CORRECTING, iterations=4, size=0.2, target=trial.excess + wider)
        )

    # On the prediction alone.

    def _best_shape(self, shapes: Sequence[Structure], way: Structure, starts: list[Array]) -> Trial:
        trials: list[Trial] = []
        for shape in shapes:
            is_pd = shape.controller == "pdf"
            if is_pd and any(trial.excess < _NEARLY for trial in trials):
                continue
            structure = replace(shape, link_signal=way.link_signal, heard_late=way.heard_late)
            tables = [*starts, *(trial.candidate.table for trial in trials)]
            known = [self._predicted(structure, table, _EXPLORING) for table in tables]
            # If none is stable, the last and slowest is taken.
            start = min(reversed([*known, *self._scan(structure)]), key=_merit)
            trials.append(self._improved(start, _EXPLORING))
            if is_pd and trials[-1].excess < _NEARLY:
                return trials[-1]  # It leaves an offset, so its cost cannot compete.
        return min(trials, key=_worth)

    def _scan(self, structure: Structure) -> Iterator[Trial]:
        """Each form of T and the weight is slowed until it is within the limits.

        Tightly coupled nodes need about one speed, and others each the speed that their dead time allows.
        """
        longest = self._traits.samples / 10
        apparent = np.minimum(self._traits.dead_times[bool(structure.link_signal)], longest)
        slowest = np.maximum(16 * apparent, longest)
        alike = np.geomspace(np.full_like(apparent, max(apparent.min() / 2, 1)), slowest.max(), 6)
        # A negative mean delay gives 1 − T a zero for an unstable pole, or a double integrator some Ki.
        needs_lead = self._traits.is_unstable or self._traits.has_two_integrators
        forms = [(1.3, 1.0), (1.3, 0.3), *_FORMS] if needs_lead else _FORMS
        ladders = (
            [(times, apparent) for times in np.geomspace(1.8 * apparent, slowest / 2, 3)],
            [(times, np.minimum(times / 4, apparent.min())) for times in alike],
        )
        for ladder, (lead, weight) in product(ladders, forms):
            for times, dead_times in ladder:
                own = Parameters.plain(times, np.maximum(dead_times - 1.5 * structure.inverse_time, 0), lead)
                table = own._replace(weight_time=weight * own.weight_time).table()
                yield (trial := self._predicted(structure, table, _EXPLORING))
                if trial.excess <= 0:
                    break

    def _finished(self, trial: Trial) -> Trial:
        """A dead time of part of a sample would give T a zero near −1, so the lag takes that part."""
        own, tables = Parameters(*trial.candidate.table), []
        for dead_time in (own.dead_time.round(), np.floor(own.dead_time), np.ceil(own.dead_time)):
            lag = np.maximum(own.response_time - dead_time, SHORTEST_LAG)
            tables.append(own._replace(lag=lag, dead_time=dead_time).table())
        starts = (self._predicted(trial.candidate.structure, table, _FINISHING) for table in tables)
        return self._improved(min(starts, key=_merit), _FINISHING)

    def _predicted(self, structure: Structure, table: Array, step: Step) -> Trial:
        optimiser = self._optimiser(structure)
        table = optimiser.allowed(table)
        return Trial(Candidate(structure, table), optimiser.figures(table, step.heeds_rivals))

    def _improved(self, trial: Trial, step: Step) -> Trial:
        if trial.figures is None:
            return trial
        structure, table = trial.candidate.structure, trial.candidate.table
        return self._predicted(
            structure, self._optimiser(structure).improved(table, trial.figures, step), step
        )

    # With the nodes.

    def _correct(self, predicted: Trial) -> None:
        first = len(self.trials)
        best, step = self._tried(predicted.candidate), _CORRECTING
        for _ in range(_MOST_CORRECTIONS):
            last = self._corrected(best, step)
            gain, best = _merit(best) - _merit(last), min(last, best, key=_merit)
            if abs(gain) < 2 * _LEAST_GAIN and last.excess <= 0:
                break
            step = replace(step, size=step.size * (0.7 if gain > 0 else 0.4))
        if best.figures:
            self._meet_limits(best, min(self.trials[first:], key=by_rank))

    def _meet_limits(self, outside: Trial, inside: Trial) -> None:
        """By false position between a loop outside them and one inside, which needs no prediction."""
        for target in (-0.1, -0.2, -0.4):
            if inside.excess > 0:
                further = self._corrected(inside, replace(_CORRECTING, caution=0.1, target=target))
                inside = min(inside, further, key=by_rank)
        for _ in range(2):
            if inside.excess > 0 or _merit(inside) < _merit(outside) + _LEAST_GAIN:
                return
            share = min((outside.excess - _CORRECTING.target) / (outside.excess - inside.excess), 0.9)
            table = outside.candidate.table + share * (inside.candidate.table - outside.candidate.table)
            if not (between := self._tried(replace(outside.candidate, table=table))).figures:
                return
            outside, inside = (between, inside) if between.excess > 0 else (outside, between)

    def _corrected(self, trial: Trial, step: Step) -> Trial:
        """An unstable loop shows no way to a better one, so it is slowed."""
        candidate, optimiser = trial.candidate, self._optimiser(trial.candidate.structure)
        if trial.figures and trial.K is not None:
            table = optimiser.corrected(candidate.table, trial.K).improved(
                candidate.table, trial.figures, step
            )
        else:
            table = optimiser.allowed(candidate.table * Parameters(2, 1, 1, 2, 2, 1).table()[:, None])
        return self._tried(replace(candidate, table=table))

    def _tried(self, candidate: Candidate) -> Trial:
        self.trials.append(trial := self._tune(candidate))
        return trial
