"""The tuned controller outside dvrft: stepped by hand, or handed to python-control or MATLAB."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dvrft.results.fields import mark_of
from dvrft.results.model import RunData
from dvrft.scenario import spec_of
from dvrft_core.arrays import as_float
from dvrft_core.errors import InputError, at
from dvrft_core.loop.closing import linked
from dvrft_core.loop.controller import ControllerBlock, Stepper, tuned_controller
from dvrft_core.lti.realise import realise
from dvrft_core.lti.statespace import compact, dense
from dvrft_core.lti.wiring import Block, Port, connect, ports
from dvrft_core.scenario.complaints import suggestion
from dvrft_core.scenario.network import Network

if TYPE_CHECKING:
    import control

_DENSE_IN_MAT = 2000
"""The states beyond which A is written as a sparse matrix."""


class NodeController:
    """One node's controller, with no sockets. Get it from `Result.controller`; its constructor is not public.

    At each sample call `send`, carry its signals to the neighbours, and then call `step`. Signals are
    deviations from the operating point. A link's delay is yours to supply; the node's limits are applied.
    If the node has a set-point filter, take e = `filter_setpoint(r)` − y.

    Attributes
    ----------
    A, B, C, D : ndarray
        A minimal realisation, x(t+1) = A·x + B·inputs and outputs = C·x + D·inputs.
    inputs, outputs : list of str
        The signals' names: first "e[a]" and "u[a]", then link signals such as "o[b->a]".
    setpoint_filter : tuple of ndarray
        The A, B, C and D of the filter on r, which is no part of those above. It is 1 if there is none.

    Examples
    --------
    >>> a = dvrft.tune("paper-two").controller("a")
    >>> to_b = a.send(1.0)
    >>> u = a.step(1.0, {"o[b->a]": 0.0})
    """

    def __init__(
        self, block: ControllerBlock, limits: tuple[float, float] | None, on_setpoint: Block
    ) -> None:
        self.A, self.B, self.C, self.D = (matrix.copy() for matrix in dense(block.system))
        self.inputs, self.outputs = (
            [str(port) for port in block.inputs],
            [str(port) for port in block.outputs],
        )
        self.setpoint_filter = tuple(matrix.copy() for matrix in dense(on_setpoint.system))
        sends_input = block.actuated > 1
        heard = zip(self.inputs[1:], self.D[0, 1:], strict=True)
        self._passes_on = [name for name, gain in heard if gain and sends_input]
        self._stepper, self._filter = (
            Stepper(block, limits),
            Stepper(ControllerBlock(on_setpoint.system, on_setpoint.inputs, on_setpoint.outputs)),
        )

    def filter_setpoint(self, setpoint: float) -> float:
        """This sample's filtered set point, after which the filter advances. Call it once for each sample."""
        if np.isnan(value := as_float(setpoint)):
            raise InputError("the set point has no value; give its last one again")
        self._filter.inputs[0] = value
        (filtered,) = self._filter.outputs()
        self._filter.advance()
        return filtered

    def send(self, error: float, received: Mapping[str, float] | None = None) -> dict[str, float]:
        """This sample's link signals by name, given e = r − y. The state does not change.

        `received` is needed where links carry inputs, since this node's u holds its neighbours', and where a
        Q has direct feedthrough. Such a node sends after those that it hears.
        """
        if received is None and self._passes_on:
            raise InputError(
                f"{self.outputs[0]} is sent on, and needs this sample's {self._passes_on[0]}; let that node "
                "send first, and call send(error, received)"
            )
        return dict(zip(self.outputs[1:], self._evaluate(error, received)[1:], strict=True))

    def step(self, error: float, received: Mapping[str, float] | None = None) -> float:
        """This sample's u, after which the state advances.

        Names in `received` that are not this node's are passed over. One that is missing, masked or NaN
        holds its last value.
        """
        u = self._evaluate(error, received)[0]
        self._stepper.advance()
        return u

    def _evaluate(self, error: float, received: Mapping[str, float] | None) -> list[float]:
        values = np.array(
            [as_float(error), *(as_float((received or {}).get(name)) for name in self.inputs[1:])]
        )
        if np.isnan(values[0]):
            raise InputError(f"{self.inputs[0]} has no value; hold u, and step again when it has one")
        np.copyto(self._stepper.inputs, values, where=~np.isnan(values))
        return self._stepper.outputs()


