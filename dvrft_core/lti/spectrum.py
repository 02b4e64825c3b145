"""The modulus of a system's largest pole."""

from hashlib import sha256
from typing import Any

import numpy as np
from scipy import sparse

from dvrft_core.arrays import Array
from dvrft_core.lti.roots import ON_CIRCLE, SAME_ROOT
from dvrft_core.lti.statespace import StateSpace, as_array, delay_states
from dvrft_core.lti.sweep import Condensed, Sweep, UnresolvedError

_NEAR_CIRCLE = 1e-3
"""Further from 1 than this, a radius is taken as it comes, since rounding will not change the verdict."""
_QUICK_TO_SWEEP, _ALWAYS_DENSE = 50, 120
"""Orders up to which a sweep, and all the eigenvalues, take no time worth saving."""
_LARGEST_CORE = 200
"""Of the states that are not dead time. A sweep solves for them at each of thousands of points."""
_MOST_REMEMBERED = 1000

_remembered: dict[bytes, float] = {}


def is_mostly_delay(system: StateSpace) -> bool:
    """Whether sweeping the frequencies is cheaper than the dense methods."""
    if system.order <= _ALWAYS_DENSE:
        return False
    core = system.order - int(delay_states(system).sum())
    return core <= min(system.order / 4, _LARGEST_CORE)


def spectral_radius(A: Any) -> float:
    """Raises UnresolvedError where it cannot be told on which side of the unit circle the pole lies.

    A pole that cannot be told from the circle, and is within 10⁻⁹ of it, lies on it.
    """
    if not np.isfinite(abs(A).sum()):
        raise UnresolvedError("the loop holds a number too large to work with; rescale the signals")
    if A.shape[0] <= _ALWAYS_DENSE:
        radius = _dense_radius(as_array(A))
        if abs(radius - 1) > _NEAR_CIRCLE:
            return radius
    return max(map(_loop_radius, feedback_loops(A)))


def feedback_loops(A: Any) -> list[Any]:
    """Diagonal blocks that hold all of A's poles between them.

    Rounding scatters a repeated pole, but not one whose copies are in different blocks.
    """
    from scipy.sparse.csgraph import connected_components  # Few nodes need it.

    pattern = sparse.csr_array(A != 0)
    labels = connected_components(pattern, connection="strong")[1]
    sizes = np.bincount(labels)
    members = (np.flatnonzero(labels == label) for label in np.flatnonzero(sizes > 1))
    lone = abs(A.diagonal()[sizes[labels] == 1]).max(initial=0.0)
    return [np.array([[lone]]), *(A[states][:, states] for states in members)]


def without_ports(A: Any) -> StateSpace:
    return StateSpace(A, np.zeros((A.shape[0], 0)), np.zeros((0, A.shape[0])), np.zeros((0, 0)))


def _loop_radius(A: Any) -> float:
    if is_mostly_delay(without_ports(A)):
        return _remembered_radius(A)
    A = as_array(A)
    radius = _dense_radius(A)
    if abs(radius - 1) > _NEAR_CIRCLE or len(A) == 1:
        return radius
    # The same poles, with other rounding.
    shaken = A - np.eye(len(A)) + 4e-16 * A * np.cos(np.arange(A.size) ** 2).reshape(A.shape)
    second = float(abs(1 + np.linalg.eigvals(shaken.T[::-1, ::-1])).max())
    # A sweep does not depend on the units of the states, and costs little on a small loop.
    if abs(second - radius) <= (1e-7 if len(A) <= _QUICK_TO_SWEEP else 1e-2) * abs(radius - 1):
        return radius
    if max(abs(radius - 1), abs(second - 1)) < SAME_ROOT:
        return 1.0
    return _remembered_radius(A)


def _remembered_radius(A: Any) -> float:
    """A sweep takes seconds, and the design, the verdict and the ranges each ask it of the same loops."""
    key = sha256(np.concatenate([A.shape, *sparse.find(A)]).tobytes()).digest()
    if (radius := _remembered.get(key)) is None:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        with np.errstate(all="ignore"):
            radius = _remembered[key] = _swept_radius(Condensed(without_ports(A)))
    return radius


def _dense_radius(A: Array) -> float:
    # Less the identity, slow poles are small numbers, and balancing can see their couplings.
    return float(abs(1 + np.linalg.eigvals(A - np.eye(len(A)))).max(initial=0.0))


def _swept_radius(system: Condensed) -> float:
    """Poles are sought from the dips of a sweep, and a sweep just beyond the largest shows that none is left.

    All is in the logarithm of the radius. Where the search finds nothing, the bounds are bisected.
    """
    low, high, trial, best = -np.inf, np.inf, -ON_CIRCLE, -np.inf
    for _ in range(100):
        sweep = system.sweep(trial)
        if sweep.outside is None and trial == -ON_CIRCLE:
            low, trial = trial, SAME_ROOT
            continue
        if sweep.outside == 0:
            high = trial
        elif sweep.outside is None or sweep.outside > 0:
            low = trial
        else:
            raise UnresolvedError
        if high <= _just_beyond(max(low, best)):
            return float(np.exp(max(low, best)))
        found = _poles_near(system, sweep, trial)
        best = max([best, *found[found < high]])
        if best > low:
            trial = _just_beyond(best)
        elif np.isfinite(high - low):
            trial = (low + high) / 2
        else:
            trial += np.copysign(abs(trial) + 1 / system.order, -1 if sweep.outside == 0 else 1)
    raise UnresolvedError


def _just_beyond(log_radius: float) -> float:
    return log_radius + 1e-4 * abs(log_radius) + ON_CIRCLE if np.isfinite(log_radius) else log_radius


def _poles_near(system: Condensed, sweep: Sweep, log_radius: float) -> Array:
    """The log-radii of the poles that Schröder's iteration finds from the sweep's dips."""
    frequencies, sizes = sweep.panels.frequencies[:, :-1].ravel(), sweep.logs.real[:, :-1].ravel()
    padded = np.pad(sizes, 1, constant_values=np.inf)
    dips = np.flatnonzero((sizes <= padded[:-2]) & (sizes <= padded[2:]))
    # The grid is finest beside the nearest poles.
    widths = np.repeat(sweep.panels.widths, sweep.logs.shape[1] - 1)[dips]
    x, spread = (
        log_radius + 1j * frequencies[dips] + 0.01j * widths,
        0.01 * np.minimum(widths, 1 / system.order),
    )
    found = []
    for count in range(30):
        logs = system.log_det(x + spread * np.array([[-1], [0], [1]]))
        before, _, after = np.exp(logs - logs[1])
        slope, curvature = (after - before) / 2, after + before - 2
        step = spread * slope / (slope**2 - curvature)
        step = np.where(logs[1].real < -1e299, 0, step)
        x, spread = x - step, np.clip(0.01 * abs(step), 1e-14, spread)
        settled = abs(step) < 1e-9 * abs(x.real) + 1e-14
        found += x.real[settled].tolist()
        going = np.flatnonzero(~settled & (abs(x.real) * system.order < 500))
        if count >= 2:
            going = going[np.argsort(-x.real[going])[:24]]
        if not len(going):
            break
        x, spread = x[going], spread[going]
    return np.array(found)
