"""The order in which signals can be computed within one sample, across all processes."""

from collections import defaultdict
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from dvrft_core.errors import InputError
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel
from dvrft_core.lti.wiring import Block, Port

Stages = tuple[tuple[Port, ...], ...]
"""Signals in groups. Each depends at once only on signals of earlier groups."""


def schedule(
    plant: PlantModel | None,
    controllers: Mapping[str, Block],
    links: Links,
    whole_messages: bool = False,
) -> dict[str | None, Stages]:
    """For each node, and under None for the plant, the stages of the signals that it sends or receives.

    A plant that is not given is taken to have no direct feedthrough. With `whole_messages`, all that a link
    carries is sent in one stage.
    """
    names = list(controllers)
    needs: dict[Port, list[Port]] = {Port("y", name): [] for name in names}
    if plant is not None:
        for row, column in zip(*plant.system.D[:, : len(names)].nonzero(), strict=True):
            needs[Port("y", names[row])].append(Port("u", names[column]))
    for name, block in controllers.items():
        for output, gains in zip(block.outputs, block.system.D, strict=True):
            direct = (block.inputs[column] for column in np.flatnonzero(gains).tolist())
            needs[output] = [
                Port("y", name) if port.kind == "e" else port
                for port in direct
                if port.kind == "e" or not links[port.node, port.to].delay
            ]
    for p in (port for port in needs if port.kind == "p" and whole_messages):
        o = p._replace(kind="o")
        needs[o] = needs[p] = needs[o] + needs[p]
    order = TopologicalSorter(needs)
    try:
        order.prepare()
    except CycleError as error:
        cycle = " → ".join(map(str, error.args[1]))
        raise InputError(
            f"direct feedthrough round the cycle {cycle} cannot be stepped by separate processes; give one "
            "transfer function or link on it a delay of one sample"
        ) from None

    stages: dict[str | None, list[tuple[Port, ...]]] = defaultdict(list)
    while ready := order.get_ready():
        shares = defaultdict(list)
        for port in ready:
            for process in (port.node, port.to or None):
                shares[process].append(port)
        for process, share in shares.items():
            stages[process].append(tuple(share))
        order.done(*ready)
    return {process: tuple(own) for process, own in stages.items()}
