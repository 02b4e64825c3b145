"""A model of the network from its records. It judges a controller, and never feeds the gains.

Each node's row is fitted on its own, as y_i = Σ_k Λ^k·(a_k·y_i + b_k·u_i + Σ_j (w_jk·y_j + c_jk·u_j)) with
Λ = (1 − α)/(q − α). For α = 0 this is ARX; a slower α suits a process that is sampled fast and noisily.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.loop.plant import PlantModel, Subsystem
from dvrft_core.transfer import ZERO, TransferFunction, delay
from dvrft_core.transfer.filtering import apply, convolve, shifted
from dvrft_core.tuning.criterion import column_norms

POOR_FIT = 0.4
_MOST_SAMPLES = 20_000
_HELD_OUT = 0.3


@dataclass(frozen=True)
class Identified:
    """`rivals` explain the records about as well as `model`; a verdict stands only if they share it.

    `fits` has each node's 1 − ‖error‖/‖y − mean‖ on held-out samples.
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
        fits[i], structures = row.select()
        everything, length = slice(None), row.length
        variants[i] = [
            *(row.subsystem(structure, everything) for structure in structures),
            row.subsystem(structures[0], slice(length * 2 // 3)),
            row.subsystem(structures[0], slice(length // 3, None)),
        ]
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
        self._horizon = min(max(T.settling_samples, 10), max(self.length // 5, 1), 1000)
        self._dead_times = sorted({0, max(T.relative_degree - 1, 0)})

    def select(self) -> tuple[float, list[_Structure]]:
        """The held-out fit of the best structure; then that structure and two runners-up."""
        split = int(self.length * (1 - _HELD_OUT))
        spread = np.linalg.norm(self._y[split:, 0] - self._y[split:, 0].mean())
        # A quiet last stretch must not make a good model look poor.
        spread = max(spread, self._y[:, 0].std() * (self.length - split) ** 0.5)
        scored: list[tuple[float, float, _Structure]] = []
        for structure in self._structures(split):
            error = float(np.linalg.norm(self._prediction_error(structure, split)[split:]) / spread)
            size = structure.order * (2 if structure.hears_inputs else 1)
            # A larger model must earn its keep, or its spare poles may pose as hidden instabilities.
            scored.append((np.nan_to_num(max(error, 1e-8) * 1.02**size, nan=np.inf), error, structure))
        scored.sort(key=lambda entry: entry[0])
        close = [structure for cost, _, structure in scored if cost <= 1.25 * scored[0][0]] or [scored[0][2]]
        return float(np.nan_to_num(max(1 - scored[0][1], -1.0), nan=-1.0)), (close * 3)[:3]

    def subsystem(self, structure: _Structure, rows: slice) -> Subsystem:
        signals = 1 + len(self._neighbours)
        weights = (
            self._fit(self._regressors(structure), rows)[: -1 - structure.order]
            .reshape(structure.order, -1)
            .T
        )
        den = np.concatenate([[1.0], -weights[0]])
        late = delay(structure.dead_time)
        from_outputs = [_in_q(num, den, structure.pole) for num in weights[1:signals]]
        own, *from_inputs = (late * _in_q(num, den, structure.pole) for num in weights[signals:])
        W, cross = (dict(zip(self._neighbours, parts, strict=False)) for parts in (from_outputs, from_inputs))
        return Subsystem(own, W, cross)

    def _structures(self, samples: int) -> list[_Structure]:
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
            if order == 1 or 5 * order * (2 * len(self._neighbours) + 3) <= samples
        ]

    def _regressors(self, structure: _Structure) -> Array:
        """For each power of Λ the outputs, then the inputs; last, the initial state and a constant."""
        inputs = shifted(self._u if structure.hears_inputs else self._u[:, :1], structure.dead_time)
        signals = np.hstack([self._y, inputs, np.eye(self.length, 1)])
        lag = TransferFunction(1 - structure.pole, (), (complex(structure.pole),))
        powers = [signals := apply(lag, signals) for _ in range(structure.order)]
        return np.hstack(
            [*(x[:, :-1] for x in powers), *(x[:, -1:] for x in powers), np.ones((self.length, 1))]
        )

    def _fit(self, regressors: Array, rows: slice) -> Array:
        norms = column_norms(regressors)
        return np.linalg.lstsq(regressors[rows][1:] / norms, self._y[rows, 0][1:], 1e-10)[0] / norms

    def _prediction_error(self, structure: _Structure, split: int) -> Array:
        """Of a prediction one horizon ahead, which unlike a free simulation also suits an unstable plant."""
        regressors = self._regressors(structure)
        weights = self._fit(regressors, slice(split))
        own = weights[: -1 - structure.order].reshape(structure.order, -1)[:, 0]
        noise_model = _in_q(np.eye(len(own) + 1)[0], np.concatenate([[1.0], -own]), structure.pole)
        with np.errstate(all="ignore"):
            spreading = apply(noise_model, np.eye(self._horizon, 1)[:, 0])
            return convolve(spreading, self._y[:, 0] - regressors @ weights)


def _in_q(num: Array, den: Array, pole: float) -> TransferFunction:
    """num(w)/den(w) as a function of q, where w = 1/Λ."""
    if not num.any():
        return ZERO
    in_w = TransferFunction.from_coefficients(num, den)
    zeros, poles = (tuple(pole + (1 - pole) * root for root in roots) for roots in (in_w.zeros, in_w.poles))
    return TransferFunction(in_w.gain * (1 - pole) ** in_w.relative_degree, zeros, poles)
