"""The search for a node's structure: start simple, and keep each change that lowers Schwarz's criterion."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification import changes
from dvrft_core.identification.data import FitData
from dvrft_core.identification.fitting import ModelFit, WeightFit, fit
from dvrft_core.identification.functions import poles_of
from dvrft_core.identification.scan import best_lag_and_dead_time, lags_up_to
from dvrft_core.identification.sources import Sources
from dvrft_core.identification.structure import INPUT, OUTPUT, Entry, Group, Structure, sections_of

Change = Callable[[ModelFit], Iterable[Structure]]

_MOST_PASSES = 5
"""It bounds the work. The search ends sooner once no change helps."""
_GENERAL_ORDERS = (1, 2, 3, 4, 6, 8)
"""Sparse at the top, where each fit is slow."""
_START_AND_DRIFT = (changes.other_start, changes.other_drift)


@dataclass(frozen=True)
class FirstOrder:
    """A first-order `fit`, from the `guess` for the likeliest form. The `others` are yet to be tried."""

    fit: ModelFit
    guess: WeightFit
    others: list[WeightFit]

    @staticmethod
    def of(sources: Sources, signals: Array | None = None) -> "FirstOrder":
        data = FitData.of(sources.signals if signals is None else signals)
        guesses = [_first_guess(data, form) for form in sources.forms]
        first, *others = guesses if sources.is_closed else sorted(guesses, key=lambda guess: guess.squares)
        best = _first_order(first.structure, data)
        if best.colour and others and not sources.is_closed:
            other = _first_order(others[0].structure, data)
            if other.cost < best.cost:
                best, first, others = other, others[0], [first]
        if later := _without_unknown_past(best):
            best = _first_order(best.structure, later)
        return FirstOrder(best, first, others)


def select(sources: Sources, first_order: FirstOrder) -> list[ModelFit]:
    """The best fit, then that of another form if the record cannot tell the two apart.

    Where the first form has every input that can reach this node, another must explain all but white noise,
    or it may be passing a disturbance that the neighbours share for a coupling.
    """
    best, forms, is_closed = first_order.fit, sources.forms, sources.is_closed
    fits = [_grown(best)]
    # A white residual leaves nothing for another form or a general model to explain.
    for guess in first_order.others:
        if guess.squares < first_order.guess.squares if is_closed else fits[0].colour:
            other = _first_order(guess.structure, best.data)
            if not (is_closed and other.colour):
                fits.append(_grown(other))
    best, *rest = sorted(fits, key=_cost)
    if best.colour:
        both = list(dict.fromkeys(signal for form in forms for signal in form))
        allowed = forms[:1] if is_closed else [*forms, both]
        best = _improved(min([best, *_general(best, allowed)], key=_cost), _START_AND_DRIFT, 2)
    return [best, *(other for other in rest if other.cost < best.cost + 2 * first_order.guess.data.penalty)]


def with_start_and_drift(first: ModelFit) -> ModelFit:
    """The fit with an initial state and a drift where, and only where, they earn their place."""
    best = _improved(first, _START_AND_DRIFT, 2)
    if later := _without_unknown_past(best):
        return _improved(fit(best.structure, later, best.colour, rounds=2), _START_AND_DRIFT, 2)
    return best


def _cost(candidate: ModelFit) -> float:
    return candidate.cost


def _for_each(best: ModelFit, *kinds: Callable[[int, ModelFit], Iterable[Structure]]) -> list[Change]:
    return [partial(kind, entry.signal) for kind in kinds for entry in best.structure.entries]


def _improved(best: ModelFit, moves: Sequence[Change], passes: int = _MOST_PASSES) -> ModelFit:
    """Make the changes in turn, until none of them helps."""
    idle = 0
    for change in list(moves) * passes:
        trial = min((fit(new, best.data, best.colour) for new in change(best)), key=_cost, default=best)
        idle += 1
        if trial.cost < best.cost - 1:
            best, idle = _settled(trial), 0
        if idle == len(moves):
            break
    return best


def _improved_afresh(best: ModelFit, moves: Sequence[Change]) -> ModelFit:
    """A misfit can pass for a colour and hold the descent there, so a start from white noise is tried too."""
    for _ in range(2):
        best = _improved(best, moves)
        fresh = fit(best.structure, best.data, rounds=4) if best.colour else best
        if fresh.cost > best.cost - 1:
            break
        best = fresh
    return best


def _settled(trial: ModelFit) -> ModelFit:
    """Refitted until the plant and the colour agree."""
    if trial.colour or trial.regression.colour:
        return fit(trial.structure, trial.data, trial.colour, rounds=4)
    return trial


def _first_guess(data: FitData, form: Sequence[int]) -> WeightFit:
    """One lag for all the signals, and a dead time for the node's own input."""
    entries = tuple(map(Entry, form))
    starts = (Structure((Group(((1 / lag,),), entries),)) for lag in lags_up_to(data.samples))
    start = min((WeightFit(structure, data) for structure in starts), key=lambda found: found.squares)
    lag, dead_time, _ = best_lag_and_dead_time(start, entries[0])
    own = Entry(INPUT, dead_time + changes.TINY)
    return WeightFit(Structure((Group(((1 / lag,),), (own, *entries[1:])),)), data)


