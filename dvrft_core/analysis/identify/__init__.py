"""A model of the network from its records. It judges a controller, and never feeds the gains."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dvrft_core.analysis.identify.node import NodeModel
from dvrft_core.arrays import Array
from dvrft_core.loop.plant import Subsystems

POOR_FIT = 0.4


@dataclass(frozen=True)
class Identified:
    """`rivals` explain the records about as well as `model`; a verdict stands only if they share it.

    `fits` has each node's 1 − ‖error‖/‖y − drift‖ on held-out samples. It is at most 0 for a node whose y
    does not answer to its u, or does so largely within the same sample, which these models cannot do.
    """

    model: Subsystems
    rivals: Sequence[Subsystems]
    fits: dict[str, float]
    nodes: dict[str, NodeModel]


def identify(
    u: Mapping[str, Array],
    y: Mapping[str, Array],
    graph: Mapping[str, Sequence[str]],
    d: Mapping[str, Array] | None = None,
) -> Identified:
    """`d` has the measured disturbances, each under "NODE:K"."""
    record = {"u": dict(u), "y": dict(y), "d": dict(d or {})}
    nodes = {i: NodeModel(i, graph, record) for i in graph}
    variants = zip(*(node.subsystems() for node in nodes.values()), strict=True)
    model, *rivals = (dict(zip(graph, rows, strict=True)) for rows in variants)
    return Identified(model, rivals, {i: node.held_out_fit() for i, node in nodes.items()}, nodes)