def node_controller(result: RunData, node: str) -> NodeController:
    block = _block(result, node)
    return NodeController(block, spec_of(result.scenario).nodes[node].limits, _filters(result)[node])


def to_control(result: RunData, node: str | None) -> "control.StateSpace":
    return _as_control(_whole(result) if node is None else _block(result, node), result.sample_time)


def filter_to_control(result: RunData, node: str | None) -> "control.StateSpace":
    filters = _filters(result)
    block = _side_by_side(filters) if node is None else filters[_known(result, node)]
    return _as_control(block, result.sample_time)


def _as_control(block: Block, sample_time: float) -> "control.StateSpace":
    try:
        import control
    except ImportError:
        raise ImportError("this needs python-control: pip install 'dvrft[control]'") from None
    # python-control keeps the dot for a subsystem's signals.
    inputs, outputs = (
        [str(port).replace(".", "·") for port in side] for side in (block.inputs, block.outputs)
    )
    return control.ss(*dense(block.system), sample_time, inputs=inputs, outputs=outputs)


def to_mat(result: RunData, path: Path) -> None:
    from scipy.io import savemat

    def fields(block: Block) -> dict[str, object]:
        labels = {
            side: np.array(list(map(str, getattr(block, side))), object) for side in ("inputs", "outputs")
        }
        system = dense(block.system) if block.system.order <= _DENSE_IN_MAT else compact(block.system)
        return {**system._asdict(), **labels}

    filters = _filters(result)
    nodes = [
        {"name": name, **fields(block), "setpoint_filter": fields(filters[name])}
        for name, block in _blocks(result).items()
    ]
    whole = {"network": fields(_whole(result)), "setpoint_filter": fields(_side_by_side(filters))}
    with path.open("wb") as file:
        savemat(
            file,
            {
                "Ts": result.sample_time,
                "warning": mark_of(result.closed_loop),
                **whole,
                "nodes": np.array(nodes, object),
            },
        )


def _network(result: RunData) -> Network:
    """Its plant is never asked for, so the model's file need not be there."""
    with at((spec := spec_of(result.scenario)).origin):
        return Network(spec, result.sample_time)


def _known(result: RunData, node: str) -> str:
    if node not in result.nodes:
        raise InputError(f"there is no node {node!r}; {suggestion(str(node), result.nodes)}")
    return node


def _block(result: RunData, node: str) -> ControllerBlock:
    return _blocks(result, only=_known(result, node))[node]


def _filters(result: RunData) -> dict[str, Block]:
    nodes = _network(result).nodes
    return {
        i: Block(realise([[node.setpoint_filter]]), [Port("r", i)], [Port("rf", i)])
        for i, node in nodes.items()
    }


def _side_by_side(filters: Mapping[str, Block]) -> Block:
    given, filtered = ports("r", filters), ports("rf", filters)
    return Block(connect(filters.values(), given, filtered), given, filtered)


def _blocks(result: RunData, only: str | None = None) -> dict[str, ControllerBlock]:
    network = _network(result)
    topology, blocks = result.tuned_for, {}
    for name in result.nodes if only is None else [only]:
        problem, gains = network.problem(name, topology), result.nodes[name].terms()
        rho = [gains[str(term)].rho if str(term) in gains else [] for term in problem.terms]
        if list(map(len, rho)) != list(map(len, problem.terms.values())):
            raise InputError(f"node {name}: its gains do not fit the result's scenario; restore both files")
        blocks[name] = tuned_controller(problem, np.concatenate(rho))
    return blocks


def _whole(result: RunData) -> Block:
    """From every e to every u, with the links' delays."""
    errors, inputs = ports("e", result.nodes), ports("u", result.nodes)
    system = connect(linked(_blocks(result).values(), result.tuned_for.links), errors, inputs)
    return Block(system, errors, inputs)
