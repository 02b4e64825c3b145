"""A plant and its controllers as the blocks of one loop, which `connect` joins between any of its signals."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from dvrft_core.loop.controller import lone_controller
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel
from dvrft_core.lti import TransferFunction, delay
from dvrft_core.lti.norms import largest_pole
from dvrft_core.lti.realise import realise
from dvrft_core.lti.roots import SAME_ROOT
from dvrft_core.lti.sweep import UnresolvedError
from dvrft_core.lti.wiring import Block, connect, difference


def open_loop(plant: PlantModel) -> list[Block]:
    """From r and u to y and e: all of the loop but its controllers and links."""
    return plant.blocks + [difference("e", "r", "y", i) for i in plant.nodes]


def linked(controllers: Iterable[Block], links: Links) -> list[Block]:
    """The nodes' controllers, with a block for each delayed link between them."""
    blocks = []
    for controller in controllers:
        inputs = list(controller.inputs)
        for index, port in enumerate(inputs):
            if port.to and (lag := links[port.node, port.to].delay):
                inputs[index] = port._replace(kind="late " + port.kind)
                blocks.append(Block(realise([[delay(lag)]]), [port], [inputs[index]]))
        blocks.append(controller if inputs == controller.inputs else replace(controller, inputs=inputs))
    return blocks


def stabilised(plant: PlantModel, stabilisers: Mapping[str, TransferFunction]) -> list[Block]:
    """The plant as it is during an experiment."""
    return open_loop(plant) + [lone_controller(i, C) for i, C in stabilisers.items()]


def experiment_pole(plant: PlantModel, stabilisers: Mapping[str, TransferFunction]) -> float | None:
    """The modulus of the pole by which an experiment would diverge, if one is found. Integrators may pass."""
    with suppress(UnresolvedError):
        if (radius := largest_pole(connect(stabilised(plant, stabilisers), [], []))) > 1 + SAME_ROOT:
            return radius
    return None
