"""A model of the network from its records. It judges a controller, and never feeds the gains.

Each node's row is fitted on its own, as y_i = Σ_k Λ^k·(a_k·y_i + b_k·u_i + Σ_j (w_jk·y_j + c_jk·u_j)) with
Λ = (1 − α)/(q − α), plus a constant and perhaps a ramp. For α = 0 this is ARX; a slower α suits a process
that is sampled fast and noisily.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dvrft_core.analysis.feedthrough import has_feedthrough
from dvrft_core.arrays import Array
from dvrft_core.loop.plant import PlantModel, Subsystem
from dvrft_core.transfer import ZERO, TransferFunction, delay
from dvrft_core.transfer.filtering import apply, convolve, recurse, shifted
from dvrft_core.tuning.criterion import column_norms

POOR_FIT = 0.4
_MOST_SAMPLES = 20_000
_HELD_OUT = 0.3
_WHITENING_ROUNDS = 4
# The weight of the third that a rival does without. It still settles what the rest says nothing about,
# such as the response to an input's only step.
_FAINT = 0.1


@dataclass(frozen=True)
class Identified:
    """`rivals` explain the records about as well as `model`; a verdict stands only if they share it.

    `fits` has each node's 1 − ‖error‖/‖y − trend‖ on held-out samples. It is at most 0 for a node whose y
    reacts to an input within the same sample, which these models cannot do.
    """

    model: PlantModel
    rivals: list[PlantModel]
    fits: dict[str, float]


@dataclass(frozen=True)
class _Structure:
    pole: float
    order: int
    dead_time: int
    hears_inputs: bool
    drifts: bool = False
    # The equation's error is white noise through C(Λ). These are the coefficients of C, from Λ⁰.
    colour: tuple[float, ...] = (1.0,)


@dataclass(frozen=True)
class _Candidate:
    """A structure, and how it did when fitted without the held-out samples."""

    structure: _Structure
    # A(Λ), which multiplies y_i in the equation.
    den: Array
    fit: float
    cost: float


def identify(
    u: Mapping[str, Array],
    y: Mapping[str, Array],
    graph: Mapping[str, Sequence[str]],
    reference: Mapping[str, TransferFunction],
) -> Identified:
    """`reference` has each T_i, whose speed sets how far ahead a model must predict."""
    variants, fits = {}, {}
    for i, neighbours in graph.items():
        row = _Row(i, neighbours, u, y, reference[i])
        fit, structures = row.select()
        variants[i] = [
            *(row.subsystem(structure) for structure in structures),
            row.subsystem(structures[0], faint=slice(row.length * 2 // 3, None)),
            row.subsystem(structures[0], faint=slice(row.length // 3)),
        ]
        fits[i] = min(fit, 0.0) if row.has_feedthrough(variants[i][0].G) else fit
    model, *rivals = (dict(zip(graph, rows, strict=True)) for rows in zip(*variants.values(), strict=True))
    return Identified(model, rivals, fits)


class _Row:
    def __init__(
        self,
        i: str,
        neighbours: Sequence[str],
        u: Mapping[str, Array],
        y: Mapping[str, Array],
        T: TransferFunction,
    ) -> None:
        self._neighbours = neighbours
        names = [i, *neighbours]
        self._y, self._u = (np.array([x[j][:_MOST_SAMPLES] - x[j][0] for j in names]).T for x in (y, u))
        self.length = len(self._y)
        self._split = int(self.length * (1 - _HELD_OUT))
        self._horizon = min(max(T.settling_samples, 10), max(self.length // 5, 1), 1000)
        self._dead_times = sorted({0, max(T.relative_degree - 1, 0)})
        self._ramp = np.linspace(-1, 1, self.length)
        # A model earns no credit for a trend, which says nothing about what u does.
        own = self._y[:, 0]
        detrended = own - self._ramp * (self._ramp @ own) / (self._ramp @ self._ramp)
        # A quiet last stretch must not make a good model look poor.
        self._spread = float(max(detrended[self._split :].std(), detrended.std()))
        # If y keeps climbing long after u has come to rest, a drift would stand in for an integrator, and
        # might give the model the wrong sign.
        at_rest = np.ptp(self._u[self.length // 2 :, 0]) < 0.1 * np.ptp(self._u[:, 0])
        self._may_drift = not (at_rest and detrended.std() < 0.4 * own.std())

    def select(self) -> tuple[float, list[_Structure]]:
        """The held-out fit of the best structure; then that structure and two rivals."""
        candidates = sorted(map(self._try, self._structures()), key=_cost)
        best_of_each_order = {c.structure.order: c for c in reversed(candidates)}
        candidates = sorted([*candidates, *map(self._whitened, best_of_each_order.values())], key=_cost)
        close = [c.structure for c in candidates if c.cost <= 1.25 * candidates[0].cost]
        best = candidates[0]
        return best.fit, [best.structure, *self._later(best), *close[1:], *close, *close][:3]

    def subsystem(self, structure: _Structure, faint: slice = slice(0)) -> Subsystem:
        equations = self._equations(structure)
        equations[faint] *= _FAINT
        weights = _solve(equations[:, : -1 if structure.drifts else -2], equations[:, -1:])
        nums, den = self._polynomials(structure, weights[:, 0])
        signals = len(self._neighbours)
        late = delay(structure.dead_time)
        from_outputs = [_in_q(num, den, structure.pole) for num in nums[:signals]]
        own, *from_inputs = (late * _in_q(num, den, structure.pole) for num in nums[signals:])
        W, cross = (dict(zip(self._neighbours, parts, strict=False)) for parts in (from_outputs, from_inputs))
        return Subsystem(own, W, cross)

    def has_feedthrough(self, G: TransferFunction) -> bool:
        with np.errstate(all="ignore"):
            return has_feedthrough(self._u, self._y, gain=apply(G, np.ones(self._horizon))[-1])

    def _later(self, best: _Candidate) -> list[_Structure]:
        """The best structure with the most extra dead time that predicts as well, if any does.

        A step in noise hides a few samples of dead time, and those may undo a fast loop.
        """
        dead_times = (best.structure.dead_time + extra for extra in (1, 2, 4, 8))
        later = (self._try(replace(best.structure, dead_time=dead_time)) for dead_time in dead_times)
        return [c.structure for c in later if c.cost <= 1.01 * best.cost][-1:]

    def _structures(self) -> list[_Structure]:
        time_constants = [tau for tau in (1, 3, 10, 30, 100, 300) if tau <= 2 * self._horizon]
        shapes = [(0.0, order) for order in (1, 2, 3, 4, 6, 8)]
        shapes += [
            (math.exp(-1 / tau), order) for tau in time_constants for order in range(1, 5 if tau <= 10 else 4)
        ]
        return [
            _Structure(pole, order, dead_time, hears_inputs)
            for pole, order in shapes
            for dead_time in self._dead_times
            for hears_inputs in ((False, True) if self._neighbours else (False,))
            if order == 1 or 5 * order * (2 * len(self._neighbours) + 3) <= self._split
        ]

    def _equations(self, structure: _Structure) -> Array:
        """For each power of Λ the outputs, then the inputs; then the initial state, 1, a ramp, and y_i."""
        inputs = shifted(self._u if structure.hears_inputs else self._u[:, :1], structure.dead_time)
        signals = np.hstack([self._y, inputs, np.eye(self.length, 1)])
        rest = np.column_stack([np.eye(self.length, 1), np.ones(self.length), self._ramp, self._y[:, 0]])
        if len(structure.colour) > 1:
            # Filters commute, so the few signals are whitened in place of their many powers.
            signals, rest = (
                _divide(np.ones(1), np.array(structure.colour), structure.pole, x) for x in (signals, rest)
            )
        pole = structure.pole
        powers = [
            signals := (1 - pole) * shifted(recurse(np.array([1, -pole]), signals) if pole else signals, 1)
            for _ in range(structure.order)
        ]
        return np.hstack([*(x[:, :-1] for x in powers), *(x[:, -1:] for x in powers), rest])

    def _polynomials(self, structure: _Structure, weights: Array) -> tuple[Array, Array]:
        """In 1/Λ: a numerator for each neighbour's output and each input, and their denominator."""
        nodes = 1 + len(self._neighbours)
        signals = nodes + (nodes if structure.hears_inputs else 1)
        own, *nums = weights[: structure.order * signals].reshape(structure.order, signals).T
        return np.array(nums), np.concatenate([[1.0], -own])

    def _try(self, structure: _Structure) -> _Candidate:
        """The better of this structure with a drift and without."""
        equations = self._equations(structure)
        regressors, sides = equations[:, :-2], equations[:, -2:]
        # One solve serves both: the drift is fitted on what the regressors leave of the ramp and of y.
        weights = _solve(regressors[: self._split], sides[: self._split])
        ramp, errors = (sides - regressors @ weights).T
        slope = _solve(ramp[: self._split, None], errors[: self._split, None]).item()
        steady = self._assess(replace(structure, drifts=False), weights[:, 1], errors)
        drifting = self._assess(replace(structure, drifts=True), weights @ [-slope, 1], errors - slope * ramp)
        return min(steady, drifting, key=_cost) if self._may_drift else steady

    def _assess(self, structure: _Structure, weights: Array, errors: Array) -> _Candidate:
        """By a prediction one horizon ahead, which unlike a free simulation also suits an unstable plant."""
        _, den = self._polynomials(structure, weights)
        impulse = np.eye(self._horizon, 1)[:, 0]
        with np.errstate(all="ignore"):
            spreading = _divide(np.array(structure.colour), den, structure.pole, impulse)
            seen, held_out = (np.mean(x**2) for x in np.split(convolve(spreading, errors), [self._split]))
            fit = 1 - held_out**0.5 / self._spread
            # The fitted samples count too, for after a single step the held-out ones are only noise.
            error = float(np.maximum(np.sqrt(seen + held_out) / self._spread, 1e-8))
        # A larger model must earn its keep, or its spare poles may pose as hidden instabilities.
        size = structure.order * (2 if structure.hears_inputs else 1) + structure.drifts
        cost = error * 1.02**size if np.isfinite(error) else math.inf
        return _Candidate(structure, den, float(fit) if fit > -1 else -1.0, cost)

    def _whitened(self, candidate: _Candidate) -> _Candidate:
        """Refitted for noise on the sensor, by the iteration of Steiglitz and McBride.

        Plain least squares answers such noise by damping a resonance, and so may pass an unstable loop.
        """
        pole, slowest = candidate.structure.pole, 1 - 1 / self.length
        for _ in range(_WHITENING_ROUNDS):
            roots = pole + (1 - pole) * np.roots(candidate.den)
            # The filter must be stable even where the plant is not.
            roots *= slowest / np.maximum(abs(roots) ** 2, slowest)
            colour = np.poly((roots - pole) / (1 - pole)).real
            last, candidate = candidate, self._try(replace(candidate.structure, colour=tuple(colour)))
            if math.isclose(last.cost, candidate.cost, rel_tol=0.01):
                break
        return candidate


