"""One set of frequencies for a whole design, and step responses from the values on it. Times are in samples.

The points lie just outside the unit circle. That keeps integrators finite, and discounts a response over a
long horizon, so an error that remains has a large but finite IAE.
"""

import numpy as np

from dvrft_core.analysis.performance.steps import widths
from dvrft_core.arrays import Array

_MOST_RESONANCES = 50
"""Each adds points to the spacing's own grid, which this bounds."""
_TIMES_PER_E_FOLD, _REFINEMENT = 7, 4
"""The density of the times, and of the frequencies between the points. More costs time in proportion."""


class FrequencyGrid:
    """`points` many, crowded from the `slowest_lag` upwards and round each resonance among the `poles`."""

    def __init__(self, samples: int, slowest_lag: float, poles: np.ndarray, points: int) -> None:
        """No loop that a record of so many `samples` can tune feels the discount."""
        from scipy.interpolate import CubicSpline  # Slow to import, and only a design needs it.

        self._horizon = horizon = 1e3 * max(samples, 1000)
        fine, position = _spacing(horizon, slowest_lag, poles)
        knots, between = (np.linspace(0, position[-1], n) for n in (points, _REFINEMENT * points))
        self.frequencies = np.interp(knots, position, fine)
        self.z = np.exp(1 / horizon + 1j * self.frequencies)
        count = int(_TIMES_PER_E_FOLD * np.log(10 * horizon))
        self.times = np.unique(np.append(0, np.geomspace(1, 10 * horizon, count).round()))
        self._widths = widths(self.times).astype(np.float32)
        # A spline through the step's transform is integrated exactly, so no time is too late for the grid.
        spline = CubicSpline(knots, np.eye(points))(between) / (1 - 1 / self.z)
        after, before = (
            _fourier(times, np.interp(between, position, fine)) @ spline
            for times in (self.times, -1 - self.times)
        )
        # These act on the real parts and then the imaginary ones, which halves the work.
        self._after, before = (np.hstack([x.real, -x.imag]) for x in (after, before))
        self._either_side = np.array([before, self._after], np.float32)

    def at(self, response: np.ndarray, frequency: float) -> np.ndarray:
        """Its value at the nearest point."""
        return np.asarray(response[abs(self.frequencies - frequency).argmin()])

    def step(self, response: np.ndarray) -> Array:
        """At `times`, from the values at `z`. Both run along the first axis."""
        return _product(self._after, np.concatenate([response.real, response.imag]))

    def anticausal_share(self, matrices: np.ndarray) -> Array:
        """For each column, the energy of its step response before the step, over that after it.

        A stable system has none before, and an unstable pole has its whole part there. An error that remains
        would hide that, and is left out.
        """
        transients = matrices - matrices[0]
        transients /= abs(transients).max(axis=(0, 1)) + 1e-300
        parts = np.concatenate([transients.real, transients.imag], dtype=np.float32)
        before, after = (_product(self._widths, x**2).sum(axis=0) for x in _product(self._either_side, parts))
        return before / (after + 1e-30)

    def iae(self, errors: Array) -> float:
        return float(_product(self._widths, abs(errors)).sum())

    def finite_iae(self, errors: Array) -> float | None:
        """None if an error remains."""
        iae, late = self.iae(errors), errors[np.searchsorted(self.times, self._horizon)]
        return iae if self._horizon * abs(late).sum() < 0.1 * iae else None

    def iae_gradient(self, errors: Array) -> np.ndarray:
        """The Λ for which the IAE of `errors = step(X)` changes by Re Σ Λ·dX."""
        by_real, by_imaginary = np.split(_product(self._after.T * self._widths, np.sign(errors)), 2)
        return by_real - 1j * by_imaginary


def _product(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Along the first axis of the values."""
    return (matrix @ values.reshape(len(values), -1)).reshape(matrix.shape[:-1] + values.shape[1:])


def _spacing(horizon: float, slowest_lag: float, poles: np.ndarray) -> tuple[Array, Array]:
    """Many frequencies, and a position for each in which the responses are smooth."""
    angles, damping = np.angle(poles), np.maximum(abs(1 - abs(poles)), 1 / horizon)
    resonant = np.flatnonzero(damping < 0.1 * angles)[:_MOST_RESONANCES]
    angles, damping = angles[resonant], damping[resonant]
    near = angles + damping * np.sinh(np.linspace(-12, 12, 100))[:, None]
    fine = np.unique([0, *np.geomspace(0.01 / horizon, np.pi, 2000), *near.clip(0, np.pi).flat])
    # Below the slowest lag little happens. The resonances together get at most what two would.
    position = 0.3 * np.arcsinh(fine * horizon) + np.arcsinh(3 * fine * slowest_lag)
    position += 0.7 * np.arcsinh((fine[:, None] - angles) / damping).sum(axis=1) / max(len(angles), 2)
    return fine, position - position[0]


def _fourier(times: Array, frequencies: Array) -> np.ndarray:
    """Filon's weights for ∫ X(ω)·exp(jωt) dω/π, where X is linear between the frequencies."""
    from scipy.special import spherical_jn

    half, t = np.diff(frequencies) / 2, times[:, None]
    middle = half * np.exp(1j * t * (frequencies[:-1] + half)) / np.pi
    level = middle * np.sinc(t * half / np.pi)
    slope = 1j * middle * np.sign(t) * spherical_jn(1, abs(t) * half)
    return np.pad(level - slope, ((0, 0), (0, 1))) + np.pad(level + slope, ((0, 0), (1, 0)))
