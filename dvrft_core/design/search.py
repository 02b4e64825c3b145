"""The search for the best candidate within the limits, in a number of rounds that no network increases.

A scan finds the rough speed. Then a pattern search changes one thing at a time: at all nodes, and then at
each of three groups of them. Most changes move the loop off its limits, so each is followed by a change of
speed that brings it back, and only then judged.
"""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from dvrft_core.design.candidates import MOST_DEAD_SHARE, MOST_LEAD, Candidate, ReferenceShape
from dvrft_core.design.screening import Figures
from dvrft_core.design.traits import Traits
from dvrft_core.scenario.document import Design

ROUNDS = 120

_GROUPS, _LAST_ROUNDS = 3, 4
_SETPOINT_WEIGHT = {"setpoint": 0.97, "balanced": 0.5, "load": 0.03}
# In the logarithm of the IAE: what a derivative must gain to be chosen, and any other change.
_PRICE_OF_DERIVATIVE, _LEAST_GAIN = 0.05, 0.002
# A load's IAE may grow as the square of a slowing, so passing a limit must cost more than that.
_PRICE_OF_EXCESS = 2.5
# The excess from which the first scan has found nothing to start from.
_FAR_OFF = 3
# Many a T gives the same gains. This prefers one that the loop follows.
_PRICE_OF_MISMATCH = 0.25


@dataclass(frozen=True)
class Trial:
    """`excess` is 1 where the tighter limit is just met. `merit` is lower for a better loop."""

    candidate: Candidate
    figures: Figures
    excess: float
    merit: float


class Search:
    """`evaluate` has the nodes tune for a candidate. Candidates with one `identity` ask for the same."""

    def __init__(
        self,
        evaluate: Callable[[Candidate], Figures],
        identity: Callable[[Candidate], Hashable],
        limits: Design,
        samples: int,
    ) -> None:
        self._evaluate, self._identity, self._limits = evaluate, identity, limits
        # The record must hold several dead times, and cannot tell much slower loops apart.
        self._longest_dead_time, self._slowest = samples / 10, 2.0 * samples
        self._slope = 0.8  # How fast the excess falls as the loop is slowed, in logarithms.
        self.trials: dict[Hashable, Trial] = {}

    def run(self, traits: Traits) -> list[Trial]:
        """The trials that settle: those within the limits first, and the best first among them."""
        best = min(map(self.trial, self._scan(traits)), key=_merit)
        best = self._at_limit(best.candidate, corrections=4)
        if best.excess > _FAR_OFF or not best.figures.has_settled:
            other = min(map(self.trial, self._scan_for_double_integrator(traits)), key=_merit)
            other = self._at_limit(other.candidate, corrections=4)
            if other.figures.has_settled and (other.excess < best.excess or not best.figures.has_settled):
                best = other
        groups = min(len(traits.lags), _GROUPS)
        everyone = range(len(traits.lags))
        for step in (1, 0.6, 0.35, 0.2, 0.1):
            for move in _MOVES:
                best = self._along(best, move, everyone, step)
            for alternative in _alternatives(traits, best.candidate) if step > 0.5 else ():
                best = self._improved(best, partial(replace, **alternative), corrections=2, repeats=1)
            for k, move in product(range(groups) if groups > 1 else (), _MOVES[:-1]):
                best = self._along(best, move, everyone[k::groups], step)
        self._at_limit(best.candidate, corrections=_LAST_ROUNDS - 1)
        settled = (trial for trial in self.trials.values() if trial.figures.has_settled)
        # Without integral action there is no load IAE, so such trials cannot be ranked with the others.
        settled = (
            trial for trial in settled if (trial.figures.load_iae is None) == (best.figures.load_iae is None)
        )
        return sorted(settled, key=lambda trial: (max(trial.excess, 1), trial.merit))

    def trial(self, candidate: Candidate) -> Trial:
        key = self._identity(candidate)
        if key not in self.trials:
            figures, limits = self._evaluate(candidate), self._limits
            # Ms − 1 grows about as the loop's gain does, like the noise.
            excess = max(
                (figures.max_sensitivity - 1) / (limits.max_sensitivity - 1),
                figures.noise / limits.max_noise,
                1e-3,
            )
            weight = _SETPOINT_WEIGHT[limits.aim]
            merit = weight * math.log(figures.setpoint_iae) + (1 - weight) * math.log(
                figures.load_iae or figures.setpoint_iae
            )
            merit += _PRICE_OF_EXCESS * max(math.log(excess), 0)
            merit += _PRICE_OF_MISMATCH * figures.mismatch
            merit += _PRICE_OF_DERIVATIVE * (candidate.controller == "pidf")
            self.trials[key] = Trial(candidate, figures, excess, merit)
        return self.trials[key]

    def slowed(self, candidate: Candidate, factor: float) -> Candidate:
        return self._allowed(_slow(candidate, range(len(candidate.shapes)), math.log(factor) / _SLOW_STEP))

    def _scan(self, traits: Traits) -> Iterator[Candidate]:
        """From hardly slower than the dead time to slower than the plant itself."""
        dead_times = np.minimum(traits.dead_times, self._longest_dead_time)
        slowest = np.maximum(16 * dead_times, 2 * np.minimum(traits.lags, self._longest_dead_time))
        for times in np.geomspace(1.8 * dead_times, slowest, 5):
            for lead in (0.0, 1.5):
                shapes = (ReferenceShape(t, L / t, lead) for t, L in zip(times, dead_times, strict=True))
                yield self._allowed(Candidate(tuple(shapes)))

    def _scan_for_double_integrator(self, traits: Traits) -> Iterator[Candidate]:
        """The greatest lead leaves T no mean delay, so that 1 − T has the plant's two poles for zeros."""
        dead_times = np.minimum(traits.dead_times, self._longest_dead_time)
        for times in np.geomspace(3 * (dead_times + 1), self._longest_dead_time + 3, 6):
            shapes = (ReferenceShape(t, L / t, MOST_LEAD) for t, L in zip(times, dead_times, strict=True))
            yield self._allowed(Candidate(tuple(shapes), controller="pdf"))

    def _along(self, best: Trial, move: "Move", nodes: Collection[int], step: float) -> Trial:
        for size in (step, -step):
            # Going back to the limit would undo a change in every node's speed.
            corrections = 0 if move is _slow and len(nodes) == len(best.candidate.shapes) else 1
            moved = self._improved(best, partial(move, nodes=nodes, size=size), corrections, repeats=3)
            if moved is not best:
                return moved
        return best

    def _improved(
        self, best: Trial, change: Callable[[Candidate], Candidate], corrections: int, repeats: int
    ) -> Trial:
        """Make the change for as long as it pays."""
        for _ in range(repeats):
            candidate = self._allowed(change(best.candidate))
            is_spent = len(self.trials) + corrections + _LAST_ROUNDS > ROUNDS
            if is_spent or self._identity(candidate) == self._identity(best.candidate):
                break
            trial = self._at_limit(candidate, corrections)
            if not trial.merit < best.merit - _LEAST_GAIN:
                break
            best = trial
        return best

    def _at_limit(self, candidate: Candidate, corrections: int) -> Trial:
        """The best of this candidate and the same at speeds nearer its limit."""
        tried = [self.trial(candidate)]
        for _ in range(corrections):
            last = tried[-1]
            if last.figures.has_settled and 0.985 < last.excess <= 1:
                break
            is_usable = last.figures.has_settled and last.excess < 4
            factor = min(max((last.excess / 0.992) ** (1 / self._slope), 0.6), 2) if is_usable else 2
            tried.append(self.trial(self.slowed(last.candidate, factor)))
            if is_usable and abs(math.log(factor)) > 0.05:
                seen = math.log(last.excess / tried[-1].excess) / math.log(factor)
                self._slope = (self._slope + min(max(seen, 0.4), 2)) / 2
        return min(tried, key=_merit)

    def _allowed(self, candidate: Candidate) -> Candidate:
        shapes = []
        for response_time, dead_share, lead in candidate.shapes:
            response_time = min(max(response_time, 0.2), self._slowest)
            most = min(MOST_DEAD_SHARE, self._longest_dead_time / response_time)
            lead = min(lead, MOST_LEAD) if lead > 0.02 else 0.0
            shapes.append(ReferenceShape(float(response_time), float(min(max(dead_share, 0), most)), lead))
        return replace(candidate, shapes=tuple(shapes))


