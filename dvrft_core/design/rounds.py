"""The search for the best candidate within the limits, among those that the nodes tune for.

They tune for the best predicted one. The prediction is corrected to agree with their gains, and is optimised
again, ever more cautiously. Only what the nodes tuned can be chosen.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from dvrft_core.design.candidates import Candidate, Parameters
from dvrft_core.design.optimiser import Optimiser, StepSettings
from dvrft_core.design.structures import LoopStructure
from dvrft_core.design.trial import Trial, by_rank, merit

_CORRECTING = StepSettings(7, size=0.1, caution=0.02, target=-0.005)
"""Its target leaves room for the prediction's error."""
_MOST_CORRECTIONS = 4
"""Each costs the nodes a round of tuning."""

# In the logarithm of the IAE.
_LEAST_GAIN = 0.02
_MOST_SURPRISE = 0.15
"""How far from its prediction a loop may turn out."""


class Rounds:
    """`tune` has the nodes tune for a candidate."""

    def __init__(
        self, tune: Callable[[Candidate], Trial], optimiser: Callable[[LoopStructure], Optimiser]
    ) -> None:
        self._tune, self._optimiser = tune, optimiser
        self.trials: list[Trial] = []

    def run(self, linked: Sequence[Trial], alone: Trial, is_sound: Callable[[Trial], bool]) -> Trial | None:
        """The best trial that `is_sound`, from the predictions with links and without."""
        best, is_sound = None, cache(is_sound)
        for predicted in (*linked, alone):
            # Another signal must promise clearly more, but the loop without links need only come near.
            hope = predicted.cost + (-_MOST_SURPRISE if predicted is alone else _MOST_SURPRISE)
            if best is None or best.excess > 0 or hope <= best.cost:
                self._correct(predicted)
                best = _best_sound(self.trials, is_sound)
        return best

    def at_other_limits(self, trial: Trial, wider: float) -> Trial:
        """The loop for limits whose excess is so much wider, or narrower."""
        return self._corrected(
            trial, replace(_CORRECTING, iterations=4, size=0.2, target=trial.excess + wider)
        )

    def _correct(self, predicted: Trial) -> None:
        first = len(self.trials)
        best, step = self._tried(predicted.candidate), _CORRECTING
        for _ in range(_MOST_CORRECTIONS):
            last = self._corrected(best, step)
            gain, best = merit(best) - merit(last), min(last, best, key=merit)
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
            if inside.excess > 0 or merit(inside) < merit(outside) + _LEAST_GAIN:
                return
            share = min((outside.excess - _CORRECTING.target) / (outside.excess - inside.excess), 0.9)
            table = outside.candidate.table + share * (inside.candidate.table - outside.candidate.table)
            if not (between := self._tried(replace(outside.candidate, table=table))).figures:
                return
            outside, inside = (between, inside) if between.excess > 0 else (outside, between)

    def _corrected(self, trial: Trial, step: StepSettings) -> Trial:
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


def _best_sound(trials: Sequence[Trial], is_sound: Callable[[Trial], bool]) -> Trial | None:
    """A fault that the screening misses is shared by neighbouring trials, so the later checks skip ahead."""
    stable = sorted((trial for trial in trials if trial.figures), key=by_rank)
    return next(filter(is_sound, (stable[k] for k in (0, 1, 3, 7, 15) if k < len(stable))), None)
