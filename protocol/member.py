"""The endpoint of a node or of the plant: it joins the coordinator, and ends when the coordinator does."""

import os
import secrets
import socket
from dataclasses import dataclass
from math import inf
from pathlib import Path
from time import monotonic

from dvrft_core.errors import RunError
from protocol.endpoint import Endpoint, PeerLostError
from protocol.keys import Keys
from protocol.messages import COORDINATOR, Contact, Failed, Hello, Message, Stop
from protocol.revisions import REVISION
from protocol.sockets import TICKS, Monitor, greets
from protocol.watchdog import Watchdog

ABANDONED = 75
"""The exit status of a local process that has lost its coordinator."""


@dataclass(frozen=True)
class LaunchSpec:
    """All that a process is started with. Its neighbours reach it at `advertise`, a HOST or HOST:PORT.

    `rig_file` holds the `RigSource` of the user's own plant, for the plant of a local run.
    """

    role: str
    coordinator: str
    listen: str
    key_file: str | None
    timeout: float
    wait: float
    advertise: str | None = None
    rig_file: str | None = None


class StoppedError(Exception):
    """The coordinator has ended the run, with a failure if the text is not empty."""


class MemberEndpoint(Endpoint):
    def __init__(self, launch: LaunchSpec) -> None:
        keys = Keys.read(Path(launch.key_file), launch.role) if launch.key_file else None
        super().__init__(launch.role, keys, launch.timeout)
        self._launch, self._keys = launch, keys
        self._coordinator = Contact(
            COORDINATOR, secrets.token_hex(8), launch.coordinator, keys.known[COORDINATOR] if keys else ""
        )
        self._down_since = inf
        self._rebuffs = 0
        self._watchdog: Watchdog | None = None

    def join(self) -> None:
        address = self.listen(self._launch.listen)
        if public := self._launch.advertise:
            address = f"tcp://{public}" if ":" in public else f"tcp://{public}:{address.rpartition(':')[2]}"
        contact = Contact(
            self.role, self._coordinator.route, address, self._keys.public if self._keys else ""
        )
        self._hello = Hello(contact, os.getpid(), socket.gethostname(), REVISION)
        self.dial([self._coordinator])
        self.notify(COORDINATOR, self._hello)

    def start_watchdog(self) -> None:
        """From now on, the end of the run also ends a computation, by an exception raised within it."""
        if Watchdog.is_available():
            self._watchdog = Watchdog(self.timeout / TICKS, self._tick)

    def close(self) -> None:
        if self._watchdog:
            self._watchdog.cancel()
        super().close()

    def link_to(self, contacts: tuple[Contact, ...]) -> None:
        self.dial([self._coordinator, *contacts])

    def fail(self, failure: Failed) -> None:
        """Keep reporting the failure until the coordinator stops the run, or for one timeout."""
        deadline = monotonic() + self.timeout
        while monotonic() < deadline:
            self.notify(COORDINATOR, failure)
            self._wait(self._peers[COORDINATOR])

    def _on_notice(self, role: str, message: Message) -> None:
        if role == COORDINATOR and isinstance(message, Stop):
            raise StoppedError(message.failure)

    def _on_loss(self, role: str) -> None:
        if role == COORDINATOR:
            return  # `_on_tick` watches the coordinator, whichever peer is awaited.
        peer = self._peers[role]
        if peer.channel.has_heard:
            raise PeerLostError(role)
        address = self._hello.contact.address if peer.is_admitted else peer.contact.address
        raise PeerLostError(
            role, f"stopped answering (it died or froze, or {address} is out of reach: see --advertise)"
        )

    def _on_tick(self) -> None:
        peer, now = self._peers[COORDINATOR], monotonic()
        assert peer.monitor
        if self._watchdog:
            self._watchdog.postpone()
        if not peer.channel.has_heard:
            self.notify(COORDINATOR, self._hello)
        if peer.monitor.update().is_up:
            self._down_since = inf
            return
        self._down_since = min(self._down_since, now)
        if peer.monitor.was_up:
            if now - self._down_since > self._grace:
                raise PeerLostError(COORDINATOR)
        elif self._is_turned_away(peer.monitor):
            raise RunError(
                f"wrong key: the coordinator at {self._launch.coordinator} turns {self._launch.key_file} "
                "away; use the key files of one set, made by one call of dvrft keys"
            )
        elif now - self._down_since > self._launch.wait:
            raise RunError(
                f"no coordinator answered at {self._launch.coordinator} within {self._launch.wait:g} s; "
                "start it, check the address, or raise --wait"
            )

    def _is_turned_away(self, monitor: Monitor) -> bool:
        """A server with another key greets and disconnects; an idle port forwarder only disconnects."""
        if monitor.hang_ups:
            monitor.hang_ups = 0
            self._rebuffs = self._rebuffs + 1 if greets(self._launch.coordinator) else 0
        return monitor.refusals > 0 or self._rebuffs >= 3
