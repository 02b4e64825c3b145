"""Linear tests that say where a fit could gain, at a small part of the cost of trying."""

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification.fitting import WeightFit
from dvrft_core.identification.noise import whitened
from dvrft_core.identification.structure import Entry, delayed, divided
from dvrft_core.least_squares import solved


def score_statistic(regression: WeightFit, rows: Array) -> float:
    """The gain in χ² from more regressors, with the parameters free to follow: a score test."""
    free = np.append(regression.structure.parameters != 0, np.ones(len(regression.weights), bool))
    rows = np.vstack([regression.jacobian[free], regression.data.weighed(rows, regression.colour)])
    side = rows @ regression.errors
    return float(side @ solved(rows @ rows.T, side, 1e-11)) / regression.variance


def lags_up_to(samples: int) -> list[float]:
    return (1.2 * 2.5 ** np.arange(np.log(samples) / np.log(2.5))).tolist()


def lagged(x: Array, lags: list[float]) -> Array:
    """x through each of these time constants."""
    return np.array([divided(x, [(1 / max(lag, 1),)]) for lag in lags])


def best_lag_and_dead_time(regression: WeightFit, entry: Entry) -> tuple[float, int, float]:
    """The best first-order entry in this one's place, over every dead time, and its gain in χ²."""
    data, entries = regression.data, regression.structure.entries
    samples, index = data.signals.shape[1], entries.index(entry)
    start = sum(other.zeros + 1 for other in entries[:index])
    others = np.delete(regression.rows, slice(start, start + entry.zeros + 1), axis=0)
    others /= np.linalg.norm(others, axis=1, keepdims=True) + 1e-100
    values, vectors = np.linalg.eigh(others @ others.T)
    basis = (vectors / np.sqrt(np.maximum(values, 1e-10))).T @ others
    target = regression.target - (basis @ regression.target) @ basis

    lags = lags_up_to(samples)
    candidates = delayed(lagged(whitened(data.signals[entry.signal], regression.colour), lags), 1)
    # Correlations give the regression on every shift of every candidate at once.
    reach = distinct_shifts(data.signals[entry.signal], samples // 3 + 1)
    rows = np.zeros((1 + len(basis), samples))
    rows[0, data.first :], rows[1:, data.first :] = target, basis
    products = _correlations(rows, candidates, reach)
    running = np.cumsum(candidates**2, axis=1)
    energy = running[:, ::-1][:, :reach] - running[:, np.maximum(data.first - 1 - np.arange(reach), 0)]
    novel = np.maximum(energy - (products[1:] ** 2).sum(axis=0), 1e-8 * energy[:, :1] + 1e-100)
    left = np.maximum(target @ target - products[0] ** 2 / novel, 1e-9 * regression.squares)
    # Of dead times that fit alike, the shortest is the likeliest.
    gains = data.samples * np.log(regression.squares / left) - 2 * np.log1p(np.arange(reach))
    lag, dead_time = np.unravel_index(np.argmax(gains), gains.shape)
    return lags[lag], int(dead_time), float(gains[lag, dead_time] + 2 * np.log1p(entry.dead_time))


def distinct_shifts(x: Array, most: int) -> int:
    """A periodic signal repeats, or repeats upside down, and a dead time that long would pass for none."""
    centred = (x - x.mean())[None]
    likeness = abs(_correlations(centred, centred, most)[0, 0])
    has_differed = np.logical_or.accumulate(likeness < 0.3 * likeness[0])
    repeats = np.flatnonzero(has_differed & (likeness > 0.75 * likeness[0]))
    return max(3 * int(repeats[0]) // 4, 1) if len(repeats) else most


def _correlations(a: Array, b: Array, reach: int) -> Array:
    """Σ_t a_i(t)·b_j(t − k), by i, j and k."""
    size = min(factor << ((a.shape[1] + reach) // factor).bit_length() for factor in (1, 3, 5))
    return np.fft.irfft(np.fft.rfft(a, size)[:, None] * np.fft.rfft(b, size).conj(), size)[..., :reach]
