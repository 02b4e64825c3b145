"""A plant that is not linear over its record: its gain by the range of u or of y, or by their direction.

Each way replaces u by an equivalent input, a weighted sum of one part for each regime, on which the node is
linear again. A regime's weight is then its gain at the frequencies where a loop's margins are decided.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification.data import FitData
from dvrft_core.identification.fitting import ModelFit, fit
from dvrft_core.identification.functions import functions_of
from dvrft_core.identification.noise import Colour
from dvrft_core.identification.rivals import STANDARD_ERRORS, critical_frequencies
from dvrft_core.identification.sources import Sources
from dvrft_core.identification.structure import INPUT, OUTPUT, Regressors
from dvrft_core.least_squares import projected_out, solved
from dvrft_core.lti import TransferFunction

Way = Literal["u", "y", "direction", "reversal"]
Span = tuple[float, float]

_SWITCHED = ("y", "direction")
_BACK, _FORTH = (1.0, 0.0), (0.0, 1.0)
"""The two directions, written as spans."""
_RANGES_OF_U, _RANGES_OF_Y, _ROUNDS = 8, 4, 4
"""Few, so that each range keeps enough of the record for its gain."""
# The ratio from which two regimes' gains count as different. A loop with Ms 1.6 bears less with ease.
_NOTABLE_RATIO = 1.4
# A misfit can pass for coloured noise, so a way also counts if it leaves this share of the squared error.
_FAR_BETTER = 0.25
# With fewer moves of u, a gain for each would explain any misfit, so only that counts.
_ENOUGH_MOVES = 10
# Shares of the greatest gain: the doubt up to which a regime's gain is known, and a gain that counts as none.
_KNOWN, _DEAD = 0.3, 0.05
# Where y sticks, the fit is rough, and leaves up to this share with the wrong sign.
_STICKS = 0.3
# The widths of backlash that are tried, as shares of the range of u.
_PLAYS = np.geomspace(0.02, 0.4, 12)


@dataclass(frozen=True)
class Regime:
    """From `low` to `high` of u or y. `gain` is over the linear model's, where the margins are decided."""

    by: Literal["u", "y", "falling", "rising", "onward", "reversing"]
    low: float | None
    high: float | None
    gain: float

    def is_dead_beside(self, most: float) -> bool:
        return (-2 * _DEAD if self.by == "u" else -_STICKS) < self.gain / most < _DEAD

    def __str__(self) -> str:
        if self.low is not None:
            return f"for {self.by} from {self.low:.4g} to {self.high:.4g}"
        of_u = {"onward": "while u moves on", "reversing": "just after u turns back"}
        return of_u.get(self.by, f"while y is {self.by}")


@dataclass(frozen=True)
class Variation:
    """`G` times a regime's gain is the node's own entry in that regime. All is in the record's units."""

    regimes: list[Regime]
    G: TransferFunction

    @property
    def gains(self) -> list[float]:
        """But for a dead zone's. No loop acts there, so none can turn unstable."""
        most = max(regime.gain for regime in self.regimes)
        return [regime.gain for regime in self.regimes if not regime.is_dead_beside(most)]


class _Parts(NamedTuple):
    """Of the equivalent input: a row for each of the `spans`, and perhaps more, with weights of their own."""

    spans: list[Span]
    rows: Array


class _Trial(NamedTuple):
    way: Way
    spans: list[Span]
    weights: Array
    errors: Array
    fit: ModelFit

    @property
    def cost(self) -> float:
        return self.fit.cost + 2 * (len(self.weights) - 1) * self.fit.data.penalty


