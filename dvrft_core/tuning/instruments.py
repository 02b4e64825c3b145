"""Stand-ins for the noise-free outputs, from which instruments are built."""

from collections.abc import Sequence

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.transfer import TransferFunction, delay
from dvrft_core.transfer.filtering import apply, recurse, shifted
from dvrft_core.tuning.signals import Signal

_MAX_COLUMNS = 80


class InputSpace:
    """The signals that the known inputs can explain: their recent samples and their slow averages."""

    def __init__(self, inputs: Sequence[Array], from_rest: bool) -> None:
        length = len(inputs[0])
        budget = min(length // 3, max(_MAX_COLUMNS, 6 * len(inputs)))
        drivers = np.array([*inputs] if from_rest else [*inputs, np.ones(length)]).T
        levels = max(2, budget // drivers.shape[1])
        columns = np.hstack([_view(drivers, view) for view in _views(length)[:levels]])
        self._basis = _nested_basis(columns)

    def project(self, x: Array) -> tuple[Array, int]:
        """The part of x that the inputs explain, and how many columns Akaike's criterion spent on it."""
        weights = self._basis.T @ x
        unexplained = np.maximum(x @ x - np.cumsum(weights**2), 1e-14 * (x @ x) + 1e-300)
        used = 1 + int(np.argmin(len(x) * np.log(unexplained) + 2.5 * np.arange(len(weights))))
        return self._basis[:, :used] @ weights[:used], used


def _views(length: int) -> list[tuple[int, float]]:
    """(lag, time constant) of each view of an input, the most useful first."""
    coarse = [(1, tau) for tau in 1.5 * 5.0 ** np.arange(5) if tau < length / 4]
    fine = [(1, tau) for tau in 3.4 * 5.0 ** np.arange(5) if tau < length / 4]
    lags = [(lag, 0.0) for lag in range(_MAX_COLUMNS)]
    return [lags[1], *coarse, lags[2], lags[0], lags[3], *fine, *lags[4:]]


def _view(drivers: Array, view: tuple[int, float]) -> Array:
    lag, time_constant = view
    late = shifted(drivers, lag)
    return recurse(np.array([1.0, -np.exp(-1 / time_constant)]), late) if time_constant else late


def _nested_basis(columns: Array) -> Array:
    """Orthonormal columns in the given order, less those that add nothing new."""
    basis, triangle = np.linalg.qr(columns)
    new = abs(np.diag(triangle)) > 1e-8 * np.linalg.norm(triangle, axis=0)
    return basis if new.all() or not new.any() else basis @ np.linalg.qr(triangle[:, new])[0]


def implied_output(name: str, regressors: Sequence[Signal], rho: Array, u: Array, fallback: Array) -> Array:
    """The y_i for which û_i(ρ) = u, given the neighbours' signals: the plant that ρ is ideal for, simulated."""
    predictor = Signal.sum(
        TransferFunction(float(gain)) @ signal for gain, signal in zip(rho, regressors, strict=True)
    )
    own = next((term.filter for term in predictor.terms if term.source == name), None)
    if own is None:
        return fallback
    output = _simulate(1 / own, u)
    for term in predictor.terms:
        if term.source != name:
            output -= _simulate(term.filter / own, term.samples)
    return output


def _simulate(function: TransferFunction, x: Array) -> Array:
    """An instrument need only resemble the output, so unstable poles are mirrored and look-ahead dropped."""
    poles = tuple(pole if abs(pole) <= 1 else 1 / pole.conjugate() for pole in function.poles)
    tame = TransferFunction(function.gain, function.zeros, poles) * delay(max(0, -function.relative_degree))
    return apply(tame, x)
