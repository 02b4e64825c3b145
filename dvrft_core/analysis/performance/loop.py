"""One plant under one controller, and what is found of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dvrft_core.analysis.performance.steps import StepResponse
from dvrft_core.analysis.scale import Scale
from dvrft_core.arrays import Array
from dvrft_core.loop.closing import linked, open_loop
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel
from dvrft_core.lti import TransferFunction
from dvrft_core.lti.statespace import StateSpace, as_array
from dvrft_core.lti.wiring import Block, connect, ports
from dvrft_core.vrft.problem import NodeProblem


@dataclass(frozen=True)
class Controller:
    """The nodes' problems and gains, the same as `blocks`, and the filters on their set points."""

    problems: Mapping[str, NodeProblem]
    rho: Mapping[str, Array]
    blocks: Mapping[str, Block]
    links: Links
    filters: Mapping[str, TransferFunction]


@dataclass(frozen=True)
class Loop:
    """A stable loop whose largest pole is `radius`."""

    plant: PlantModel
    controller: Controller
    scale: Scale
    radius: float

    @property
    def count(self) -> int:
        return len(self.plant.nodes)

    @property
    def memory(self) -> float:
        """Its longest time constant, in samples."""
        return 1 / (1 - self.radius)

    @cached_property
    def units(self) -> Array:
        """The scale of each input of `system`. Its outputs have the first of these."""
        return np.append(self.scale.of_outputs, self.scale.of_inputs(self.plant))

    @cached_property
    def system(self) -> StateSpace:
        """From every r and every input of the plant to every e and every controller's u, all scaled.

        That is [S, −S·P; K·S, −K·S·P], where P is G and then the disturbances' own paths.
        """
        nodes, count = self.plant.nodes, self.count
        blocks = open_loop(self.plant) + linked(self.controller.blocks.values(), self.controller.links)
        A, B, C, D = connect(
            blocks, ports("r", nodes) + self.plant.inputs, ports("e", nodes) + ports("u", nodes)
        )
        D = D - sparse.diags_array(np.repeat([0.0, 1.0], count), shape=D.shape)  # Less what was added to u.
        times, over = sparse.diags_array(self.units), sparse.diags_array(1 / self.units[: 2 * count])
        return StateSpace(A, B @ times, over @ C, over @ D @ times)

    @property
    def load_columns(self) -> np.ndarray:
        """The place of each disturbance among the inputs of `system`."""
        return self.count + self.plant.load_columns

    def own_loads(self, node: str) -> list[int]:
        """The node's own disturbance or, where the nodes have none of their own, all of them."""
        names = list(self.plant.loads)
        return [names.index(node)] if names == list(self.plant.nodes) else list(range(len(names)))

    def steady_state(self, columns: np.ndarray) -> tuple[Array, Array]:
        """The states and the outputs at which a step in each of these inputs ends."""
        A, B, C, D = self.system
        solver = splu(sparse.csc_array(sparse.eye_array(A.shape[0]) - sparse.csr_array(A)))
        states = solver.solve(as_array(B[:, columns]))
        return states, C @ states + as_array(D[:, columns])

    def steps(
        self, node: str, times: Array, signals: Array, final: Array
    ) -> tuple[StepResponse, StepResponse]:
        """In the user's units, from columns of y and u for the set point, and of y and u for the load."""
        y, u, load = (
            self.scale.y[node],
            self.scale.u[node],
            self.units[self.load_columns[self.own_loads(node)[0]]],
        )
        units = np.array([1, u / y, y / load, u / load])
        signals, final = signals * units, final * units
        return StepResponse(times, signals[:, 0], signals[:, 1], final[0]), StepResponse(
            times, signals[:, 2], signals[:, 3], final[2]
        )

    def propagation(self, loads: Sequence[int], peaks: Array) -> dict[str, Array]:
        """By disturbance and in the user's units, from the peaks of the outputs of `system` for each."""
        peaks = peaks * self.units[: 2 * self.count, None] / self.units[self.load_columns[list(loads)]]
        names = list(self.plant.loads)
        return {names[k]: own.reshape(2, -1) for k, own in zip(loads, peaks.T, strict=True)}


class NodeResponses(NamedTuple):
    """`frequencies` and `S` give the sensitivity at a node's input. `steps` are of its set point and load."""

    frequencies: Array
    S: np.ndarray
    steps: Sequence[StepResponse]


@dataclass(frozen=True)
class Findings:
    """The IAE are in samples. `propagation` has, for a disturbance, rows of every node's peak error and u."""

    max_sensitivity: float | None = None
    setpoint_iae: float | None = None
    load_iae: float | None = None
    nodes: dict[str, NodeResponses] = field(default_factory=dict)
    propagation: dict[str, Array] = field(default_factory=dict)
