"""Models at the edge of what the record allows, in the directions that harm a loop."""

import math
from dataclasses import replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification.changes import with_another_lag
from dvrft_core.identification.data import SHORT_RECORD
from dvrft_core.identification.fitting import ModelFit, WeightFit, at_dead_time, bounded_step, fit
from dvrft_core.identification.functions import functions_of
from dvrft_core.identification.prediction import errors_and_nuisance
from dvrft_core.identification.structure import INPUT, Structure
from dvrft_core.least_squares import projected_out
from dvrft_core.vrft.start import keeps_moving

Model = tuple[Structure, Array]
"""A structure and its weights."""

STANDARD_ERRORS = 2.0
"""The truth then lies beyond a rival in about one record of forty."""
# Every signal has a spread of 1.
_LARGE_WEIGHT = 10.0
# The plant's phase lags, in degrees, between which a loop's margins are decided.
_CRITICAL_LAGS = (100, 160)


def rivals_of(best: ModelFit) -> list[Model]:
    """With more phase lag; with more gain; and, at low frequency, with less gain and more interaction."""
    later, stronger, coupled = ([model] for model in _moved(best))
    later += filter(None, [_furthest(best, 1)])
    # A short record may hide a second lag, and the simpler structure then knows the plant too well.
    if best.data.samples < SHORT_RECORD and not best.structure.is_armax:
        wider = _moved(fit(with_another_lag(best.structure), best.data, best.colour))
        later, stronger = [*later, wider[0]], [*stronger, wider[1]]
    frequencies = critical_frequencies(best)
    return [
        max(later, key=lambda model: _lag(model, frequencies[1])),
        max(stronger, key=lambda model: abs(model[0].frequency_response(model[1], frequencies)[0]).prod()),
        *coupled,
    ]


def _moved(fit: ModelFit) -> list[Model]:
    """By the standard errors, in each of those three directions."""
    structure, samples = fit.structure, fit.data.samples
    # A parameter that the record says nothing about moves by no more than about its own size.
    sections = [section for group in structure.groups for section in group.sections]
    least = [value for s in sections for value in (np.array([s[1] + 1 / samples, 1]) if s[1:] else [1])]
    sizes = structure.parameters + np.append([5] * len(structure.entries), np.array(least) / samples)
    information = fit.regression.jacobian @ fit.regression.jacobian.T / fit.regression.variance
    information += np.diag(1 / np.append(sizes, abs(fit.weights) + _LARGE_WEIGHT) ** 2)

    frequencies = np.append(critical_frequencies(fit), 1 / samples)
    response = structure.frequency_response(fit.weights, frequencies)
    # The change of each entry along itself and across, as a share of the node's own entry.
    relative = (
        _slopes(fit, frequencies, sizes) * np.exp(-1j * np.angle(response)) / (abs(response[0]) + 1e-100)
    )
    critical, low = relative[..., :-1].sum(axis=(1, 2)), relative[..., -1].real
    moved = []
    for harm in (-critical.imag, critical.real, low[:, 1:].sum(axis=1) - low[:, 0]):
        step = bounded_step(information, harm, structure.parameters, structure.bounds(samples))
        moved.append(_within_reach(fit, step * STANDARD_ERRORS / np.sqrt(abs(step @ harm) + 1e-100)))
    return moved


def earliest(fit: ModelFit) -> Model | None:
    """With the least dead time that the record allows. A loop that is stable there is not surely unstable."""
    return _furthest(fit, -1)


def _furthest(fit: ModelFit, sign: int) -> Model | None:
    """With the dead time moved as far this way as the record allows, if that is a sample or more.

    Dead time trades against lag along a curve, which a step by the standard errors soon leaves. After one
    sinusoid, that curve is level all the way to a pure delay.
    """
    # A start from rest may fit only by chance, so it is assumed only where the input's moves need it.
    start = replace(fit.structure, running=fit.structure.running or keeps_moving(fit.data.signals[INPUT]))
    structure, colour, found, stride = start, fit.regression.colour, None, 1.0
    while stride >= 1 and structure.entries[0].dead_time + sign * stride < fit.data.samples / 3:
        if (dead_time := structure.entries[0].dead_time + sign * stride) < 0:
            stride /= 2
            continue
        # After a running start, the first dead time answers to inputs from before the record.
        skipped = math.ceil(dead_time) + 1 if structure.running else 0
        data = fit.data.starting_at(max(fit.data.first, skipped))
        trial = at_dead_time(structure, dead_time, data, colour)
        loss = trial.squares - WeightFit(start, data, colour).squares
        if loss <= STANDARD_ERRORS**2 * fit.regression.variance:
            structure, found, stride = trial.structure, (trial.structure, trial.weights), 2 * stride
        else:
            stride /= 4
    return found


def _lag(model: Model, frequency: float) -> float:
    """The phase that the node's own entry loses up to this frequency."""
    structure, weights = model
    own = structure.frequency_response(weights, np.linspace(frequency / 200, frequency, 200))[0]
    return float(-np.angle(own[1:] * own[:-1].conj()).sum())


def critical_frequencies(fit: ModelFit) -> Array:
    frequencies = np.geomspace(1 / fit.data.samples, 2.5, 200)
    own = fit.structure.frequency_response(fit.weights, frequencies)[0]
    sign = 1 if own[0].real > own[0].imag else -1
    # Each unstable pole starts 180° behind and gives some back. One slower than the record is an integrator.
    poles = functions_of(fit.structure, fit.weights)[INPUT].poles
    unstable = sum(abs(pole) > 1 and abs(pole - 1) > frequencies[0] for pole in poles)
    lag = 180 * unstable - np.degrees(np.unwrap(np.angle(sign * own)))
    least = int(lag.argmin()) if unstable else 0
    return np.interp(_CRITICAL_LAGS, np.maximum.accumulate(lag[least:]), frequencies[least:])


def _slopes(fit: ModelFit, frequencies: Array, sizes: Array) -> np.ndarray:
    """The derivative of the frequency response by each parameter and weight."""
    structure, weights = fit.structure, fit.weights
    base = structure.frequency_response(weights, frequencies)
    slopes = np.zeros((len(sizes) + len(weights), *base.shape), complex)
    for k, step in enumerate(np.diag(1e-5 * sizes)):
        moved = structure.with_parameters(structure.parameters + step)
        slopes[k] = (moved.frequency_response(weights, frequencies) - base) / step[k]
    for k, step in enumerate(np.diag(1e-6 * abs(weights) + 1e-14)[: structure.plant_weights]):
        slopes[len(sizes) + k] = (structure.frequency_response(weights + step, frequencies) - base) / step[k]
    return slopes


def _within_reach(fit: ModelFit, step: Array) -> Model:
    """As much of the step as the record does not refute, since the standard errors are only linear."""
    regression, count = fit.regression, len(fit.structure.parameters)
    bounds = fit.structure.bounds(fit.data.samples)
    for share in 0.7 ** np.arange(8):
        structure = fit.structure.with_parameters(
            np.clip(fit.structure.parameters + share * step[:count], *bounds)
        )
        weights = fit.weights + share * step[count:]
        rows = fit.data.weighed(errors_and_nuisance(structure, weights, fit.data.signals), regression.colour)
        errors = projected_out(rows[0], rows[1:])
        if errors @ errors - regression.squares <= 2.5 * STANDARD_ERRORS**2 * fit.regression.variance:
            return structure, weights
    return fit.structure, fit.weights
