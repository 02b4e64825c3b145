"""The H2 and H∞ norms of a stable system from its frequency response, which suits long dead times."""

from collections.abc import Callable

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.lti.sweep import NODES, Condensed, UnresolvedError

_TOLERANCE = 1e-6
_ROUNDING = 1e-10
_PEAKS, _SETTLED = 32, 1e-6


def _weights(nodes: Array) -> np.ndarray:
    """Of the quadrature on [0, 1] that has these nodes."""
    return np.linalg.solve(
        np.vander(2 * nodes - 1, increasing=True).T, [(k % 2 == 0) / (k + 1) for k in range(len(nodes))]
    )


_FINE, _COARSE = _weights(NODES), _weights(NODES[::2])


def swept_norms(system: StateSpace, with_hinf: bool = True) -> tuple[float, float | None]:
    """The grid starts as one that resolves every pole, and is refined until the H2 integral has settled."""
    condensed = Condensed(system)
    sweep = condensed.sweep(0.0)
    if sweep.outside != 0:
        raise UnresolvedError
    panels, settled, frequencies, responses = sweep.panels, 0.0, [], []
    while len(panels.starts):
        values, terms = condensed.response(panels.frequencies)
        power = (abs(values) ** 2).sum(axis=(2, 3))
        areas = panels.widths * (power @ _FINE)
        errors = abs(areas - panels.widths * (power[:, ::2] @ _COARSE))
        noise = _ROUNDING * terms.max(axis=1)
        allowed = _TOLERANCE * (areas + (settled + areas.sum()) / len(areas))
        done = errors <= allowed + panels.widths * noise * (noise + np.sqrt(power.max(axis=1)))
        settled += areas[done].sum()
        frequencies.append(panels.frequencies[done, :-1].ravel())
        responses.append(values[done, :-1].reshape(-1, *values.shape[2:]))
        panels = panels.pick(~done).halved()
    h2 = float(np.sqrt(settled / np.pi))
    if not with_hinf:
        return h2, None
    return h2, peak_gain(lambda at: condensed.response(at)[0], *map(np.concatenate, (frequencies, responses)))


def peak_gain(response: Callable[[Array], np.ndarray], frequencies: Array, responses: np.ndarray) -> float:
    """The largest gain, by closing in on the grid's highest peaks."""
    order = np.argsort(frequencies)
    frequencies, gains = np.pad(frequencies[order], 1, constant_values=(0, np.pi)), _gains(responses[order])
    padded = np.pad(gains, 1)
    peaks = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]) & (gains >= 0.8 * gains.max()))
    low, high, best = frequencies[peaks], frequencies[peaks + 2], float(gains.max())
    for _ in range(8):
        grid = np.linspace(low, high, 9, axis=1)
        gains = _gains(response(grid))
        best = max(best, float(gains.max()))
        # Between the points, a peak rises by less than it varies over them.
        is_open = gains.max(axis=1) + np.ptp(gains, axis=1) > best * (1 + _SETTLED)
        if not (
            highest := [k for k in np.argsort(-gains.max(axis=1)) if is_open[k]][: max(_PEAKS, len(low) // 4)]
        ):
            break
        top = gains[highest].argmax(axis=1)
        low, high = grid[highest, np.maximum(top - 1, 0)], grid[highest, np.minimum(top + 1, 8)]
    return best


def _gains(responses: np.ndarray) -> Array:
    if min(responses.shape[-2:]) == 1:
        return np.linalg.norm(responses, axis=(-2, -1))
    return np.linalg.norm(responses, 2, axis=(-2, -1))
