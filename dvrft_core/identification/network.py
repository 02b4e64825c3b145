"""The choice between a model assembled from the nodes' and one of the whole network.

A model for each node is sparse and holds any dead time. But where nodes are tightly coupled, good local fits
can close into a wrong network, or an unstable one. So the assembly is simulated against the record, and must
do better there than a model of the whole.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dvrft_core.arrays import Array, Signals
from dvrft_core.identification.assembled import AssembledModel
from dvrft_core.identification.data import best_stretch, dithered
from dvrft_core.identification.fitting import ModelFit
from dvrft_core.identification.node import NodeModel
from dvrft_core.identification.noise import colour_of
from dvrft_core.identification.scan import lagged, lags_up_to
from dvrft_core.identification.selection import FirstOrder
from dvrft_core.identification.sources import APART, Sources
from dvrft_core.identification.whole import WholeModel
from dvrft_core.least_squares import column_norms, projected_out

Estimate = AssembledModel | WholeModel
"""Its `plants` are the best model, then rivals that explain the records about as well. A verdict stands only
if they share it. `fits` has each node's 1 − ‖error‖/‖y − drift‖ on held-out samples.
"""

POOR_FIT = 0.4
"""A model that explains less of its held-out output is not trusted to judge."""
# The work on a model of the whole grows as the fourth power of the nodes.
_MOST_NODES, _STATES_PER_NODE, _SAMPLES_PER_STATE = 20, 8, 20
# A simulation has diverged when it misses y by this many times its spread.
_DIVERGED = 30
# The frequencies at which each input must have a millionth of its greatest power. One sinusoid has about 15.
_RICH = 60


class _Score(NamedTuple):
    """`cost` is Schwarz's criterion."""

    cost: float
    is_white: bool


def identify(record: Signals, graph: Mapping[str, Sequence[str]]) -> Estimate:
    """The record's "d" has the measured disturbances, if any, each under "NODE:K"."""
    sources = {i: Sources(i, graph, record) for i in graph}
    first_orders = {i: FirstOrder.of(heard) for i, heard in sources.items()}
    if len(graph) == 1:
        return AssembledModel({i: NodeModel(sources[i], first_orders[i]) for i in graph})
    stretch = best_stretch(np.array([record["u"][i] for i in graph]))
    used = {kind: {i: x[stretch] for i, x in signals.items()} for kind, signals in record.items()}
    y = np.array([used["y"][i] for i in graph])

    # Nodes that need more than first order, and hear only part of the network, are slow to fit.
    # That is spared where the whole leaves nothing to explain.
    first_fits = {i: own.fit for i, own in first_orders.items()}
    is_slow = any(fit.colour and not sources[i].is_closed for i, fit in first_fits.items())
    whole = _whole(record, sources, first_fits, math.inf) if is_slow else None
    if whole and whole.is_exact and _score(whole.errors(used), y, whole.size).cost < _cost(first_fits, y):
        return whole

    assembled = AssembledModel({i: NodeModel(sources[i], first_orders[i]) for i in graph})
    if all(heard.is_closed for heard in sources.values()) and not assembled.may_fail_together:
        return assembled
    cost, is_white = _score(assembled.errors(used), y, assembled.size)
    if not is_slow:  # Against white errors, only a model about as small could win.
        whole = _whole(record, sources, first_fits, 2 * assembled.size if is_white else math.inf)
    if cost == math.inf and _may_stabilise(used["u"]):  # An unstable network can only be predicted.
        cost = _score(assembled.local_errors(used), y, assembled.size).cost
    if cost == math.inf and not whole:
        assembled.faults[""] = "assembly"
    if not whole or cost < _score(whole.errors(used), y, whole.size).cost:
        return assembled
    whole.variations, whole.faults = assembled.variations, assembled.faults
    return whole


def _whole(
    record: Signals, sources: Mapping[str, Sources], fits: Mapping[str, ModelFit], most_parameters: float
) -> WholeModel | None:
    """None if it cannot have a state for each node, without which its inputs cannot steer every output."""
    count, samples = len(fits), min(fit.data.samples for fit in fits.values())
    most_states = min(most_parameters / (2 * count), _STATES_PER_NODE * count, samples / _SAMPLES_PER_STATE)
    if count > _MOST_NODES or most_states < count:
        return None
    if not _is_rich(np.array(list(record["u"].values()))) or any(x.has_twin for x in sources.values()):
        return None
    # In a first-order fit, some lag passes for dead time.
    dead_times = {i: fit.structure.entries[0].dead_time for i, fit in fits.items()}
    whole = WholeModel(record, {i: max(int(0.8 * L - 1), 0) for i, L in dead_times.items()}, int(most_states))
    return whole if whole.order >= count else None


def _is_rich(inputs: Array) -> bool:
    """Of what a record leaves open, the nodes' own models can tell. A whole model's rivals cannot."""
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    power = abs(np.fft.rfft(inputs * np.hanning(inputs.shape[1]))) ** 2
    is_broad = np.count_nonzero(power > 1e-6 * power.max(axis=1, keepdims=True), axis=1).min() >= _RICH
    return bool(
        is_broad and np.linalg.svd(inputs.T / column_norms(inputs.T), compute_uv=False).min() > APART / 2
    )


def _may_stabilise(inputs: Mapping[str, Array]) -> bool:
    """A loop that holds an unstable plant moves its u at most samples."""
    return any(np.count_nonzero(np.diff(u)) > 0.6 * len(u) for u in inputs.values())


def _score(errors: Array, y: Array, parameters: int) -> _Score:
    """Slow trends are taken out first, since an assembly does not know its initial state."""
    samples, spreads = y.shape[1], y.std(axis=1, keepdims=True)
    errors, ones = dithered(errors / np.where(spreads, spreads, 1)), np.ones(samples)
    if not abs(errors).max() < _DIVERGED:
        return _Score(math.inf, False)
    trends = np.vstack([ones, np.arange(samples), lagged(ones, lags_up_to(samples))])
    colours, squares = zip(*(colour_of(projected_out(x, trends), ones) for x in errors), strict=True)
    return _Score(samples * float(np.log(squares).sum()) + parameters * math.log(samples), not any(colours))


def _cost(fits: Mapping[str, ModelFit], y: Array) -> float:
    """As `_score`, but each node hears its neighbours' measured outputs."""
    samples = y.shape[1]
    return sum(
        samples * math.log(samples * f.regression.variance) + f.structure.size * f.data.penalty
        for f in fits.values()
    )