def _merit(trial: Trial) -> float:
    return trial.merit


def _alternatives(traits: Traits, best: Candidate) -> Iterator[Mapping[str, Any]]:
    if best.controller != "pdf":  # It has no load IAE, so its merit is on another scale.
        yield from ({"controller": name} for name in ("pidf", "pi"))
    if len(traits.lags) > 1:
        for signal, is_coupled in (("output", True), ("error", False), ("error", True)):
            yield {"link_signal": signal, "is_coupled": is_coupled}
    yield from ({"prefilter": name} for name in ("standard", "step"))
    yield from ({"inverse_time": time} for time in (traits.inverse_time, 0.0))


Move = Callable[..., Candidate]
_SLOW_STEP = 0.3


def _reshaped(
    candidate: Candidate, nodes: Collection[int], change: Callable[[ReferenceShape], ReferenceShape]
) -> Candidate:
    shapes = (change(shape) if k in nodes else shape for k, shape in enumerate(candidate.shapes))
    return replace(candidate, shapes=tuple(shapes))


def _slow(candidate: Candidate, nodes: Collection[int], size: float) -> Candidate:
    factor = math.exp(_SLOW_STEP * size)
    return _reshaped(candidate, nodes, lambda T: T._replace(response_time=T.response_time * factor))


def _delay(candidate: Candidate, nodes: Collection[int], size: float) -> Candidate:
    return _reshaped(candidate, nodes, lambda T: T._replace(dead_share=T.dead_share + 0.25 * size))


def _lead(candidate: Candidate, nodes: Collection[int], size: float) -> Candidate:
    return _reshaped(candidate, nodes, lambda T: T._replace(lead=T.lead + 0.7 * size))


def _filter(candidate: Candidate, nodes: Collection[int], size: float) -> Candidate:
    return replace(candidate, filter_share=min(max(candidate.filter_share * math.exp(size), 0.02), 3))


_MOVES: tuple[Move, ...] = (_slow, _delay, _lead, _filter)
