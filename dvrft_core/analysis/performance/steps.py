"""Step responses from a frequency response, at a cost that no dead time raises, and their figures."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dvrft_core.analysis.performance.figures import StepFigures
from dvrft_core.arrays import Array

NO_OFFSET = 1e-6
"""A remaining error below this share of the step's effect is rounding."""

_BAND = 0.02
"""The usual one for a settling time."""
_GROWTH = 1e6
"""The damping over a horizon. More would enlarge the rounding, and less let the tail wrap round."""
_MOST_HORIZONS = 10
"""Each is up to four times the last, so they span any response that ends."""


class StepResponse(NamedTuple):
    """A node's own y and u until they have settled. `times` are in samples, and need not be even."""

    times: Array
    y: Array
    u: Array
    final: float


def contour(horizon: int, harmonics: int, growth: float) -> np.ndarray:
    """Points just outside the unit circle, where a response is damped by `growth` and so hardly aliases."""
    return np.exp((math.log(growth) + 2j * np.pi * np.arange(harmonics + 1)) / horizon)


def step_response(response: np.ndarray, z: np.ndarray, horizon: int, growth: float) -> Array:
    """By an inverse FFT of a matrix's values on a `contour`. Too few harmonics give it smoothed and thinned.

    An unstable pole shows as a response that ends large.
    """
    is_cut_short = 2 * (len(z) - 1) < horizon
    taper = np.cos(np.linspace(0, np.pi / 2, len(z))) ** 2 if is_cut_short else 1.0
    damped = np.fft.irfft(response * (taper * z / (z - 1))[:, None, None], axis=0)
    return damped * (len(damped) / horizon * growth ** (np.arange(len(damped)) / len(damped)))[:, None, None]


def power_of_two(least: float) -> int:
    return 2 ** max(math.ceil(math.log2(least)), 6)


def transients(
    response: Callable[[np.ndarray], np.ndarray],
    final: Array,
    samples: float,
    most_points: int,
    counts: np.ndarray,
) -> tuple[Array, Array] | None:
    """The times, and a stable matrix's step response less its `final` value, until all of it has died away.

    `samples` is a guess at how long that takes. The first `most_points` are exact, and later ones are ever
    further apart. It is None if they miss a fast motion that still goes on, or if there is no end.
    Only the entries that `counts` marks are held to that.
    """
    span = min(power_of_two(samples), most_points)
    times: Array = np.empty(0)
    values: Array = np.empty((0, *final.shape))
    for _ in range(_MOST_HORIZONS):
        points = min(span, most_points)
        z = contour(2 * span, points, _GROWTH)
        # The second half holds the rounding and the ringing, much enlarged.
        later = step_response(response(z) - final, z, 2 * span, _GROWTH)[:points]
        at = np.linspace(0, span, points, endpoint=False)
        if points == span:
            times, values = at, later
        else:
            _, ours, theirs = np.intersect1d(at, times[times > times[-1] / 2], return_indices=True)
            missed = abs(later[ours] - values[times > times[-1] / 2][theirs]).max(axis=0)
            if np.any((missed > 3e-3 * abs(values).max(axis=0) + NO_OFFSET)[counts]):
                return None
            is_new = at > times[-1]
            times, values = np.append(times, at[is_new]), np.concatenate([values, later[is_new]])
        if has_died(times, values[:, counts]):
            return times, values
        span *= 4 if span != most_points // 2 else 2
    return None


def has_died(times: Array, transient: Array) -> bool:
    """Whether the second half of the time adds next to nothing to any signal's area."""
    late = times > times[-1] / 2
    rounding = 1e-9 * times[-1] * max(abs(transient).max(), 1.0)
    return bool(np.all(area(times[late], transient[late]) <= 1e-3 * area(times, transient) + rounding))


def area(times: Array, signal: Array) -> Array:
    """The sum of |signal| over every sample, with those between the times interpolated."""
    return np.tensordot(widths(times), abs(signal), 1)


def widths(times: Array) -> Array:
    """How many samples each of these times stands for."""
    gaps = np.diff(times, prepend=times[0] - 1, append=times[-1] + 1)
    return (gaps[1:] + gaps[:-1]) / 2


def total_iae(areas: Array, peaks: Array, final: Array) -> float | None:
    """From those of each error, with a column for each step. It is None if an error remains."""
    return float(areas.sum()) if np.all(abs(final) <= NO_OFFSET * peaks.max(axis=0)) else None


def settled_from(transient: Array, size: float) -> int:
    """The index from which it stays within 2 % of this size."""
    return int(np.flatnonzero(abs(transient) > _BAND * size).max(initial=-1)) + 1


def step_figures(step: StepResponse, wanted: float, sample_time: float) -> StepFigures:
    """y is `wanted` to end at 1 after a step in the set point, and at 0 after one in the load."""
    times, y, u, final = step
    peak = int(abs(y - wanted).argmax())
    peak_error, offset = abs(y[peak] - wanted), abs(final - wanted)
    if wanted:
        size, beyond = abs(final), np.sign(final) * (y - final)
    else:
        size, beyond = peak_error, np.sign(y[peak]) * (final - y[peak:])
    has_offset, has_moved = offset > NO_OFFSET * peak_error, size > NO_OFFSET * wanted
    overshoot = float(beyond.max() / size) if has_moved else 0.0
    settled = settled_from(y - final, size)
    return StepFigures(
        overshoot=(overshoot if overshoot > NO_OFFSET else 0.0) if has_moved else None,
        settling_time=float(times[settled] * sample_time) if has_moved and settled < len(times) else None,
        iae=None if has_offset else float(area(times, y - wanted) * sample_time),
        peak_u=float(abs(u).max()),
        peak_error=float(peak_error),
        offset=float(offset) if has_offset else 0.0,
    )
