"""Sending each process its command and waiting for every answer. `session` says what the commands are."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from dvrft_core.errors import RunError
from dvrft_core.loop.plant import PlantModel
from protocol import messages as m
from protocol.endpoint import PeerLostError
from protocol.hub import HubEndpoint
from protocol.messages import PLANT, role_of

Answer = TypeVar("Answer", bound=m.Message)


class ProcessLostError(RunError):
    """A process died or froze. Nothing says that the same run would fail again."""


class Dispatcher:
    def __init__(self, hub: HubEndpoint, nodes: Sequence[str]) -> None:
        self._hub, self._nodes = hub, nodes
        self._links: list[tuple[str, str]] | None = None
        self._model: PlantModel | None = None

    def hello(self, node: str) -> m.Hello:
        return self._hub.members[role_of(node)]

    def watch(self, phase: str) -> None:
        try:
            self._hub.poll()
        except RunError as error:
            raise _during(phase, error) from None

    def wire_plant(self) -> None:
        """Join the nodes to the plant, if no topology has yet."""
        if self._links is None:
            self.wire([])

    def wire(self, links: Iterable[tuple[str, str]]) -> None:
        """Leave each node with sockets for these links and for the plant, and for nothing else."""
        if (links := list(links)) == self._links:
            return
        self._links = links
        roles = self._hub.members
        pairs = [(role_of(sender), role_of(receiver)) for sender, receiver in links]
        pairs += [(role_of(node), PLANT) for node in self._nodes if PLANT in roles]
        admitted: dict[str, list[m.Contact]] = {role: [] for role in roles}
        dialled: dict[str, list[m.Contact]] = {role: [] for role in roles}
        for sender, receiver in pairs:
            admitted[receiver].append(self._hub.introduce(sender, to=receiver))
            dialled[sender].append(self._hub.introduce(receiver, to=sender))
        # Everyone admits before anyone dials, because libzmq does not retry a handshake that was refused.
        for kind, lists in ((m.Admit, admitted), (m.Dial, dialled)):
            for role, others in lists.items():
                self._hub.send(role, kind(tuple(others)))
            for role in lists:
                self._answer(role, m.Done, "linking")

    def ask_nodes(
        self, commands: Mapping[str, m.Message], kind: type[Answer], phase: str
    ) -> dict[str, Answer]:
        for node, command in commands.items():
            self._hub.send(role_of(node), command)
        return {node: self._answer(role_of(node), kind, phase) for node in commands}

    def set_model(self, model: PlantModel | None) -> None:
        """None stands for the user's own plant, which is sent nothing."""
        if model is not None and model is not self._model:
            self._hub.send(PLANT, m.Model.of(model))
            self._answer(PLANT, m.Done, "the plant's set-up")
            self._model = model

    def drive(
        self, job: m.Drive, commands: Mapping[str, m.Message], kind: type[Answer], phase: str
    ) -> tuple[m.Driven, dict[str, Answer]]:
        """Run the nodes against the plant. A lost node that the job carries on without has no answer."""
        self._hub.send(PLANT, job)
        for node, command in commands.items():
            self._hub.send(role_of(node), command)
        while True:
            try:
                driven = self._hub.receive(PLANT, m.Driven)
                break
            except RunError as error:
                self._survive(error, job.carry_on, phase)
        answers = {}
        for node in commands:
            while node not in answers and node not in driven.lost and role_of(node) not in self._hub.dropped:
                try:
                    answers[node] = self._hub.receive(role_of(node), kind)
                except RunError as error:
                    self._survive(error, job.carry_on, phase)
        return driven, answers

    def _answer(self, role: str, kind: type[Answer], phase: str) -> Answer:
        try:
            return self._hub.receive(role, kind)
        except RunError as error:
            raise _during(phase, error) from None

    def _survive(self, error: RunError, carry_on: bool, phase: str) -> None:
        if not (carry_on and isinstance(error, PeerLostError) and error.role in map(role_of, self._nodes)):
            raise _during(phase, error) from None
        self._hub.drop(error.role)


def _during(phase: str, error: RunError) -> RunError:
    kind = ProcessLostError if isinstance(error, PeerLostError) else RunError
    return kind(f"during {phase}, {error}")
