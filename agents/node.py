"""The node process. It holds one record and one controller, and hears only the nodes that it is linked to."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from agents.control_loop import ControlLoop
from agents.lines import SimulatedTime, WallClock
from agents.serving import serve
from dvrft_core.errors import RunError
from dvrft_core.loop.controller import lone_controller, tuned_controller
from dvrft_core.loop.links import Receiver, Transmitter, drawn_delays
from dvrft_core.records import Record, Source, read_record
from dvrft_core.vrft.data import NodeData
from dvrft_core.vrft.node import tune_node
from dvrft_core.vrft.signals import Filtered
from protocol import messages as m
from protocol.member import LaunchSpec, MemberEndpoint
from protocol.messages import PLANT, role_of


def serve_node(launch: LaunchSpec, data_file: str | None = None, repeat_file: str | None = None) -> None:
    """Be one node for one run. The files, if given, stand in for those that the scenario names."""
    serve(launch, lambda endpoint: _Node(endpoint, data_file, repeat_file).handle)


class SocketExchange:
    """The tuning algorithm's `Exchange`, over this node's links."""

    def __init__(self, endpoint: MemberEndpoint, samples: int) -> None:
        self._endpoint, self._samples = endpoint, samples

    def swap(
        self, topic: str, outgoing: Mapping[str, Filtered], senders: Iterable[str]
    ) -> dict[str, Filtered]:
        for j, signal in outgoing.items():
            self._endpoint.send(role_of(j), m.Virtual(topic, signal))
        return {j: self._receive(j, topic) for j in senders}

    def _receive(self, j: str, topic: str) -> Filtered:
        message = self._endpoint.receive(role_of(j), m.Virtual)
        if (message.topic, len(message.signal.samples)) != (topic, self._samples):
            raise RunError(f"{role_of(j)} sent a signal that does not belong to this step of the tuning")
        return message.signal


class _Node:
    def __init__(self, endpoint: MemberEndpoint, data_file: str | None, repeat_file: str | None) -> None:
        self._endpoint = endpoint
        self._data_file, self._repeat_file = data_file, repeat_file
        self._record: Record
        self._repeat: Record | None
        self._data: NodeData

    def handle(self, command: m.Message) -> m.Message:
        match command:
            case m.Load():
                return self._load(command)
            case m.Align():
                return self._align(command)
            case m.Excite():
                return self._excite(command)
            case m.Propose():
                return self._propose(command)
            case m.Tune():
                return self._tune(command)
            case m.Operate():
                return _operate(self._endpoint, command)
            case m.Fetch():
                return self._fetch()
        raise RunError(f"a node cannot obey {type(command).__name__}")

    def _load(self, command: m.Load) -> m.Loaded:
        def read(source: Source | Record, file: str | None) -> Record:
            if isinstance(source, Record):
                return source
            return read_record(replace(source, file=file) if file else source)

        record = self._record = read(command.data, self._data_file)
        repeat = self._repeat = read(command.repeat, self._repeat_file) if command.repeat else None
        return m.Loaded(
            record.span,
            repeat.span if repeat else None,
            record.warnings + (repeat.warnings if repeat else ()),
        )

    def _align(self, command: m.Align) -> m.Done:
        record = self._record.on(command.data)
        repeated_y = self._repeat.on(command.repeat).y if self._repeat and command.repeat else None
        assert record.u is not None
        self._data = NodeData(record.u, record.y, record.r, repeated_y, disturbances=record.disturbances)
        return m.Done()

    def _excite(self, command: m.Excite) -> m.Done:
        excitation = command.excitation.draw(command.seeds.stream("input", command.name))
        if command.stages is None:
            self._endpoint.send(PLANT, m.Series(excitation))
            u, y = excitation, self._endpoint.receive(PLANT, m.Series).values
        else:
            stabiliser = lone_controller(command.name, command.stabiliser)
            loop = ControlLoop(SimulatedTime(self._endpoint), stabiliser, command.stages)
            u, y = loop.run(np.zeros(len(excitation)), excitation)
        if command.is_repeat:
            self._data = replace(self._data, repeated_y=y)
        else:
            self._data = NodeData(u, y, excitation, from_rest=command.from_rest)
        return m.Done()

    def _propose(self, command: m.Propose) -> m.Proposed:
        from dvrft_core.design.cautious import cautious_model  # Few runs need it, and it is slow to import.

        exchange = SocketExchange(self._endpoint, len(self._data.u))
        return m.Proposed(*cautious_model(command.problem, self._data, exchange))

    def _tune(self, command: m.Tune) -> m.Tuned:
        fit = tune_node(command.problem, self._data, SocketExchange(self._endpoint, len(self._data.u)))
        return m.Tuned(fit, {j: self._endpoint.take_traffic(role_of(j)) for j in command.problem.incoming})

    def _fetch(self) -> m.Fetched:
        data = self._data
        is_open_loop = data.excitation is None or np.array_equal(data.excitation, data.u)
        return m.Fetched(data.u, data.y, data.disturbances, None if is_open_loop else data.excitation)


def _operate(endpoint: MemberEndpoint, command: m.Operate) -> m.Operated:
    block, samples, name = (
        tuned_controller(command.problem, command.rho),
        len(command.reference),
        command.problem.name,
    )
    links, replayed = command.incoming, command.arrivals or {}
    # A link's o and p share their delays and losses, as one packet would.
    delays = {
        j: replayed[j]
        if j in replayed
        else drawn_delays(link, samples, command.seeds.stream("link", j, name))
        for j, link in links.items()
    }
    transmitters = {port: Transmitter(command.outgoing[port.to]) for port in block.outputs[1:]}
    receivers = {port: Receiver(delays[port.node], links[port.node].delay > 0) for port in block.inputs[1:]}

    def run(lines: SimulatedTime | WallClock) -> None:
        loop = ControlLoop(lines, block, command.stages, command.limits, transmitters, receivers)
        loop.run(command.reference, np.zeros(samples))

    if command.period is None:
        run(SimulatedTime(endpoint, command.carry_on))
        heard = {j: endpoint.take_traffic(role_of(j)) for j in links}
        for port, receiver in receivers.items():
            heard[port.node] = replace(heard[port.node], lost=heard[port.node].lost + receiver.lost)
        return m.Operated(heard)

    counts = Counter(port.node for port in receivers)
    clock = WallClock(endpoint, command.period, samples, {role_of(j): (links[j], counts[j]) for j in links})
    clock.start(map(role_of, command.outgoing))
    run(clock)
    clock.finish()
    arrivals = {j: delays[j] + clock.late(role_of(j)) for j in links}
    return m.Operated({j: clock.traffic(role_of(j), arrivals[j]) for j in links}, arrivals)
