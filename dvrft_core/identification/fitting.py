"""The prediction-error fit of one structure."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification.data import FitData
from dvrft_core.identification.descent import Step, descend
from dvrft_core.identification.noise import Colour, colour_of
from dvrft_core.identification.structure import OUTPUT, Regressors, Structure
from dvrft_core.least_squares import solved

_MOST_STEPS = 15
"""The search fits many structures, and refits those that it keeps."""
# A gain in χ² that is not worth another step, and the same for each sample of a long record.
_NEGLIGIBLE, _NEGLIGIBLE_SHARE = 0.3, 2e-4


class WeightFit:
    """The best weights for a structure's parameters, under a colour.

    `rows`, `target`, `errors` and `jacobian` are weighed as `FitData.weighed` does. `residual` is not.
    """

    def __init__(self, structure: Structure, data: FitData, colour: Colour = ()) -> None:
        self.structure, self.data, self.colour = structure, data, colour
        self._regressors = Regressors(structure, data.signals)
        weighed = data.weighed(np.concatenate([self._regressors.rows, data.signals[OUTPUT, None]]), colour)
        self.rows, self.target = weighed[:-1], weighed[-1]
        self.weights = solved(self.rows @ self.rows.T, self.rows @ self.target)
        self.errors = self.target - self.weights @ self.rows
        self.squares = float(self.errors @ self.errors) + 1e-100

    @property
    def residual(self) -> Array:
        return self.data.signals[OUTPUT] - self.weights @ self._regressors.rows

    @property
    def variance(self) -> float:
        return self.squares / self.data.samples

    @cached_property
    def jacobian(self) -> Array:
        """A row for each parameter, then one for each weight."""
        slopes = self.data.weighed(self._regressors.slopes(self.weights), self.colour)
        return np.concatenate([slopes, self.rows])


@dataclass(frozen=True)
class ModelFit:
    """`colour` is that of the regression's residual. `cost` is Schwarz's criterion, and less is better."""

    regression: WeightFit
    colour: Colour
    cost: float

    @property
    def data(self) -> FitData:
        return self.regression.data

    @property
    def structure(self) -> Structure:
        return self.regression.structure

    @property
    def weights(self) -> Array:
        return self.regression.weights


def fit(
    structure: Structure, data: FitData, colour: Colour = (), rounds: int = 1, keeps_dead_time: bool = False
) -> ModelFit:
    """From the structure's parameters. A dead time that starts at zero stays there, and costs nothing.

    It is the node's own that `keeps_dead_time` holds. Each round fits the plant for the colour,
    and then the colour for the plant.
    """
    held = _held(structure, keeps_dead_time)
    structure = structure.with_parameters(np.clip(structure.parameters, *structure.bounds(data.samples)))
    for _ in range(rounds):
        best = _descended(WeightFit(structure, data, colour), held)
        structure = best.structure
        colour, squares = colour_of(best.residual[data.first :], data.emphasis)
        if data.samples * abs(math.log(best.squares / squares)) < 2:
            break
    # The plant's weights and poles count twice, since on a real plant some of their gain is nonlinearity.
    size = 2 * structure.size + len(best.weights) - structure.plant_weights + len(colour)
    size += sum(entry.dead_time > 0 for entry in structure.entries)
    # On a very short record the penalty rises, so that no model has a parameter for each sample.
    penalty = data.penalty / max(1 - size / data.samples, 0.01)
    return ModelFit(best, colour, data.samples * math.log(squares) + size * penalty)


def at_dead_time(structure: Structure, dead_time: float, data: FitData, colour: Colour) -> WeightFit:
    """The best of this structure, with the node's own dead time held at this value."""
    moved = structure.with_dead_time(dead_time)
    return _descended(WeightFit(moved, data, colour), _held(structure, keeps_dead_time=True))


def _held(structure: Structure, keeps_dead_time: bool) -> list[int]:
    """The entries whose dead times stay as they are."""
    return [k for k, x in enumerate(structure.entries) if not x.dead_time or (keeps_dead_time and not k)]


def bounded_step(gram: Array, side: Array, parameters: Array, bounds: Array) -> Array:
    """gram⁻¹·side, without those parameters that it would push through a bound that they are on."""
    count = len(parameters)
    free = np.ones(len(side), bool)
    free[:count] = bounds[0] < bounds[1]
    while True:
        step = np.zeros(len(side))
        step[free] = solved(gram[free][:, free], side[free])
        blocked = (
            np.where(step[:count] < 0, parameters <= 1.05 * bounds[0], parameters >= bounds[1]) & free[:count]
        )
        if not blocked.any():
            return step
        free[:count] &= ~blocked


def _descended(start: WeightFit, held: list[int]) -> WeightFit:
    count, samples = len(start.structure.parameters), len(start.errors)
    negligible = max(_NEGLIGIBLE, _NEGLIGIBLE_SHARE * samples) / samples

    def linearise(best: WeightFit) -> Step[WeightFit]:
        parameters, bounds = best.structure.parameters, best.structure.bounds(samples)
        bounds[:, held] = parameters[held]
        gram, gradient = best.jacobian @ best.jacobian.T, best.jacobian[:count] @ best.errors
        across = gram[count:, :count]
        curvature = gram[:count, :count] - across.T @ solved(gram[count:, count:], across)
        diagonal = np.maximum(curvature.diagonal(), 1e-12 * gram.diagonal()[:count])

        def step(damping: float) -> WeightFit | None:
            np.fill_diagonal(curvature, diagonal * (1 + damping))
            change = bounded_step(curvature, gradient, parameters, bounds)
            if change @ gradient < negligible * best.squares:
                return None
            moved = best.structure.with_parameters(np.clip(parameters + change, *bounds))
            return WeightFit(moved, best.data, best.colour)

        return step

    return descend(
        start, linearise, lambda old, new: math.log(old / new) < negligible, _MOST_STEPS, after_a_failure=1e-2
    )
