"""The noise at a network's outputs, octave by octave. It is taken to grow towards low frequencies."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dvrft_core.arrays import Array

# In standard errors: how far an octave must stand out from those above it, to be given noise of its own.
_CLEARLY = 2.5


class Band(NamedTuple):
    """Over these frequencies, `whitener` makes the noise independent at each output, and of size 1."""

    frequencies: slice
    whitener: Array


def inner(a: np.ndarray, b: np.ndarray) -> Array:
    """Of each row of a with each of b, as of the real signals whose spectra they are."""
    return a.view(float) @ b.view(float).T


def whitened(errors: np.ndarray, bands: list[Band]) -> np.ndarray:
    return np.hstack([whitener @ errors[:, k] for k, whitener in bands])


def white_band(errors: np.ndarray) -> list[Band]:
    return [Band(slice(0, errors.shape[1]), _whitener(errors))]


def directional_bands(errors: np.ndarray) -> list[Band]:
    """Each direction among the outputs may grow by itself, as where a load moves them all together."""
    top, *lower = _octaves(errors.shape[1], lowest=1)
    bands = [Band(top, _whitener(errors[:, top]))]
    for octave in lower:
        found = bands[0].whitener @ errors[:, octave]
        sizes, directions = np.linalg.eigh(_covariance(found))
        # The edge of the Marchenko–Pastur law.
        by_chance = (1 + (len(found) ** 0.5 + _CLEARLY) / (2 * found.shape[1]) ** 0.5) ** 2
        _extend(bands, octave, (directions * np.where(sizes > by_chance, sizes, 1) ** -0.5) @ directions.T)
    return bands


def even_bands(errors: np.ndarray) -> list[Band]:
    """All directions grow alike, and not over the lowest few frequencies. Less can hide in such noise."""
    top, *lower = _octaves(errors.shape[1], lowest=8)
    whitener = _whitener(errors)
    for _ in range(2):
        bands = [Band(top, whitener / _size(whitener @ errors[:, top]))]
        for octave in lower:
            size = _size(found := bands[0].whitener @ errors[:, octave])
            is_clear = size > 1 + _CLEARLY / (2 * found.size**0.5)
            _extend(bands, octave, np.eye(len(errors)) / (size if is_clear else 1))
        correction = _whitener(whitened(errors, bands))
        whitener = correction @ bands[-1].whitener
    return [Band(k, correction @ whitener) for k, whitener in bands]


def _extend(bands: list[Band], octave: slice, change: Array) -> None:
    """Down to this octave, with a new band only if the noise changes there."""
    above, whitener = bands[0]
    if np.allclose(change, np.eye(len(change))):
        bands[0] = Band(slice(octave.start, above.stop), whitener)
    else:
        bands.insert(0, Band(octave, change @ whitener))


def _octaves(frequencies: int, lowest: int) -> Iterator[slice]:
    """From the top down. The last holds at least the `lowest` frequencies."""
    ends = frequencies // 2 ** np.arange(max(frequencies // lowest, 1).bit_length())
    return (slice(start, end) for end, start in pairwise([*ends.tolist(), 0]))


def _size(errors: np.ndarray) -> float:
    return float(np.mean(abs(errors) ** 2) / 2) ** 0.5


def _covariance(errors: np.ndarray) -> Array:
    return inner(errors, errors) / (2 * errors.shape[1])


def _whitener(errors: np.ndarray) -> Array:
    return np.linalg.inv(np.linalg.cholesky(_covariance(errors)))