def variation_of(linear: ModelFit, first_order: ModelFit, sources: Sources) -> Variation | None:
    """By the way that explains most, if it clearly beats the `linear` fit and its gains clearly differ."""
    if not (linear.colour and linear.data.signals[INPUT].any()):
        return None
    start = first_order if linear.structure.is_armax else linear
    u, plain = start.data.signals[INPUT], float(linear.regression.residual[linear.data.first :].var())

    def share_left(trial: _Trial) -> float:
        return float(trial.fit.regression.residual[linear.data.first :].var()) / plain

    trials = [_refined(way, u, start, is_robust=False) for way in _WAYS]
    is_varied = np.count_nonzero(np.diff(u)) >= _ENOUGH_MOVES
    better = [x for x in trials if (is_varied and x.cost < linear.cost) or share_left(x) < _FAR_BETTER]
    if not better:
        return None
    best = min(better, key=share_left)
    if best.way in _SWITCHED:
        # The moments of switching can stand in for dead time, so each is tried with the parts made for it.
        first = round(start.structure.entries[0].dead_time)
        dead_times = [L for k in range(-1, 5) if (L := first + k * max(first // 6, 1)) >= 0]
        best = min(
            (_refined(best.way, u, _moved_to(L, start), is_robust=False) for L in dead_times), key=share_left
        )
    # What one way cannot explain, such as coasting beside friction, must not bend the rest.
    best = _refined(best.way, u, best.fit, is_robust=True)
    gains, doubts = best.weights[: len(best.spans)], STANDARD_ERRORS * best.errors[: len(best.spans)]
    if (gains - doubts).max() < _NOTABLE_RATIO * max((gains + doubts).min(), 0):
        return None
    # A backlash cannot reverse the gain, though a narrow one that does would fit large steps as well.
    gains = np.where((gains < 0) & ((gains + doubts > 0) | (best.way == "reversal")), 0, gains)
    known = np.flatnonzero((doubts < _KNOWN * (gains - doubts).max()) | (best.way == "reversal"))
    if len(known) < 2:
        return None
    z = np.exp(1j * critical_frequencies(best.fit)[0])
    G, usual = (sources.subsystem(functions_of(x.structure, x.weights)).G for x in (best.fit, linear))
    ratio = float(abs(G(z) / usual(z)))
    regimes = [_regime(best.way, best.spans[k], float(gains[k]) * ratio, sources) for k in known]
    return Variation(regimes, G * (1 / ratio))


def _regime(way: Way, span: Span, gain: float, sources: Sources) -> Regime:
    if way == "direction":
        return Regime("rising" if span == _FORTH else "falling", None, None, gain)
    if way == "reversal":
        return Regime("onward" if span == _FORTH else "reversing", None, None, gain)
    low, high = (sources.as_recorded(INPUT if way == "u" else OUTPUT, end) for end in span)
    return Regime(way, low, high, gain)


def _refined(way: Way, u: Array, current: ModelFit, is_robust: bool) -> _Trial:
    """The weights for the dynamics, and the dynamics for the weights, in turn."""
    for _ in range(_ROUNDS):
        spans, parts = _WAYS[way](u, current)
        data = current.data
        if is_robust:
            errors = abs(current.regression.residual[data.first :])
            data = replace(data, emphasis=1 / np.hypot(1, errors / (np.quantile(errors, 0.9) + 1e-100)))
        weights = _weights(way, parts, current, data)[0]
        current = fit(current.structure, _driven_by(weights @ parts, data), keeps_dead_time=way in _SWITCHED)
    if not is_robust:
        current = fit(current.structure, current.data, current.colour, 2, way in _SWITCHED)
    variance = float(np.mean(current.data.weighed(current.regression.residual, current.colour) ** 2))
    covariance = _weights(way, parts, current, data, current.colour)[1]
    return _Trial(way, spans, weights, np.sqrt(abs(covariance.diagonal()) * variance), current)


def _weights(
    way: Way, parts: Array, current: ModelFit, data: FitData, colour: Colour = ()
) -> tuple[Array, Array]:
    """With their covariance, for noise of variance 1."""
    rows = data.weighed(_rows(way, parts, current), colour)
    covariance = solved(rows @ rows.T, np.eye(len(rows)), 1e-9)[: len(parts)]
    return covariance @ rows @ data.weighed(data.signals[OUTPUT], colour), covariance[:, : len(parts)]


def _rows(way: Way, parts: Array, current: ModelFit) -> Array:
    """The response to each part, and then to all else that may change with their weights."""
    structure, data, own = current.structure, current.data, current.structure.entries[0].zeros + 1
    responses = [Regressors(structure, _driven_by(x, data).signals).rows[:own] for x in parts]
    regressors = Regressors(structure, data.signals)
    # Parts that hold y can themselves move the lag, which then stays.
    slopes = regressors.slopes(current.weights)[: 0 if way in _SWITCHED else None]
    return np.vstack([current.weights[:own] @ np.array(responses), regressors.rows[own:], slopes])


def _moved_to(dead_time: int, linear: ModelFit) -> ModelFit:
    return fit(linear.structure.with_dead_time(dead_time), linear.data, keeps_dead_time=True)


def _driven_by(u: Array, data: FitData) -> FitData:
    signals = data.signals.copy()
    signals[INPUT] = u
    return replace(data, signals=signals)


def _by_u(u: Array, current: ModelFit) -> _Parts:
    """Straight pieces between its levels, or over even ranges if it has many."""
    levels = np.unique(u)
    edges = levels[np.append(True, np.diff(levels) > 0.02 * np.ptp(u))]
    if len(levels) > 2 * _RANGES_OF_U:
        edges = np.linspace(u.min(), u.max(), _RANGES_OF_U + 1)
    spans = list(pairwise(edges.tolist()))
    return _Parts(spans, np.array([np.clip(u, *span) - np.clip(u[0], *span) for span in spans]))


def _by_y(u: Array, current: ModelFit) -> _Parts:
    y = _on_arrival(current)
    edges = np.linspace(y.min(), y.max(), _RANGES_OF_Y + 1)
    return _switched(list(pairwise(edges.tolist())), np.digitize(y, edges[1:-1]), u, y)


def _by_direction(u: Array, current: ModelFit) -> _Parts:
    y = _on_arrival(current)
    return _switched([_BACK, _FORTH], np.diff(y, append=y[-1]) >= 0, u, y)


def _by_reversal(u: Array, current: ModelFit) -> _Parts:
    """What passes a backlash, and what it takes up, for the width that fits best."""
    halves, moves = np.ptp(u) * _PLAYS / 2, np.flatnonzero(np.diff(u, prepend=u[0]))
    held = accumulate(u[moves], lambda x, new: np.clip(x, new - halves, new + halves), initial=0 * halves)
    passed = np.array(list(held))[np.searchsorted(moves, np.arange(len(u)), side="right")]
    data = current.data
    target = data.weighed(data.signals[OUTPUT], ())

    def misfit(parts: Array) -> float:
        return float(projected_out(target, data.weighed(_rows("reversal", parts, current), ())).std())

    return _Parts([_FORTH, _BACK], min((np.array([x, u - x]) for x in passed.T), key=misfit))


def _switched(spans: list[Span], places: np.ndarray, u: Array, y: Array) -> _Parts:
    """Each regime has its own gain, lag and offset, by its weights on u, y and 1."""
    holds = places == np.arange(len(spans))[:, None]
    return _Parts(spans, np.vstack([holds * u, holds * y, holds]))


def _on_arrival(current: ModelFit) -> Array:
    """The model's y when each u comes to act. Unlike the measured one, it brings no noise in."""
    simulated = current.data.signals[OUTPUT] - current.regression.residual
    lead = int(current.structure.entries[0].dead_time)
    return np.pad(simulated[lead:], (0, lead), "edge")


_WAYS: dict[Way, Callable[[Array, ModelFit], _Parts]] = {
    "u": _by_u,
    "y": _by_y,
    "direction": _by_direction,
    "reversal": _by_reversal,
}
