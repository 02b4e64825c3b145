"""How an output responds to its input, roughly: enough to choose a sample time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.drafting.features import MOST_SAMPLES, block_means, standardized
from dvrft_core.least_squares import unexplained

# A dead time is kept if it cuts the squared error to this share.
_BETTER = 0.8
# A floor on the error, relative to the variance of y; without it, any term improves a noise-free fit.
_NEGLIGIBLE = 1e-5
# A log is decimated once a loop's time scale spans this many rows, and then keeps this many samples in it.
_FAR_FASTER, _SAMPLES_IN_TIME_SCALE = 50, 12
_FEWEST_SAMPLES_LEFT = 200


@dataclass(frozen=True)
class LagAndDeadTime:
    """In samples. The dead time also stands for any lesser lags."""

    time_constant: float
    dead_time: float = 0.0

    def time_scale(self, samples: int) -> float:
        """About the time constant of the fastest closed loop that is worth asking for.

        A lag that outlasts the log, as an integrator's does, leaves that unknown, which counts as 0.
        """
        return max(self.dead_time, self.time_constant / 10) if self.time_constant < samples / 2 else 0.0


def decimation_for(responses: Iterable[LagAndDeadTime], rows: int) -> int:
    """The largest of 1, 2, 5, 10, ... that leaves the fastest loop well sampled.

    No more of the responses are taken than it needs, since each costs a fit.
    """
    most, responses = rows / _FEWEST_SAMPLES_LEFT, iter(responses)
    while most >= 2 and (response := next(responses, None)):
        scale = response.time_scale(rows)
        most = min(most, scale / _SAMPLES_IN_TIME_SCALE) if scale >= _FAR_FASTER else 1
    factors = (digit * 10**power for power in range(8) for digit in (1, 2, 5))
    return max((n for n in factors if n <= most), default=1)


def response_in_rows(u: Array, others: list[Array], y: Array) -> LagAndDeadTime:
    """A long log is fitted in block means, and again in shorter blocks if those prove too coarse."""
    stride = -(-len(y) // MOST_SAMPLES)
    first_move = int(np.argmax(u != u[0]))
    while True:
        start = min(max(first_move - 100 * stride, 0), max(len(y) - MOST_SAMPLES * stride, 0))
        own, output, *rest = (block_means(x[start:], stride)[:MOST_SAMPLES] for x in (u, y, *others))
        response = fit_response(own, rest, output)
        # A lag that outlasts the whole log would seem to end with any shorter stretch of it.
        if stride == 1 or not 0 < response.time_scale(len(y) // stride) < 4:
            return LagAndDeadTime(stride * response.time_constant, stride * response.dead_time)
        stride = max(stride // 8, 1)


def share_unexplained(causes: list[Array], outputs: list[Array]) -> Array:
    """The share of each output that no drift and no lags of these causes explain, a little overstated."""
    stride = -(-len(outputs[0]) // MOST_SAMPLES)
    targets = np.transpose([standardized(block_means(y, stride)) for y in outputs])
    time, lags = np.arange(len(targets)), np.geomspace(1, len(targets) / 4, 6)
    columns = [np.ones(len(time)), time / len(time), *(np.exp(-time / tau) for tau in lags)]
    for x in causes:
        x = standardized(block_means(x, stride))
        columns += [x := _lag(x, tau) for tau in lags]
    return _misfit(columns, targets) * len(time) / max(len(time) - len(columns), 1) + 100 * _NEGLIGIBLE


def fit_response(u: Array, others: list[Array], y: Array) -> LagAndDeadTime:
    """The lag that fits y best, with a dead time if that fits clearly better.

    `others` are the other inputs that may move y.
    """
    from scipy.optimize import minimize

    tau = _time_constant([u, *others], y)
    u, y = standardized(u), standardized(y)
    time = np.arange(len(y))
    # Project out all but u's effect: an offset, a drift, a start that is not at rest, and the other inputs.
    rest = [np.ones(len(y)), time / len(y), np.exp(-time / tau), np.exp(-2 * time / tau)]
    for other in map(standardized, others):
        rest += [other := _lag(other, tau * share) for share in (0.1, 0.2, 0.4, 0.8)]
    basis = np.linalg.qr(np.column_stack(rest))[0]
    y = y - basis @ (basis.T @ y)

    def misfit(lag: float, dead_time: float = 0.0) -> float:
        x = _lag(np.interp(time - 1 - abs(dead_time), time, u), abs(lag))
        x -= basis @ (basis.T @ x)
        return float(y @ y - (x @ y) ** 2 / max(float(x @ x), 1e-12) + _NEGLIGIBLE * len(y))

    def refined(*start: float) -> tuple[float, list[float]]:
        simplex = start + np.vstack([np.zeros(len(start)), 0.3 * np.diag(np.maximum(start, 1))])
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf}
        found = minimize(lambda x: misfit(*x), start, method="Nelder-Mead", options=options)
        return float(found.fun), [abs(float(x)) for x in found.x]

    delays = np.append(0, np.unique(np.geomspace(1, len(y) / 4, 30).round())).tolist()
    starts = [(lag, delay) for lag in (tau / 8, tau / 3, tau) for delay in delays]
    one_lag, _ = refined(tau)
    delayed, (lag, delay) = refined(*min(starts, key=lambda start: misfit(*start)))
    return LagAndDeadTime(lag, delay) if delayed < _BETTER * one_lag else LagAndDeadTime(tau)


def _time_constant(inputs: list[Array], y: Array) -> float:
    """Of the first-order lag whose simulated response fits y best.

    A one-step predictor would be cheaper, but noise on y shortens its estimate many times over.
    """
    from scipy.signal import lfilter

    inputs, y = [standardized(u) for u in inputs], standardized(y)

    def misfit(tau: float) -> float:
        pole = np.exp(-1 / tau)
        responses = [lfilter([0, 1 - pole], [1, -pole], u) for u in inputs]
        return float(_misfit([np.ones(len(y)), np.exp(-np.arange(len(y)) / tau), *responses], y))

    return float(f"{min(np.geomspace(0.3, len(y), 80), key=misfit):.2g}")


def _misfit(regressors: list[Array], targets: Array) -> Array:
    return np.mean(unexplained(targets, np.column_stack(regressors)) ** 2, axis=0)


def _lag(x: Array, tau: float) -> Array:
    """From rest at the first value, and with no delay of its own."""
    from scipy.signal import lfilter

    pole = np.exp(-1 / max(tau, 1e-2))
    return lfilter([1 - pole], [1, -pole], x - x[0])
