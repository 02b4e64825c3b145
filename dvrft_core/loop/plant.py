"""A linear model of the network, in either form that it may have."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from dvrft_core.lti import TransferFunction, delay
from dvrft_core.lti.realise import realise
from dvrft_core.lti.response import FrequencyResponse
from dvrft_core.lti.statespace import StateSpace, compact
from dvrft_core.lti.wiring import Block, Port, connect, ports


def input_ports(nodes: tuple[str, ...], loads: Mapping[str, Port]) -> list[Port]:
    """Every u, and then every d."""
    return list(dict.fromkeys([*ports("u", nodes), *loads.values()]))


class PlantModel(ABC):
    """From the nodes' inputs and the disturbances to the nodes' outputs.

    `loads` has the signal that each disturbance adds to: a node's u, or a d of its own.
    """

    nodes: tuple[str, ...]
    loads: dict[str, Port]

    @property
    @abstractmethod
    def blocks(self) -> list[Block]:
        """For `connect`."""

    @property
    @abstractmethod
    def poles(self) -> np.ndarray:
        """Those of its parts, which a grid of frequencies must not miss."""

    @abstractmethod
    def response(self, z: np.ndarray) -> np.ndarray:
        """The matrix from `inputs` to every y, at each of these points of the complex plane."""

    @cached_property
    def inputs(self) -> list[Port]:
        return input_ports(self.nodes, self.loads)

    @cached_property
    def load_columns(self) -> np.ndarray:
        """The place of each disturbance among the `inputs`."""
        place = {port: k for k, port in enumerate(self.inputs)}
        return np.array([place[port] for port in self.loads.values()])

    @cached_property
    def system(self) -> StateSpace:
        """From `inputs` to every y."""
        return connect(self.blocks, self.inputs, ports("y", self.nodes))


@dataclass(frozen=True)
class Subsystem:
    """y_i = G·u_i + Σ_j W[j]·y_j + Σ_j cross[j]·u_j + H·d_i. Without an H, d_i adds to u_i."""

    G: TransferFunction
    W: dict[str, TransferFunction]
    cross: dict[str, TransferFunction]
    H: TransferFunction | None = None

    def terms(self, i: str, u: str = "u", y: str = "y") -> dict[Port, TransferFunction]:
        """What each signal passes through on its way to y_i."""
        terms = {Port(u, i): self.G}
        terms |= {Port(y, j): f for j, f in self.W.items()} | {Port(u, j): f for j, f in self.cross.items()}
        return terms if self.H is None else terms | {Port("d", i): self.H}


Subsystems = Mapping[str, Subsystem]


def subsystem_blocks(subsystems: Subsystems, u: str = "u", y: str = "y") -> list[Block]:
    """One block for each, between signals of the kinds u and y."""
    rows = {i: part.terms(i, u, y) for i, part in subsystems.items()}
    return [Block(realise([list(row.values())]), list(row), [Port(y, i)]) for i, row in rows.items()]


class TransferNetwork(PlantModel):
    """The paper's form: transfer functions in q, node by node."""

    def __init__(self, subsystems: Subsystems) -> None:
        self.subsystems, self.nodes = subsystems, tuple(subsystems)
        self.loads = {i: Port("u" if part.H is None else "d", i) for i, part in subsystems.items()}

    @cached_property
    def blocks(self) -> list[Block]:
        return subsystem_blocks(self.subsystems)

    @property
    def poles(self) -> np.ndarray:
        functions = (f for i, part in self.subsystems.items() for f in part.terms(i).values())
        return np.array(list({pole for f in functions for pole in f.poles}))

    def response(self, z: np.ndarray) -> np.ndarray:
        """(I − W)⁻¹·[G + cross, H]."""
        at_z = cache(lambda function: function(z))  # Most nodes share their functions.
        column = {port: k for k, port in enumerate([*self.inputs, *ports("y", self.nodes)])}
        values = np.zeros((len(z), len(self.nodes), len(column)), complex)
        for row, (i, part) in enumerate(self.subsystems.items()):
            for port, function in part.terms(i).items():
                values[:, row, column[port]] = at_z(function)
        direct, W = np.split(values, [len(self.inputs)], axis=2)
        return np.linalg.solve(np.eye(len(self.nodes)) - W, direct) if W.any() else direct


class StateSpacePlant(PlantModel):
    """One dense system, the `core`, with its dead times kept outside it.

    The core's outputs are every y and then some inner signals. The plant's `inputs` and then those inner
    signals are the sources, and each input of the core is a tap: the number of a source, and a lag in
    samples. With no dead time there are no inner signals, and the taps are the `inputs` as they come.
    """

    def __init__(
        self,
        nodes: tuple[str, ...],
        loads: dict[str, Port],
        core: StateSpace,
        taps: tuple[tuple[int, int], ...] | None = None,
    ) -> None:
        self.nodes, self.loads, self.core = nodes, loads, core
        self._as_they_come = tuple((source, 0) for source in range(len(self.inputs)))
        self.taps = taps or self._as_they_come

    @property
    def has_dead_time(self) -> bool:
        return self.taps != self._as_they_come

    @cached_property
    def blocks(self) -> list[Block]:
        return [Block(self.system, self.inputs, ports("y", self.nodes))]

    @cached_property
    def system(self) -> StateSpace:
        if not self.has_dead_time:
            return self.core
        outputs = ports("y", self.nodes)
        inner = ports("inner", map(str, range(len(self.core.C) - len(outputs))))
        sources = [*self.inputs, *inner]

        def tapped(source: int, lag: int) -> Port:
            return Port(f"{lag} late", str(source)) if lag else sources[source]

        blocks = [Block(self.core, [tapped(*tap) for tap in self.taps], outputs + inner)]
        reached: dict[int, int] = {}
        for source, lag in sorted(set(self.taps)):  # A source has one line of delays for all its taps.
            if lag > (last := reached.get(source, 0)):
                line = realise([[delay(lag - last)]])
                blocks.append(Block(line, [tapped(source, last)], [tapped(source, lag)]))
            reached[source] = lag
        return compact(connect(blocks, self.inputs, outputs))

    @property
    def poles(self) -> np.ndarray:
        return self._core_response.poles

    def response(self, z: np.ndarray) -> np.ndarray:
        values, count = self._core_response(z), len(self.nodes)
        if not self.has_dead_time:
            return values
        sources, lags = np.transpose(self.taps)
        values *= (1 / z)[:, None, None] ** lags
        gather = sparse.eye_array(len(self.inputs) + len(self.core.C) - count, format="csr")[sources]
        values = (values.reshape(-1, len(sources)) @ gather).reshape(*values.shape[:2], -1)
        direct, fed_back = np.split(values, [len(self.inputs)], axis=2)
        inner = np.linalg.solve(np.eye(fed_back.shape[2]) - fed_back[:, count:], direct[:, count:])
        return direct[:, :count] + fed_back[:, :count] @ inner

    @cached_property
    def _core_response(self) -> FrequencyResponse:
        return FrequencyResponse(self.core)