def _cost(candidate: _Candidate) -> float:
    return candidate.cost


def _solve(regressors: Array, sides: Array) -> Array:
    norms = column_norms(regressors)
    return np.linalg.lstsq(regressors / norms, sides, 1e-10)[0] / norms[:, None]


def _divide(num: Array, den: Array, pole: float, x: Array) -> Array:
    """num(Λ)/den(Λ)·x, for rising powers and a den that starts with 1 and is no shorter than num."""
    powers = _powers(pole, len(den) - 1)
    return recurse(den @ powers, convolve(num @ powers[: len(num)], x))


@lru_cache
def _powers(pole: float, order: int) -> Array:
    """Row k has Λ^k·(1 − α/q)^order, in rising powers of 1/q."""
    return np.array(
        [np.append(np.zeros(k), (1 - pole) ** k * np.poly([pole] * (order - k))) for k in range(order + 1)]
    )


def _in_q(num: Array, den: Array, pole: float) -> TransferFunction:
    """num(w)/den(w) as a function of q, where w = 1/Λ."""
    if not num.any():
        return ZERO
    in_w = TransferFunction.from_coefficients(num, den)
    zeros, poles = (tuple(pole + (1 - pole) * root for root in roots) for roots in (in_w.zeros, in_w.poles))
    return TransferFunction(in_w.gain * (1 - pole) ** in_w.relative_degree, zeros, poles)
