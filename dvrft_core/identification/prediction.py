"""What a fitted model says of a record."""

from collections.abc import Iterable

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification.data import FitData
from dvrft_core.identification.fitting import ModelFit
from dvrft_core.identification.noise import whitened
from dvrft_core.identification.structure import OUTPUT, Regressors, Structure
from dvrft_core.least_squares import projected_out
from dvrft_core.lti.filtering import convolve, recurse

_LEAST_HORIZON = 10
"""In samples. Over fewer, even a wrong model predicts a smooth output well."""


def horizon(poles: Iterable[complex], dead_time: float, samples: int) -> int:
    """A model must predict as far ahead as its dead time and slowest lag."""
    reach = dead_time + 1 / max(min((abs(1 - pole) for pole in poles), default=1.0), 1e-9)
    return int(min(max(reach, _LEAST_HORIZON), max(samples // 5, 1), 1000))


def horizon_in_loop(u: Array, dead_time: float) -> int:
    """For a double integrator, in which any noise soon outgrows y: as long as u takes to forget itself."""
    covariance = np.fft.irfft(abs(np.fft.rfft(u - u.mean(), 2 * len(u))) ** 2)[: len(u)]
    return int(max(dead_time + np.argmax(covariance < covariance[0] / 2), _LEAST_HORIZON))


def share_predicted(equation: Array, errors: Array, y: Array, start: int) -> float:
    """1 − ‖error‖/‖y‖ from the sample `start` on, given the last errors of a prediction one sample ahead.

    `equation` is their response to an impulse in y. The prediction is as far ahead as that is long, which
    unlike a simulation also suits an unstable plant.
    """
    with np.errstate(all="ignore"):
        errors = convolve(_inverse(equation), errors)[max(start - len(y) + len(errors), 0) :]
        # A quiet last stretch must not make a good model look poor.
        share = 1 - np.sqrt(np.mean(errors**2)) / max(y[start:].std(), y.std())
    return float(share) if share > -1 else -1.0


def share_explained(
    fit: ModelFit, errors: Array, data: FitData, horizon: int, drifts: bool, start: int = 0
) -> float:
    # A model earns no credit for a drift, which says nothing about what u does.
    y = data.detrended() if drifts else data.signals[OUTPUT]
    return share_predicted(whitened(_equation(fit, horizon), fit.colour), errors, y, start)


def errors_and_nuisance(structure: Structure, weights: Array, signals: Array) -> Array:
    """What the plant's weights leave of y; then the rows for the offset, drift and initial state."""
    rows, count = Regressors(structure, signals).rows, structure.plant_weights
    return np.vstack([signals[OUTPUT] - weights[:count] @ rows[:count], rows[count:]])


def output_error(fit: ModelFit, data: FitData, horizon: int) -> Array:
    """y less the simulated y. An ARMAX model is simulated afresh from `horizon` samples back."""
    rows = errors_and_nuisance(fit.structure, fit.weights, data.signals)[:, data.first :]
    if fit.structure.is_armax:
        rows = convolve(_inverse(_equation(fit, horizon)), rows.T).T
    return projected_out(rows[0], rows[1:])


def sensor_noise(fit: ModelFit, signals: Array) -> float:
    rows = errors_and_nuisance(fit.structure, fit.weights, signals)[:, fit.data.first :]
    residual = rows[0] - fit.weights[fit.structure.plant_weights :] @ rows[1:]
    return white_level(residual, _equation(fit, len(residual) - 1))


def white_level(residual: Array, equation: Array | None = None) -> float:
    """The standard deviation of white noise in y that matches the upper half of the residual's spectrum."""
    # Differencing keeps a slow disturbance from leaking up the spectrum.
    changes = np.diff(residual)
    upper = slice((len(changes) + 2) // 4, None)
    equation = np.eye(1, len(changes))[0] if equation is None else equation
    of_noise = np.fft.rfft(np.diff(equation, prepend=0))[upper]
    return float(np.sqrt(np.mean(abs(np.fft.rfft(changes)[upper] / of_noise) ** 2) / len(changes)))


def _equation(fit: ModelFit, samples: int) -> Array:
    """The residual's response to an impulse in y. It is that impulse, unless the model is ARMAX."""
    signals = np.zeros((len(fit.data.signals), samples))
    signals[OUTPUT, 0] = 1
    return errors_and_nuisance(fit.structure, fit.weights, signals)[0]


def _inverse(impulse_response: Array) -> Array:
    with np.errstate(all="ignore"):
        return recurse(impulse_response, np.eye(len(impulse_response), 1)[:, 0])
