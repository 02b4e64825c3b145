"""A cautious reference model that node i chooses alone, so that no record leaves it but over its links."""

from typing import NamedTuple

import numpy as np

from dvrft_core.design.traits import FREQUENCIES, time_scales
from dvrft_core.identification.node import NodeModel
from dvrft_core.identification.selection import FirstOrder
from dvrft_core.identification.sources import Sources
from dvrft_core.vrft.data import NodeData
from dvrft_core.vrft.problem import NodeProblem
from dvrft_core.vrft.signals import Signal
from dvrft_core.vrft.virtual import Exchange, swap

_NOTABLE_SHARE = 0.2
"""Of the node's own effect. A weaker neighbour should not set its speed."""


class ReferenceShape(NamedTuple):
    """In samples. The dead time is a share of the response time, and the mean delay is exp(−lead) of it."""

    response_time: float
    dead_share: float
    lead: float


def cautious_model(node: NodeProblem, data: NodeData, exchange: Exchange) -> ReferenceShape:
    """Well slower than the dead times of what acts on y_i and, if neighbours do, than their lags too.

    A node cannot see a zero that arises between nodes, but such a zero is seldom slower than those lags.
    """
    i, record = node.name, {}
    for topic, own in (("u", data.u), ("y", data.y)):
        heard = swap(exchange, topic, dict.fromkeys(node.outgoing, Signal.of(i, own)), node.incoming)
        record[topic] = {i: own} | {j: signal.samples(len(own)) for j, signal in heard.items()}
    record["d"] = {f"{i}:{k}": d for k, d in enumerate(data.disturbances)}
    sources = Sources(i, {i: list(node.incoming)}, record)
    row = NodeModel(sources, FirstOrder.of(sources)).best_subsystem()

    paths = [(row.G, data.u), *((f, record["u"][j]) for j, f in row.cross.items())]
    paths += [(f, record["y"][j]) for j, f in row.W.items()]
    effects = np.transpose([f(np.exp(1j * FREQUENCIES)) * (x.std() or 1.0) for f, x in paths])
    sizes = abs(effects[np.searchsorted(FREQUENCIES, min(10 / len(data.u), np.pi))])
    dead_times, lags = time_scales(effects[:, sizes >= _NOTABLE_SHARE * sizes[0]])

    longest = len(data.u) / 10
    dead_time, lag = min(dead_times[0], longest), min(lags.max(), longest)
    response_time = max(4 * min(dead_times.max(), longest), (2 if len(lags) > 1 else 0.5) * lag)
    # Without a lead, the loop round a plant that integrates would have no integral gain of either sign.
    return ReferenceShape(
        float(response_time), float(dead_time / response_time), float(lags[0] > len(data.u))
    )
