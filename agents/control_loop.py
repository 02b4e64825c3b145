"""A node's controller at work: at each sample it reads y, swaps link signals, and sets u."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from agents.lines import SimulatedTime, WallClock
from dvrft_core.arrays import Array
from dvrft_core.loop.controller import ControllerBlock, Stepper
from dvrft_core.loop.links import Receiver, Transmitter
from dvrft_core.loop.schedule import Stages
from dvrft_core.lti.wiring import Port
from protocol.messages import PLANT, role_of

End = TypeVar("End", Transmitter, Receiver)


class ControlLoop:
    def __init__(
        self,
        lines: SimulatedTime | WallClock,
        block: ControllerBlock,
        stages: Stages,
        limits: tuple[float, float] | None = None,
        transmitters: Mapping[Port, Transmitter] = {},
        receivers: Mapping[Port, Receiver] = {},
    ) -> None:
        self._lines, self._stepper = lines, Stepper(block, limits)
        self._delayed = [(block.inputs.index(port), end) for port, end in receivers.items() if end.is_delayed]
        self._stages = [
            (
                any(port.kind == "u" for port in stage),
                _by_role(((port.to, port) for port in stage), transmitters, block.outputs),
                any(port.kind == "y" for port in stage),
                _by_role(((port.node, port) for port in stage), receivers, block.inputs),
            )
            for stage in stages
        ]

    def run(self, reference: Array, excitation: Array) -> tuple[Array, Array]:
        """Follow the reference, with the excitation added to the input. Returns u and the measured y."""
        lines, stepper, inputs = self._lines, self._stepper, self._stepper.inputs
        u, y = [], []
        for t, (wanted, added) in enumerate(zip(reference.tolist(), excitation.tolist(), strict=True)):
            for index, receiver in self._delayed:
                inputs[index] = receiver.take(t)
            for sends_u, told, reads_y, heard in self._stages:
                # Within a stage every process sends before it waits, so none can wait in a circle.
                outputs = stepper.outputs() if sends_u or told else []
                if sends_u:
                    u.append(outputs[0] + added)
                    lines.send(PLANT, t, u[-1:])
                for role, transmitters in told:
                    if lines.sends_always or transmitters[0][1].link.is_due(t):
                        lines.send(role, t, [end.offer(t, outputs[index]) for index, end in transmitters])
                if reads_y:
                    y.append(lines.read_y(t))
                    inputs[0] = wanted - y[-1]
                for role, receivers in heard:
                    for sent, values in lines.hear(role, t, len(receivers)):
                        for (_, receiver), value in zip(receivers, values, strict=True):
                            receiver.put(sent, value, t - sent)
                    for index, receiver in receivers:
                        if not receiver.is_delayed:
                            inputs[index] = receiver.take(t)
            stepper.advance()
        return np.array(u), np.array(y)


def _by_role(
    ports: Iterable[tuple[str, Port]], ends: Mapping[Port, End], order: Sequence[Port]
) -> list[tuple[str, list[tuple[int, End]]]]:
    """The ends of the links to each partner, each with its port's place in the `order`."""
    groups = defaultdict(list)
    for partner, port in ports:
        if port in ends:
            groups[role_of(partner)].append((order.index(port), ends[port]))
    return list(groups.items())
