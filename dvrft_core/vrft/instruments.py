"""Stand-ins for the noise-free outputs, from which instruments are built."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import qr

from dvrft_core.arrays import Array
from dvrft_core.lti import TransferFunction, delay
from dvrft_core.lti.filtering import apply, convolve, recurse, shifted
from dvrft_core.vrft.autoregression import whitening_filter
from dvrft_core.vrft.diagnostics import twins
from dvrft_core.vrft.experiment import VirtualExperiment
from dvrft_core.vrft.feedback import shows_feedback
from dvrft_core.vrft.signals import Signal, records_of
from dvrft_core.vrft.virtual import Exchange, swap, virtual_regressors
from dvrft_core.warning import RunWarning, warning

_MAX_COLUMNS = 80
"""More would begin to fit the noise, and bring back the bias."""


@dataclass(frozen=True)
class Instruments:
    """The regressors and the input without this record's noise, as fitted with so many columns."""

    regressors: list[Signal]
    u: Array
    columns: int
    warnings: tuple[RunWarning, ...] = ()


def find_instruments(experiment: VirtualExperiment, exchange: Exchange) -> Instruments:
    """From a repeated experiment; or else from what drove this node and those that it hears."""
    node, data, regressors = experiment.node, experiment.data, experiment.regressors
    if data.repeated_y is not None:
        repeated = virtual_regressors(node, data.u, data.repeated_y, exchange)
        return Instruments(repeated, data.u, len(regressors))

    # In closed loop u carries the noise, and only the outside excitation is free of it.
    own = data.u if data.excitation is None else data.excitation
    heard = swap(exchange, "u", dict.fromkeys(node.outgoing, Signal.of(node.name, own)), node.incoming)
    others = {j: signal.samples(len(own)) for j, signal in heard.items()}
    records = records_of(regressors) | ({} if np.array_equal(own, data.u) else {"": data.u})
    inputs = (own, *others.values(), *data.disturbances)
    whitens = node.settings.whiten_instruments
    projections = _projections(_hashable(inputs), _hashable(records.values()), data.from_rest, whitens)
    explained = dict(zip(records, projections, strict=True))

    warnings = []
    if same := twins(own, others):
        warnings.append(warning("poor excitation: same input", others=", ".join(same)))
    if data.excitation is None and shows_feedback(data.u, data.y):
        warnings.append(warning("closed-loop data"))
    return Instruments(
        regressors=[signal.with_samples(lambda term: explained[term.source][0]) for signal in regressors],
        u=explained[""][0] if "" in explained else data.u,
        columns=max(explained[node.name][1], len(regressors)),
        warnings=tuple(warnings),
    )


def explained_parts(
    inputs: Sequence[Array], records: Sequence[Array], from_rest: bool, whitens: bool
) -> list[tuple[Array, int]]:
    """Of each record, the part that the inputs explain, and how many columns that took.

    A plain fit is spent on the slow drift of an integrating network. If it `whitens`, it is made again
    through the filter that whitens the first record's residual, and is then as good at any frequency.
    """
    space = InputSpace(inputs, from_rest)
    project = space.project
    if whitens:
        a = whitening_filter(records[0] - project(records[0])[0], max_order=6, floor=1e-6)

        def from_start(x: Array) -> Array:
            return x if from_rest else x - x[0]

        space = InputSpace([convolve(a, from_start(x)) for x in inputs], from_rest)

        def project(x: Array) -> tuple[Array, int]:
            part, columns = space.project(convolve(a, from_start(x)))
            return recurse(a, part) + x - from_start(x), columns

    return [(x, 1) if any(np.array_equal(x, u) for u in inputs) else project(x) for x in records]


@lru_cache(maxsize=2)
def _projections(
    inputs: tuple[bytes, ...], records: tuple[bytes, ...], from_rest: bool, whitens: bool
) -> list[tuple[Array, int]]:
    """They do not depend on T or the class, so a design's rounds share them, with links and without."""
    return explained_parts([*map(np.frombuffer, inputs)], [*map(np.frombuffer, records)], from_rest, whitens)


def _hashable(signals: Iterable[Array]) -> tuple[bytes, ...]:
    return tuple(np.asarray(x, float).tobytes() for x in signals)


class InputSpace:
    """The signals that the known inputs can explain: their recent samples and their slow averages."""

    def __init__(self, inputs: Sequence[Array], from_rest: bool) -> None:
        length = len(inputs[0])
        budget = min(length // 3, max(_MAX_COLUMNS, 6 * len(inputs)))
        drivers = np.array([*inputs] if from_rest else [*inputs, np.ones(length)]).T
        levels = max(2, budget // drivers.shape[1])
        columns = np.vstack([_view(drivers, view).T for view in _views(length)[:levels]]).T
        self._basis = _nested_basis(columns[:, :length])  # A hub's short record may have fewer rows.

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
    basis, triangle = qr(columns, overwrite_a=True, mode="economic", check_finite=False)
    new = abs(np.diag(triangle)) > 1e-8 * np.linalg.norm(triangle, axis=0)
    return basis if new.all() or not new.any() else basis @ np.linalg.qr(triangle[:, new])[0]


def implied_output(name: str, regressors: Sequence[Signal], rho: Array, u: Array) -> Array:
    """The y_i that makes û_i(ρ) = u, given the neighbours: that of the plant that ρ is ideal for."""
    predictor = Signal.sum(
        TransferFunction(float(gain)) @ signal for gain, signal in zip(rho, regressors, strict=True)
    )
    own = next((term.filter for term in predictor.terms if term.source == name), None)
    if own is None:
        return np.zeros_like(u)
    output = _simulate(1 / own, u)
    for term in predictor.terms:
        if term.source != name:
            output -= _simulate(term.filter / own, term.samples)
    return output


def _simulate(function: TransferFunction, x: Array) -> Array:
    """An instrument need only resemble the output, so unstable poles are mirrored and look-ahead dropped."""
    return apply(function.mirrored() * delay(max(0, -function.relative_degree)), x)
