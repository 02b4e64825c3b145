"""The post of a node or of the plant: it joins the coordinator, and ends when the coordinator does."""

import os
import socket
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

from dvrft_core.errors import RunError
from protocol.keys import Keys
from protocol.messages import COORDINATOR, Contact, Failed, Hello, Message, Stop
from protocol.post import PeerLostError, Post
from protocol.sockets import Monitor, Socket


@dataclass(frozen=True)
class Ticket:
    """All that a process is started with. `advertise` is the host name by which its neighbours reach it."""

    role: str
    coordinator: str
    listen: str
    key_file: str | None
    timeout: float
    wait: float
    advertise: str | None = None


class StoppedError(Exception):
    """The coordinator has ended the run, with a failure if the text is not empty."""


class MemberPost(Post):
    def __init__(self, ticket: Ticket) -> None:
        keys = Keys.read(Path(ticket.key_file), ticket.role) if ticket.key_file else None
        super().__init__(ticket.role, keys, ticket.timeout)
        self._ticket, self._keys = ticket, keys
        self._coordinator = Contact(
            COORDINATOR, "", ticket.coordinator, keys.known[COORDINATOR] if keys else ""
        )
        self._down_since: float | None = None

    def join(self) -> None:
        address = self.listen(self._ticket.listen)
        if self._ticket.advertise:
            address = f"tcp://{self._ticket.advertise}:{address.rpartition(':')[2]}"
        contact = Contact(self.role, self.route, address, self._keys.public if self._keys else "")
        self._hello = Hello(contact, os.getpid(), socket.gethostname())
        self.dial([self._coordinator], before_connecting=self._watch)
        self.notify(COORDINATOR, self._hello)

    def link_to(self, contacts: tuple[Contact, ...]) -> None:
        self.dial([self._coordinator, *contacts])

    def fail(self, failure: Failed) -> None:
        """Keep reporting the failure until the coordinator stops the run, or for one timeout."""
        deadline = monotonic() + self.timeout
        while monotonic() < deadline:
            self.notify(COORDINATOR, failure)
            self._wait(self._peers[COORDINATOR])

    def _watch(self, dealer: Socket) -> None:
        self._monitor = Monitor(dealer)

    def _on_notice(self, role: str, message: Message) -> None:
        if role == COORDINATOR and isinstance(message, Stop):
            raise StoppedError(message.failure)

    def _on_tick(self) -> None:
        monitor, now = self._monitor, monotonic()
        monitor.update()
        if monitor.is_up:
            self._down_since = None
            if not self._peers[COORDINATOR].channel.has_heard:
                self.notify(COORDINATOR, self._hello)
        elif self._down_since is None:
            self._down_since = now
        elif monitor.was_up:
            if now - self._down_since > self.timeout * 2 / 3:
                raise PeerLostError(COORDINATOR)
        elif monitor.refusals or monitor.hang_ups > 20:
            # A server that cannot read the greeting, because it holds another key, only hangs up.
            raise RunError(
                f"wrong key: the coordinator at {self._ticket.coordinator} turns {self._ticket.key_file} away; "
                "use the key files of one set, made by one call of dvrft keys"
            )
        elif now - self._down_since > self._ticket.wait:
            raise RunError(
                f"no coordinator answered at {self._ticket.coordinator} within {self._ticket.wait:g} s; "
                "start it, check the address, or raise --wait"
            )
