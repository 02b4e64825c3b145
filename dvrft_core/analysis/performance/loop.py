"""One plant under one controller, and what is found of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dvrft_core.analysis.performance.steps import Step
from dvrft_core.analysis.score import linked, open_loop
from dvrft_core.arrays import Array
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel
from dvrft_core.loop.wiring import Block, connect, ports
from dvrft_core.transfer import TransferFunction
from dvrft_core.transfer.statespace import StateSpace, as_array
from dvrft_core.tuning.problem import NodeProblem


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
    """A stable loop whose largest pole is `radius`. `spreads` has those of every y, and then of every u."""

    plant: PlantModel
    controller: Controller
    spreads: Array
    radius: float

    @property
    def memory(self) -> float:
        """Its longest time constant, in samples."""
        return 1 / (1 - self.radius)

    @cached_property
    def system(self) -> StateSpace:
        """[S, −S·G; K·S, S_u]: from every set point and load to every error and plant input, over spreads."""
        nodes = list(self.plant)
        blocks = open_loop(self.plant) + linked(self.controller.blocks.values(), self.controller.links)
        inputs = ports("u", nodes)
        A, B, C, D = connect(blocks, ports("r", nodes) + inputs, ports("e", nodes) + inputs)
        times, over = sparse.diags_array(self.spreads), sparse.diags_array(1 / self.spreads)
        return StateSpace(A, B @ times, over @ C, over @ D @ times)

    def steady_state(self, columns: np.ndarray) -> tuple[Array, Array]:
        """The states and the outputs at which a step in each of these inputs ends."""
        A, B, C, D = self.system
        solver = splu(sparse.csc_array(sparse.eye_array(A.shape[0]) - sparse.csr_array(A)))
        states = solver.solve(as_array(B[:, columns]))
        return states, C @ states + as_array(D[:, columns])

    def steps(self, node: str, times: Array, signals: Array, final: Array) -> tuple[Step, Step]:
        """In the user's units, from columns of y and u for the set point, and of y and u for the load."""
        place = list(self.plant).index(node)
        gain = self.spreads[place] / self.spreads[len(self.plant) + place]
        y, u, y_load, u_load = signals.T
        return Step(times, y, u / gain, final[0]), Step(times, y_load * gain, u_load, final[2] * gain)


class Responses(NamedTuple):
    """`frequencies` and `S` give the sensitivity at a node's input. `steps` are of its set point and load."""

    frequencies: Array
    S: np.ndarray
    steps: Sequence[Step]


@dataclass(frozen=True)
class Findings:
    """The IAE are in samples."""

    max_sensitivity: float | None = None
    setpoint_iae: float | None = None
    load_iae: float | None = None
    nodes: dict[str, Responses] = field(default_factory=dict)
