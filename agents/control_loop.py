"""A node's controller at work: at each sample it reads y, swaps link signals, and sets u."""

from collections.abc import Mapping

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.loop.controller import Stepper
from dvrft_core.loop.links import Receiver, Transmitter
from dvrft_core.loop.schedule import Stages
from dvrft_core.loop.wiring import Block, Port
from protocol.endpoint import PeerLostError
from protocol.member import MemberEndpoint
from protocol.messages import PLANT, Message, Sample, Silence, role_of


class ControlLoop:
    def __init__(
        self,
        endpoint: MemberEndpoint,
        block: Block,
        stages: Stages,
        limits: tuple[float, float] | None = None,
        transmitters: Mapping[Port, Transmitter] = {},
        receivers: Mapping[Port, Receiver] = {},
        carry_on: bool = False,
    ) -> None:
        self._endpoint, self._carry_on = endpoint, carry_on
        self._stepper = Stepper(block, limits)
        self._dead: set[str] = set()
        heard = {
            port: (role_of(port.node), block.inputs.index(port), link) for port, link in receivers.items()
        }
        told = {
            port: (role_of(port.to), block.outputs.index(port), link) for port, link in transmitters.items()
        }
        self._delayed = [(index, link) for _, index, link in heard.values() if link.delay]
        self._stages = [
            (
                any(port.kind == "u" for port in stage),
                [told[port] for port in stage if port in told],
                any(port.kind == "y" for port in stage),
                [heard[port] for port in stage if port in heard],
            )
            for stage in stages
        ]

    def run(self, reference: Array, excitation: Array) -> tuple[Array, Array]:
        """Follow the reference, with the excitation added to the input. Returns u and the measured y."""
        endpoint, stepper, inputs = self._endpoint, self._stepper, self._stepper.inputs
        u, y = [], []
        for t, (wanted, added) in enumerate(zip(reference.tolist(), excitation.tolist(), strict=True)):
            for index, receiver in self._delayed:
                inputs[index] = receiver.take()
            for sends_u, told, reads_y, heard in self._stages:
                # Within a stage every process sends before it waits, so none can wait in a circle.
                outputs = stepper.outputs() if sends_u or told else []
                if sends_u:
                    u.append(outputs[0] + added)
                    endpoint.send_sample(PLANT, u[-1])
                for role, index, transmitter in told:
                    value = transmitter.offer(t, outputs[index])
                    if value is None:
                        endpoint.send(role, Silence())
                    else:
                        endpoint.send_sample(role, value)
                if reads_y:
                    y.append(endpoint.receive(PLANT, Sample).value)
                    inputs[0] = wanted - y[-1]
                for role, index, receiver in heard:
                    receiver.put(t, self._hear(role))
                    if not receiver.delay:
                        inputs[index] = receiver.take()
            stepper.advance()
        return np.array(u), np.array(y)

    def _hear(self, role: str) -> float | None:
        if role in self._dead:
            return None
        try:
            message = self._endpoint.receive(role, Message)
        except PeerLostError as lost:
            if not self._carry_on or lost.role != role:
                raise
            self._dead.add(role)
            return None
        return message.value if isinstance(message, Sample) else None
