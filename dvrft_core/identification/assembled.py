"""A network's model put together from one for each node."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from dvrft_core.arrays import Array, Signals
from dvrft_core.identification.data import despiked
from dvrft_core.identification.node import Fault, NodeModel
from dvrft_core.loop.plant import PlantModel, Subsystem, Subsystems, TransferNetwork
from dvrft_core.lti import delay
from dvrft_core.lti.simulation import simulate


class AssembledModel:
    """`subsystems` has the best model and then its rivals. A fault under "" is the whole network's."""

    def __init__(self, nodes: Mapping[str, NodeModel]) -> None:
        self.nodes = nodes
        variants = zip(*(node.subsystems() for node in nodes.values()), strict=True)
        self.subsystems: list[Subsystems] = [dict(zip(nodes, rows, strict=True)) for rows in variants]
        self.variations = {i: node.variation for i, node in nodes.items() if node.variation}
        best = self.subsystems[0]
        for extreme in (max, min) if self.variations else ():
            varied = {
                i: replace(best[i], G=found.G * extreme(found.gains)) for i, found in self.variations.items()
            }
            self.subsystems.append({**best, **varied})
        self.held_out_from = {i: node.held_out_from for i, node in nodes.items()}
        self.faults: dict[str, Fault] = {i: node.fault for i, node in nodes.items() if node.fault}
        self.fits = {i: node.held_out_fit() for i, node in nodes.items()}

    @cached_property
    def plants(self) -> list[PlantModel]:
        return [TransferNetwork(subsystems) for subsystems in self.subsystems]

    @cached_property
    def noise(self) -> dict[str, float]:
        return {i: node.noise() for i, node in self.nodes.items()}

    @property
    def size(self) -> int:
        """How many parameters the plant has."""
        return sum(node.size for node in self.nodes.values())

    @property
    def may_fail_together(self) -> bool:
        """By a loop through W; or by an integrator that the nodes share, of which each has its own copy."""
        is_looped = any(part.W for part in self.subsystems[0].values())
        return is_looped or sum(node.may_integrate for node in self.nodes.values()) > 1

    def outputs(self, record: Signals) -> dict[str, Array]:
        return {i: node.output(record) for i, node in self.nodes.items()}

    def fits_on(self, record: Signals) -> dict[str, float]:
        return {i: node.fit_on(record) for i, node in self.nodes.items()}

    def local_errors(self, record: Signals) -> Array:
        """y less each node's own simulation, which hears its neighbours' measured outputs."""
        return np.array([despiked(record["y"][i]) - y for i, y in self.outputs(record).items()])

    def errors(self, record: Signals) -> Array:
        """y less a simulation of the whole, which is (I − W)⁻¹ times the local errors."""
        couplings = {i: Subsystem(delay(1), part.W, {}) for i, part in self.subsystems[0].items()}
        local = np.pad(self.local_errors(record).T, ((0, 1), (0, 0)))
        return simulate(TransferNetwork(couplings).system, local)[1:].T
