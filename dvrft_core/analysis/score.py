"""The tuned loop against the reference model: internal stability, and the norms of T_I − T_d."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from dvrft_core.analysis.large import estimated_h2, estimated_hinf, estimated_radius
from dvrft_core.analysis.norms import h2_norm, hinf_norm, spectral_radius
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel, plant_blocks
from dvrft_core.loop.wiring import Block, connect, dense, difference, ports
from dvrft_core.transfer import delay
from dvrft_core.transfer.realise import StateSpace, realise
from dvrft_core.transfer.roots import SAME_ROOT

EXACT_NORMS_UP_TO = 450
EXACT_POLES_UP_TO = 2500
"""Orders up to which the dense methods take seconds at most."""


@dataclass(frozen=True)
class Score:
    """`radius` is the largest modulus of any pole, hidden ones too.

    The norms are None unless it is stable.
    """

    radius: float
    h2: float | None = None
    hinf: float | None = None
    exact: bool = True

    @property
    def stable(self) -> bool:
        return is_stable(self.radius)


def is_stable(radius: float) -> bool:
    return radius < 1 - SAME_ROOT


def largest_pole(system: StateSpace) -> float:
    if system.A.shape[0] <= EXACT_POLES_UP_TO:
        return spectral_radius(dense(system).A)
    return estimated_radius(system.A)


def h2(system: StateSpace) -> float:
    return h2_norm(dense(system)) if system.A.shape[0] <= EXACT_NORMS_UP_TO else estimated_h2(system)


def hinf(system: StateSpace, radius: float) -> float:
    return (
        hinf_norm(dense(system)) if system.A.shape[0] <= EXACT_NORMS_UP_TO else estimated_hinf(system, radius)
    )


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


class Scorer:
    """Scores any number of controllers on one plant."""

    def __init__(self, plant: PlantModel, reference_model: PlantModel) -> None:
        self._references, self._mismatches = ports("r", plant), ports("mismatch", plant)
        self._loop = plant_blocks(plant) + [difference("e", "r", "y", i) for i in plant]
        self._wanted = plant_blocks(reference_model, u="r", y="wanted")
        self._wanted += [difference("mismatch", "y", "wanted", i) for i in plant]
        self._wanted_order = sum(len(block.system.A) for block in self._wanted)

    def mismatch(self, controllers: Iterable[Block], links: Links) -> StateSpace:
        """T_I − T_d. The reference model's states come last."""
        blocks = self._loop + linked(controllers, links) + self._wanted
        return connect(blocks, self._references, self._mismatches)

    def radius(self, controllers: Iterable[Block], links: Links) -> float:
        return self._radius(self.mismatch(controllers, links))

    def score(self, controllers: Iterable[Block], links: Links, with_hinf: bool = True) -> Score:
        system = self.mismatch(controllers, links)
        order, radius = system.A.shape[0], self._radius(system)
        if not is_stable(radius):
            return Score(radius, exact=order <= EXACT_POLES_UP_TO + self._wanted_order)
        return Score(
            radius, h2(system), hinf(system, radius) if with_hinf else None, order <= EXACT_NORMS_UP_TO
        )

    def _radius(self, mismatch: StateSpace) -> float:
        loop = slice(mismatch.A.shape[0] - self._wanted_order)
        return largest_pole(mismatch._replace(A=mismatch.A[loop, loop]))
