"""The tuned loop against the reference model: internal stability, and the norms of T_I − T_d."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from dvrft_core.loop.controller import lone_controller
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel, TransferNetwork, subsystem_blocks
from dvrft_core.lti import TransferFunction, delay
from dvrft_core.lti.norms import Score, largest_pole, norms_of, poles_of
from dvrft_core.lti.realise import realise
from dvrft_core.lti.roots import SAME_ROOT
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.lti.sweep import UnresolvedError
from dvrft_core.lti.wiring import Block, connect, difference, ports


def experiment_pole(plant: PlantModel, stabilisers: Mapping[str, TransferFunction]) -> float | None:
    """The modulus of the pole by which an experiment would diverge, if one is found. Integrators may pass."""
    with suppress(UnresolvedError):
        if (radius := largest_pole(connect(stabilised(plant, stabilisers), [], []))) > 1 + SAME_ROOT:
            return radius
    return None


def open_loop(plant: PlantModel) -> list[Block]:
    """From r and u to y and e: all of the loop but its controllers and links."""
    return plant.blocks + [difference("e", "r", "y", i) for i in plant.nodes]


def stabilised(plant: PlantModel, stabilisers: Mapping[str, TransferFunction]) -> list[Block]:
    """The plant as it is during an experiment."""
    return open_loop(plant) + [lone_controller(i, C) for i, C in stabilisers.items()]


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


class BaseScorer:
    """The blocks that no controller changes: the open loop, and the reference model to hold it against."""

    def __init__(self, plant: PlantModel, reference_model: TransferNetwork) -> None:
        self._references, self._mismatches = ports("r", plant.nodes), ports("mismatch", plant.nodes)
        self._loop = open_loop(plant)
        self._wanted = subsystem_blocks(reference_model.subsystems, u="r", y="wanted")
        self._wanted += [difference("mismatch", "y", "wanted", i) for i in plant.nodes]
        self._wanted_order = sum(block.system.order for block in self._wanted)


class Scorer(BaseScorer):
    """Scores any number of controllers on one plant.

    `radius` and `score` raise UnresolvedError where there is no verdict that can be trusted.
    """

    def mismatch(self, controllers: Iterable[Block], links: Links) -> StateSpace:
        """T_I − T_d. The reference model's states come last."""
        blocks = self._loop + linked(controllers, links) + self._wanted
        return connect(blocks, self._references, self._mismatches)

    def radius(self, controllers: Iterable[Block], links: Links) -> float:
        return self._poles(self.mismatch(controllers, links)).radius

    def score(self, controllers: Iterable[Block], links: Links, with_hinf: bool = True) -> Score:
        system = self.mismatch(controllers, links)
        poles = self._poles(system)
        return norms_of(system, poles.radius, with_hinf) if poles.stable else poles

    def _poles(self, mismatch: StateSpace) -> Score:
        loop = slice(mismatch.order - self._wanted_order)
        return poles_of(mismatch.A[loop, loop])
