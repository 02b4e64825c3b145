"""Gain, phase and delay margins of a stable loop, from S = 1/(1 + L) at the point where it is broken.

A stable loop stays so until a pole reaches the unit circle, so each margin is the least change that puts one
there. That needs no count of encirclements, and holds for unstable and conditionally stable L too. Unlike L,
S is finite at every frequency. L is real where S is, and |L| = 1 where Re S = 1/2.
"""

from collections.abc import Callable

import numpy as np

from dvrft_core.analysis.performance.figures import LoopMargins
from dvrft_core.arrays import Array

_UNLIMITED = 1e6
"""A gain margin beyond this factor, up or down, cannot be told from none."""
_MOST_REFINED = 12
"""A dead time gives endless crossings, and only those nearest to −1 set a margin."""


def loop_margins(frequencies: Array, S: np.ndarray, sample_time: float) -> LoopMargins:
    """`frequencies` run from 0 to π, so closely that S may be interpolated where it matters."""
    real = np.append(_at_zeros(S.imag, S, _phase_crossings(S)).real, S[[0, -1]].real)
    gains = _critical_gains(real)
    above, below = gains[(gains > 1) & (gains < _UNLIMITED)], gains[(gains < 1) & (gains > 1 / _UNLIMITED)]

    crossings = _gain_crossings(S)
    at, value = (_at_zeros(S.real - 0.5, x, crossings) for x in (frequencies, S))
    phases = np.angle(1 - 1 / value)
    delays = (phases % (2 * np.pi))[at > 0] / at[at > 0]
    if S[-1].real < 0.5:  # |L| > 1 at the Nyquist frequency, where one sample of delay turns its sign.
        delays = np.append(delays, 1.0)
    return LoopMargins(
        gain_margin=float(above.min()) if len(above) else None,
        lower_gain_margin=float(below.max()) if len(below) else None,
        phase_margin=float(np.degrees(abs(phases).min())) if len(phases) else None,
        delay_margin=float(delays.min() * sample_time) if len(delays) else None,
    )


def refined(
    sensitivities: Callable[[Array], np.ndarray], frequencies: Array, S: np.ndarray
) -> tuple[Array, np.ndarray]:
    """With more points round the crossings that may set a margin. S has a column for each loop."""
    for _ in range(3):
        starts = np.unique(np.concatenate([_deciding(own) for own in S.T]))
        if not len(starts):
            break
        more = np.linspace(frequencies[starts], frequencies[starts + 1], 7)[1:-1].ravel()
        frequencies, order = np.unique(np.append(frequencies, more), return_index=True)
        S = np.concatenate([S, sensitivities(more)])[order]
    return frequencies, S


def _deciding(S: np.ndarray) -> np.ndarray:
    """A dead time brings thousands of phase crossings. Only those nearest to −1, on each side, count."""
    crossings = _phase_crossings(S)
    gains = _critical_gains(_at_zeros(S.imag, S, crossings).real)
    above, below = gains > 1, (gains > 1 / _UNLIMITED) & (gains < 1)
    nearest = (crossings[side][np.argsort(abs(gains[side] - 1))[:_MOST_REFINED]] for side in (above, below))
    return np.concatenate([*nearest, _gain_crossings(S)])


def _critical_gains(S: Array) -> Array:
    """−1/L, for a real S."""
    with np.errstate(divide="ignore"):
        return S / (S - 1)


def _phase_crossings(S: np.ndarray) -> np.ndarray:
    """But for the two ends, where S is always real."""
    return 1 + np.flatnonzero(np.diff(S.imag[1:-1] > 0))


def _gain_crossings(S: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(S.real > 0.5))


def _at_zeros(function: Array, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The values where the function changes sign, between each start and the next point."""
    share = function[starts] / (function[starts] - function[starts + 1])
    return values[starts] + share * (values[starts + 1] - values[starts])