def _first_order(guess: Structure, data: FitData) -> ModelFit:
    best = fit(guess, data, rounds=4)
    moves = [*_for_each(best, changes.other_slowest_pole), *_START_AND_DRIFT]
    return _improved_afresh(best, moves + _for_each(best, changes.rescanned)[::-1])


def _grown(best: ModelFit) -> ModelFit:
    growth = _for_each(best, changes.richer, changes.other_slowest_pole)
    grown = _improved_afresh(best, growth)
    if grown is not best:
        grown = _improved(grown, [*_START_AND_DRIFT, *_for_each(best, changes.rescanned), *growth], 2)
    return _pruned(grown)


def _pruned(best: ModelFit) -> ModelFit:
    return _improved(best, _for_each(best, changes.simpler, changes.attached, changes.other_slowest_pole), 3)


def _without_unknown_past(best: ModelFit) -> FitData | None:
    """Without the first dead time, if y then answers to inputs from before the record and enough is left."""
    data = best.data
    unknown = int(min(max(entry.dead_time for entry in best.structure.entries) + 0.5, data.samples / 3))
    errors = best.regression.errors[:unknown]
    is_quiet = errors @ errors < (1.5 * unknown + 3 * data.penalty) * best.regression.variance
    moves = abs(np.diff(data.signals[INPUT]))
    is_at_rest = is_quiet and not best.structure.running and not best.colour
    if is_at_rest or not unknown or moves[:unknown].sum() >= moves[unknown:].sum():
        return None
    return data.starting_at(unknown)


def _general(process: ModelFit, forms: Sequence[Sequence[int]]) -> Iterator[ModelFit]:
    """For unstable, resonant and high-order plants: the best ARMAX model, and a plain one with its poles."""
    data, variance = process.data, process.regression.variance
    if not (armax := _best_armax(process, forms)):
        return
    poles = poles_of(armax.structure, armax.weights)
    is_unstable = (max(map(abs, poles)) - 1) * data.samples > 3
    # Short of this, an ARMAX model gains by describing the disturbance, at the plant's expense.
    if is_unstable or armax.regression.variance < variance / 2:
        yield armax
    sections = sections_of(pole / max(abs(pole) ** 2, 1) for pole in poles)
    group = Group(sections, tuple(armax.structure.entries[:-1]))
    plain = fit(armax.structure.with_groups(group), data, rounds=4)
    if data.samples * np.log(variance / plain.regression.variance) > 3 * data.penalty:
        plain = _pruned(plain)
        # Spare poles may pose as hidden instabilities, so each must earn its penalty once more.
        if plain.cost + (plain.structure.size - process.structure.size) * data.penalty < process.cost:
            yield plain


def _best_armax(process: ModelFit, forms: Sequence[Sequence[int]]) -> ModelFit | None:
    """With no dead times, or with most of the process model's. None if the record is too short."""
    data, structure = process.data, process.structure
    own = structure.entries[0].dead_time
    pole = complex(1 - 1 / min(1.5 + structure.groups[0].lag / 4, 30))

    def start(order: int, form: Sequence[int], share: float) -> Structure:
        dead_times = {entry.signal: share * min(entry.dead_time, 2 * own) // 1 for entry in structure.entries}
        entries = tuple(Entry(signal, dead_times.get(signal, 0), order - 1) for signal in [*form, OUTPUT])
        return Structure((Group(sections_of([pole] * order), entries),), True, structure.drifts)

    def linear_cost(candidate: Structure) -> float:
        squares = WeightFit(candidate, data).squares
        return float(data.samples * np.log(squares) + candidate.plant_weights * data.penalty)

    fits: list[ModelFit] = []
    for order in _GENERAL_ORDERS:
        starts = dict.fromkeys(start(order, form, share) for form in forms for share in (0, 0.8))
        affordable = [new for new in starts if 5 * (new.plant_weights + order) <= data.samples]
        if not affordable or (order > 4 and min(fits, key=_cost) is not fits[-1]):
            break
        fits.append(fit(min(affordable, key=linear_cost), data))
    return _settled(min(fits, key=_cost)) if fits else None
