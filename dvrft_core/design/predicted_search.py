"""The search on the predicted controller, for which no node tunes.

A scan gives each structure a stable start, a short optimisation ranks them, and the best is finished.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.design.candidates import SHORTEST_LAG, Candidate, Parameters
from dvrft_core.design.optimiser import Optimiser, StepSettings
from dvrft_core.design.structures import LoopStructure
from dvrft_core.design.traits import Traits
from dvrft_core.design.trial import Trial, merit, merit_with_complexity

_EXPLORING = StepSettings(12, size=0.4, holds_dead_times=False, heeds_rivals=False)
"""Enough to rank the structures, on the best model alone."""
_QUICK = StepSettings(8, size=0.4, heeds_rivals=False)
"""Shorter still, since a search for links needs many."""
_FINISHING = StepSettings(24, size=0.3)
"""For the winners only, on the rivals too."""
_FORMS = ((1.0, 1.0), (1.0, 0.1), (0.7, 0.1), (0.0, 1.0))
"""For the scan: the lead, and the weight's time over that of the `step` prefilter."""
_MANY_NODES = 12
"""With more, only the most promising link signal and rounding are optimised in full."""
_NEARLY = 0.3
"""An excess that the rest of the search can mend."""


class PredictedSearch:
    """In one topology. `shapes` differ in class and form of T, and `links` in their signal."""

    def __init__(self, optimiser: Callable[[LoopStructure], Optimiser], traits: Traits) -> None:
        self.optimiser, self._traits = cache(optimiser), traits
        self._is_large = len(traits.dead_times[0]) > _MANY_NODES

    def alone(self, shapes: Sequence[LoopStructure]) -> Trial:
        """The best loop that leaves the links unused. What it missed would be credited to the links."""
        return self._finished(self._best_shape(shapes, LoopStructure(), []), tries=1 if self._is_large else 3)

    def linked(
        self, shapes: Sequence[LoopStructure], links: Sequence[LoopStructure], alone: Trial
    ) -> list[Trial]:
        """The best loop for each signal, the best first."""
        if not links:
            return []
        starts = [_barely_linked(alone)]
        first = self._best_shape(shapes, links[0], starts)
        ways = [first, *(self._best_shape([first.candidate.structure], way, starts) for way in links[1:])]
        ways = sorted(ways, key=merit_with_complexity)[: 1 if self._is_large else None]
        return sorted(map(self._finished, ways), key=merit_with_complexity)

    def quick_trial(self, structure: LoopStructure, alone: Trial, known: Array) -> Trial:
        """A short optimisation from the better of two starts, which is enough to rank topologies."""
        starts = (self._predicted(structure, table, _QUICK) for table in (_barely_linked(alone), known))
        return self._improved(min(starts, key=merit), _QUICK)

    def _best_shape(self, shapes: Sequence[LoopStructure], way: LoopStructure, starts: list[Array]) -> Trial:
        trials: list[Trial] = []
        for shape in shapes:
            is_pd = shape.controller == "pdf"
            if is_pd and any(trial.excess < _NEARLY for trial in trials):
                continue
            structure = shape.linked_as(way)
            tables = [*starts, *(trial.candidate.table for trial in trials)]
            known = [self._predicted(structure, table, _EXPLORING) for table in tables]
            # If none is stable, the last and slowest is taken.
            start = min(reversed([*known, *self._scan(structure)]), key=merit)
            trials.append(self._improved(start, _EXPLORING))
            if is_pd and trials[-1].excess < _NEARLY:
                return trials[-1]  # It leaves an offset, so its cost cannot compete.
        return min(trials, key=merit_with_complexity)

    def _scan(self, structure: LoopStructure) -> Iterator[Trial]:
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

    def _finished(self, trial: Trial, tries: int = 1) -> Trial:
        """A dead time of part of a sample would give T a zero near −1, so the lag takes that part."""
        own, starts = Parameters(*trial.candidate.table), []
        for dead_time in np.unique([way(own.dead_time) for way in (np.round, np.floor, np.ceil)], axis=0):
            lag = np.maximum(own.response_time - dead_time, SHORTEST_LAG)
            table = own._replace(lag=lag, dead_time=dead_time).table()
            starts.append(self._predicted(trial.candidate.structure, table, _FINISHING))
        return min(
            (self._improved(start, _FINISHING) for start in sorted(starts, key=merit)[:tries]), key=merit
        )

    def _predicted(self, structure: LoopStructure, table: Array, step: StepSettings) -> Trial:
        optimiser = self.optimiser(structure)
        table = optimiser.allowed(table)
        return Trial(Candidate(structure, table), optimiser.figures(table, step.heeds_rivals))

    def _improved(self, trial: Trial, step: StepSettings) -> Trial:
        if trial.figures is None:
            return trial
        structure, table = trial.candidate.structure, trial.candidate.table
        return self._predicted(
            structure, self.optimiser(structure).improved(table, trial.figures, step), step
        )


def _barely_linked(alone: Trial) -> Array:
    return Parameters(*alone.candidate.table)._replace(decoupling=0.05).table()
