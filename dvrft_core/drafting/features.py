"""What the shape of a logged signal says about its part in an experiment."""

from collections.abc import Sequence

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.least_squares import unexplained
from dvrft_core.lti.filtering import past

# No fit here uses more samples than this, which keeps a long log quick.
MOST_SAMPLES = 5000
_LAGS = 4
# Chance explains less than this over the number of samples, in all but one case in a few thousand.
_BY_CHANCE = 22
_FEWEST_BLOCKS = 60
"""With fewer, chance explains too much for an effect to show."""
# A share of a signal's variance. What its own past leaves open below this, anything may seem to explain.
_FLOOR = 1e-4
# The correlation of a controller's moves with those of its error.
_ACTS = 0.7
# A loop that is slower than its set point's steps stays half their range away.
_NEAR = 0.55


def counts_evenly(values: Array) -> bool:
    """Like a clock or a row number, give or take jitter and a few gaps."""
    steps = np.diff(values)
    usual = np.median(steps)
    return bool(
        np.mean(np.abs(steps - usual) < 0.1 * abs(usual)) > 0.9 and (steps * np.sign(usual)).min() >= 0
    )


def is_stepped(values: Array) -> bool:
    """Piecewise constant or two-valued, as an input is. An output moves in many small steps."""
    steps = np.abs(np.diff(values))
    if not len(moves := steps[steps > 0]):
        return False
    # A coarse sensor also rests for long, but then moves by a small part of its range.
    stepwise = len(moves) < 0.3 * len(steps) and np.median(moves) > 0.1 * np.ptp(values)
    return bool(stepwise or np.all((values == values.min()) | (values == values.max())))


def is_white(values: Array) -> bool:
    """As an input may be, or a sensor that shows only noise."""
    centred = standardized(values)
    return bool(abs(np.mean(centred[1:] * centred[:-1])) < min(3 / np.sqrt(len(values)), 0.4))


def never_falls(values: Array) -> bool:
    """Like a count of runs or cycles."""
    return bool(np.diff(values).min() >= 0 and not (values % 1).any())


def tracks(signal: Array, set_point: Array) -> bool:
    """Whether a signal stays near a smoother one, relative to the range of that, or else to its size."""
    scale, stride = np.ptp(set_point) or abs(set_point[0]) / 2, -(-len(signal) // MOST_SAMPLES)
    if not np.median(np.abs(signal[::stride] - set_point[::stride])) < _NEAR * scale:
        return False
    return is_stepped(set_point) > is_stepped(signal) or _roughness(set_point) < _roughness(signal)


def influences(causes: Sequence[Array], effects: Sequence[Array]) -> Array:
    """By length of block, cause and effect: how much the past of the one tells of the other, beyond chance.

    That is the share it explains of what the effect's own past leaves open. Means over ever longer blocks
    are tried too, since a long dead time or a slow plant shows only in those.
    """
    length = len(causes[0])
    strides = [4**k for k in range(12) if k == 0 or length // 4**k >= _FEWEST_BLOCKS]
    shares = []
    for stride in strides:
        u, y = (np.array([block_means(x, stride)[:MOST_SAMPLES] for x in side]) for side in (causes, effects))
        shares.append(_explained_shares(u, y))
    return np.array(shares)


def follows(signal: Array, set_point: Array) -> bool:
    """Whether the signal reacts to the set point, within the same row or soon after."""
    window = _round_first_move(set_point)
    u, r = signal[window], set_point[window]
    return bool(_explained_shares(r[None, 1:], u[None, :-1])[0, 0] > 0.02)


def control_action(signal: Array, set_point: Array, output: Array) -> float:
    """0 unless the signal moves with the error in the same row, as a controller's does and no plant's can.

    Then it is the logarithm of the factor by which a PID of that error shrinks the signal's moves.
    """
    window = _round_first_move(set_point)
    u, error = standardized(signal[window]), standardized(set_point[window] - output[window])
    if not (u.any() and error.any()) or likeness(u, output[window]) > 0.99:
        return 0.0
    if np.all((u == u.max()) | (u == u.min())):
        on_sign = likeness(u, np.sign(set_point[window] - output[window]))
        is_drawn = is_stepped(set_point) or not np.ptp(set_point)
        return float(is_drawn and on_sign > max(_ACTS, likeness(u, set_point[window])))
    if is_stepped(u) or likeness(np.diff(u), np.diff(error)) < _ACTS:
        return 0.0
    terms, moves = np.column_stack([np.ones(len(u) - 2), error[2:], error[1:-1], error[:-2]]), np.diff(u)[1:]
    return -float(np.log(unexplained(moves, terms).std() / (moves.std() + 1e-100) + 0.01))


def likeness(a: Array, b: Array) -> float:
    """The size of their correlation."""
    return abs(float(np.mean(standardized(a) * standardized(b))))


def block_means(values: Array, stride: int) -> Array:
    return values[: len(values) // stride * stride].reshape(-1, stride).mean(axis=1)


def standardized(values: Array) -> Array:
    """With mean 0 and spread 1, or all zeros if the values are constant."""
    if values.min() == values.max():
        return np.zeros_like(values)
    scaled = values / np.abs(values).max()  # Squares of the raw values might overflow.
    return (scaled - scaled.mean()) / scaled.std()


def _round_first_move(set_point: Array) -> slice:
    start = max(int(np.argmax(set_point != set_point[0])) - 100, 0)
    return slice(start, start + MOST_SAMPLES)


def _roughness(values: Array) -> float:
    return float(np.sqrt(np.abs(np.diff(values, 2))).mean())


def _explained_shares(causes: Array, effects: Array) -> Array:
    lags = min(_LAGS, effects.shape[1] // 5)
    pasts = np.array([past(standardized(u), lags) for u in causes])
    grams = pasts @ pasts.swapaxes(1, 2)
    ridge = 1e-9 * effects.shape[1] * np.eye(lags)
    shares = np.zeros((len(causes), len(effects)))
    for index, y in enumerate(map(standardized, effects)):
        own = np.linalg.qr(np.vstack([np.ones(len(y) - lags), past(y, lags)]).T)[0]
        unexplained = y[lags:] - own @ (own.T @ y[lags:])
        overlaps, products = pasts @ own, (pasts @ unexplained)[..., None]
        weights = np.linalg.solve(grams - overlaps @ overlaps.swapaxes(1, 2) + ridge, products)
        left = unexplained @ unexplained
        beyond_chance = np.sum(weights * products, axis=(1, 2)) - left * _BY_CHANCE / max(
            len(y), _FEWEST_BLOCKS
        )
        shares[:, index] = np.maximum(beyond_chance, 0) / (left + _FLOOR * len(y))
    return shares
