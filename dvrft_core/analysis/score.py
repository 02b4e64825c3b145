"""The tuned loop against the reference model: internal stability, and the norms of T_I − T_d."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from scipy import sparse

from dvrft_core.analysis.large import estimated_h2, estimated_hinf, estimated_radius
from dvrft_core.analysis.norms import h2_norm, hinf_norm
from dvrft_core.analysis.swept import swept_norms
from dvrft_core.loop.controller import lone_controller
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel, TransferNetwork, subsystem_blocks
from dvrft_core.loop.wiring import Block, connect, difference, ports
from dvrft_core.transfer import TransferFunction, delay
from dvrft_core.transfer.realise import realise
from dvrft_core.transfer.roots import ON_CIRCLE, SAME_ROOT
from dvrft_core.transfer.spectrum import feedback_loops, is_mostly_delay, spectral_radius, without_ports
from dvrft_core.transfer.statespace import StateSpace, dense, fastest_form
from dvrft_core.transfer.sweep import UnresolvedError

EXACT_NORMS_UP_TO, _DENSE_H2_UP_TO = 450, 1350
EXACT_POLES_UP_TO = 2500
"""Orders up to which the dense methods take seconds at most. Long dead times do not count."""


@dataclass(frozen=True)
class Score:
    """`radius` is the largest modulus of any pole, hidden ones too.

    The norms are None unless it is stable, and where they cannot be trusted.
    """

    radius: float
    h2: float | None = None
    hinf: float | None = None
    exact: bool = True

    @property
    def stable(self) -> bool:
        return is_stable(self.radius)


def is_stable(radius: float) -> bool:
    return radius < 1 - ON_CIRCLE


def largest_pole(system: StateSpace) -> float:
    """Its modulus. Raises UnresolvedError if it cannot be told on which side of the unit circle it lies."""
    return _poles(system.A).radius


def experiment_pole(plant: PlantModel, stabilisers: Mapping[str, TransferFunction]) -> float | None:
    """The modulus of the pole by which an experiment would diverge, if one is found. Integrators may pass."""
    with suppress(UnresolvedError):
        if (radius := largest_pole(connect(stabilised(plant, stabilisers), [], []))) > 1 + SAME_ROOT:
            return radius
    return None


def h2(system: StateSpace) -> float:
    """Of a stable system. Raises UnresolvedError if it cannot be trusted."""
    if (norm := _norms(system, 0.0, with_hinf=False).h2) is None:
        raise UnresolvedError
    return norm


def _poles(A: Any) -> Score:
    if A.shape[0] <= EXACT_POLES_UP_TO:
        return Score(spectral_radius(A))
    radii, exact = [], True
    for loop in feedback_loops(A):
        is_small = loop.shape[0] <= EXACT_POLES_UP_TO or is_mostly_delay(without_ports(loop))
        radii.append(spectral_radius(loop) if is_small else estimated_radius(loop))
        exact &= is_small
    return Score(max(radii), exact=exact)


def _norms(system: StateSpace, radius: float, with_hinf: bool) -> Score:
    """By the first method that suits the system and comes to an answer."""
    with suppress(UnresolvedError):
        if is_mostly_delay(system):
            return Score(radius, *swept_norms(system, with_hinf))
    with suppress(UnresolvedError):
        if system.order <= EXACT_NORMS_UP_TO:
            system = dense(system)
            return Score(radius, h2_norm(system), hinf_norm(system) if with_hinf else None)
        # Sampling a network as a whole fills its matrices, and then the dense method is the quicker.
        is_dense = system.order <= _DENSE_H2_UP_TO and not sparse.issparse(fastest_form(system.A))
        energy = h2_norm(dense(system)) if is_dense else estimated_h2(system)
        return Score(radius, energy, estimated_hinf(system, radius) if with_hinf else None, exact=False)
    return Score(radius, h2_norm(dense(system)) if system.order <= _DENSE_H2_UP_TO else None)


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
        return _norms(system, poles.radius, with_hinf) if poles.stable else poles

    def _poles(self, mismatch: StateSpace) -> Score:
        loop = slice(mismatch.order - self._wanted_order)
        return _poles(mismatch.A[loop, loop])
