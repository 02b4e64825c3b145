"""One process's links to the others: who may speak to it, whom it speaks to, and who has gone.

A process listens on one ROUTER socket and has a DEALER socket to each process that it dials. No wait is
open-ended: a waiter keeps asking its peer, and a peer that stays out of reach is lost.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import monotonic, sleep
from typing import TypeVar

import zmq

from dvrft_core.errors import InputError, RunError
from dvrft_core.limits import MAX_MESSAGE_BYTES
from protocol.channel import UNNUMBERED, Channel
from protocol.codec import MalformedError, VersionError, decode
from protocol.descriptors import allow_descriptors
from protocol.keys import Keys
from protocol.messages import COORDINATOR, PLANT, Contact, Message, Sample, Silence, Stamped, Traffic, Waiting
from protocol.sockets import PART_BYTES, TICKS, Monitor, Socket, Sockets, resolved

DEFAULT_TIMEOUT = 6.0
_SHORTEST_WAIT = 2e-4
"""ZeroMQ waits for whole milliseconds, so the last one is slept away in such steps."""
_MOST_STAMPED = 100_000
_MOST_AT_ONCE = 10_000
"""Frames, so that a flood cannot keep a tick or a deadline from coming."""

M = TypeVar("M", bound=Message)

_MORE, _NOW = int(zmq.SNDMORE), int(zmq.DONTWAIT)
_send_part = zmq.backend.Socket.send  # Without the wrapper, whose options we do not use.


class PeerLostError(RunError):
    def __init__(self, role: str, how: str = "stopped answering (it died, froze or was cut off)") -> None:
        super().__init__(f"{role} {how}")
        self.role = role


@dataclass
class _Peer:
    contact: Contact
    outlet: Socket | bytes
    """Its dealer while it has one, and otherwise its route."""
    channel: Channel = field(default_factory=Channel)
    dealer: Socket | None = None
    monitor: Monitor | None = None
    is_admitted: bool = False
    unreachable_since: float | None = None
    stamped: deque[Stamped] = field(default_factory=lambda: deque(maxlen=_MOST_STAMPED))


class Endpoint:
    """Subclasses give meaning to ticks, unnumbered messages, losses and strangers."""

    def __init__(self, role: str, keys: Keys | None, timeout: float) -> None:
        self.role, self.timeout = role, timeout
        self._grace = timeout * 2 / 3  # The heartbeat takes the first third to notice a silence.
        self._is_secure = keys is not None
        self._sockets = Sockets(keys, timeout)
        self._router = self._sockets.router()
        self._peers: dict[str, _Peer] = {}
        self._admitted: dict[bytes, _Peer] = {}
        self._next_tick = monotonic() + timeout / TICKS

    def listen(self, address: str) -> str:
        """Bind, and return the address with any wildcard port filled in."""
        try:
            self._router.bind(self._sockets.checked(address))
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot listen on {address} ({error.strerror}); choose another address"
            ) from None
        return self._router.getsockopt_string(zmq.LAST_ENDPOINT)

    def admit(self, contacts: Iterable[Contact]) -> None:
        """Accept these processes, and no others."""
        self._admitted = {contact.route.encode(): self._peer(contact) for contact in contacts}
        for peer in self._peers.values():
            peer.is_admitted = peer.contact.route.encode() in self._admitted
        self._sockets.accept_only(frozenset(peer.contact.key for peer in self._admitted.values()))
        allow_descriptors(len(self._admitted))

    def dial(self, contacts: Iterable[Contact]) -> None:
        """Have a socket to these processes, and to no others."""
        wanted = {contact.role: self._peer(contact) for contact in contacts}
        allow_descriptors(len(self._admitted) + 2 * len(wanted))
        for role, peer in self._peers.items():
            if peer.dealer is not None and role not in wanted:
                peer.dealer.close()
                peer.dealer, peer.outlet = None, peer.contact.route.encode()
            elif peer.dealer is None and role in wanted:
                peer.dealer = peer.outlet = self._sockets.dealer(peer.contact)
                if role in (COORDINATOR, PLANT):  # They never dial back, so nothing else shows their loss.
                    peer.monitor = self._sockets.monitor(peer.dealer)
                # The coordinator's name may not resolve until it starts.
                address = peer.contact.address if role == COORDINATOR else resolved(peer.contact.address)
                try:
                    peer.dealer.connect(self._sockets.checked(address))
                except zmq.ZMQError:
                    raise InputError(f"{peer.contact.address} is not an address; write HOST:PORT") from None

    def send(self, role: str, message: Message) -> None:
        peer = self._peers[role]
        self._send(peer.outlet, peer.channel.frame(message))

    def send_sample(self, role: str, value: float | None) -> None:
        """As `send` of a Sample, but faster. None is a Silence."""
        peer = self._peers[role]
        frame = peer.channel.frame(Silence()) if value is None else peer.channel.frame_sample(value)
        self._send(peer.outlet, frame)

    def notify(self, role: str, message: Message) -> None:
        """Send outside the sequence, once, to be acted on as soon as it arrives."""
        peer = self._peers[role]
        self._send(peer.outlet, peer.channel.unnumbered(message))

    def receive(self, role: str, kind: type[M]) -> M:
        """The peer's next message, which must be of this kind."""
        message = self._next(self._peers[role])
        if isinstance(message, float):
            message = Sample(message)
        if not isinstance(message, kind):
            raise RunError(f"{role} sent {type(message).__name__} where the protocol has {kind.__name__}")
        return message

    def receive_sample(self, role: str) -> float | None:
        """As `receive` of a Sample, but faster. A Silence gives None."""
        message = self._next(self._peers[role])
        if isinstance(message, float):
            return message
        if not isinstance(message, Sample | Silence):
            raise RunError(f"{role} sent {type(message).__name__} where the protocol has Sample")
        return getattr(message, "value", None)

    def stamped(self, role: str) -> deque[Stamped]:
        """Those of the peer's that have been read, the oldest first. The caller takes them out."""
        return self._peers[role].stamped

    def wait_for_frame(self, role: str) -> Message | float | None:
        """For one tick at most. It gives the peer's next numbered message, if that has come."""
        peer = self._peers[role]
        if (message := peer.channel.take()) is None:
            self._wait(peer)
        return message

    def drain(self, dialled: str | None = None) -> bool:
        """Read all that has come from this peer, or else on the router. True if that peer has a Stamped."""
        self._drain(peer := self._peers[dialled] if dialled else None)
        return bool(peer and peer.stamped)

    def read_until(self, deadline: float, is_done: Callable[[], bool]) -> None:
        """On the router, and without asking after any peer."""
        while not is_done():
            if (now := monotonic()) >= self._next_tick:
                self._tick()
            if now >= deadline:  # This process may have woken late, to messages that came in time.
                return self._drain(None)
            if milliseconds := int(1000 * min(deadline - now, self.timeout / TICKS)):
                if zmq.zmq_poll([(self._router, zmq.POLLIN)], milliseconds):
                    self._read(None, _NOW)
            elif not self._read(None, _NOW):
                sleep(min(deadline - now, _SHORTEST_WAIT))
        return None

    def take_traffic(self, role: str) -> Traffic:
        """What has come in from this peer since the last call."""
        return self._peers[role].channel.take_traffic()

    def close(self) -> None:
        self._sockets.close()

    def _on_tick(self) -> None:
        """Called a few times in each timeout, while this process waits."""

    def _on_notice(self, role: str, message: Message) -> None:
        """Called with each unnumbered message."""

    def _on_loss(self, role: str) -> None:
        """Called at each tick while a peer that is waited for has been out of reach for too long."""
        raise PeerLostError(role)

    def _on_stranger(self, route: bytes, key: str, message: Message | VersionError) -> None:
        """Called with each message from a process that is not admitted."""

    def _peer(self, contact: Contact) -> _Peer:
        # A peer outlives its sockets, so that its numbering does too.
        if contact.role not in self._peers or self._peers[contact.role].contact != contact:
            self._peers[contact.role] = _Peer(contact, contact.route.encode())
        return self._peers[contact.role]

    def _next(self, peer: _Peer) -> Message | float:
        while (message := peer.channel.take()) is None:
            self._wait(peer)
        peer.unreachable_since = None
        return message

    def _drain(self, dialled: _Peer | None) -> None:
        for _ in range(_MOST_AT_ONCE):
            if not self._read(dialled, _NOW):
                break

    def _wait(self, peer: _Peer | None) -> None:
        """Block until one frame comes in where this peer's would, or for one tick."""
        self._read(peer if peer and peer.dealer is not None and not peer.is_admitted else None, 0)
        if monotonic() >= self._next_tick:
            self._tick()
            if peer is not None:
                self._ask(peer)

    def _tick(self) -> None:
        for source in (None, *(peer for peer in self._peers.values() if peer.dealer is not None)):
            self._drain(source)
        self._next_tick = monotonic() + 0.9 * self.timeout / TICKS
        self._on_tick()

    def _ask(self, peer: _Peer) -> None:
        """Say that this process is waiting, which also shows whether the peer is still connected."""
        frame = peer.channel.unnumbered(Waiting())
        if peer.is_admitted:
            is_reachable = self._send(peer.contact.route.encode(), frame)
        else:
            self._send(peer.outlet, frame)
            is_reachable = peer.monitor is None or peer.monitor.update().is_up
        if is_reachable:
            peer.unreachable_since = None
        elif peer.unreachable_since is None:
            peer.unreachable_since = monotonic()
        elif monotonic() - peer.unreachable_since > self._grace:
            self._on_loss(peer.contact.role)

    def _send(self, outlet: Socket | bytes, frame: bytes) -> bool:
        """Through a dealer, or by a route of the router. False if there is no connection.

        A frame that cannot leave now is sent again when the peer asks.
        """
        parts = _in_parts(frame) if len(frame) > PART_BYTES else None
        try:
            if isinstance(outlet, bytes):
                _send_part(self._router, outlet, _MORE | _NOW)
                outlet = self._router
            if parts:
                outlet.send_multipart(parts, _NOW)
            else:
                _send_part(outlet, frame, _NOW)
        except zmq.ZMQError as error:
            # The second is a dealer's, for libzmq gives up on a peer that has refused the handshake.
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True

    def _read(self, dialled: _Peer | None, flags: int) -> bool:
        """Take one message off this peer's dealer, or else off the router. False if none came."""
        socket = self._router if dialled is None or dialled.dealer is None else dialled.dealer
        try:
            route = socket.recv(flags) if dialled is None else b""
            if self._is_secure:
                part = socket.recv(flags, copy=False)
                frame, key = part.bytes, "" if dialled else str(part.get("User-Id"))
                has_more = part.more
            else:  # A Frame is slow to make, and only a key needs one.
                frame, key, has_more = socket.recv(flags), "", None
        except zmq.Again:
            return False
        peer = dialled or self._admitted.get(route)
        is_genuine = dialled or peer is None or peer.contact.key == key
        if peer and is_genuine and not has_more and peer.channel.accept_sample(frame):
            return True
        if socket.get(zmq.RCVMORE):
            frame = b"".join([frame, *socket.recv_multipart()])
        if is_genuine and len(frame) <= MAX_MESSAGE_BYTES:
            self._deliver(peer, route, key, frame)
        return True

    def _deliver(self, peer: _Peer | None, route: bytes, key: str, frame: bytes) -> None:
        try:
            envelope = decode(frame)
        except MalformedError as error:
            if peer is None and isinstance(error, VersionError):
                self._on_stranger(route, key, error)
            return
        if peer is None:
            self._on_stranger(route, key, envelope.message)
            return
        peer.channel.accept(envelope, len(frame))
        if envelope.number == UNNUMBERED and isinstance(message := envelope.message, Stamped):
            peer.unreachable_since = None
            if message.values:
                peer.stamped.append(message)
        elif envelope.number == UNNUMBERED:
            for answer in peer.channel.repair(envelope.message):
                self._send(peer.outlet, answer)
            self._on_notice(peer.contact.role, envelope.message)


def _in_parts(frame: bytes) -> list[memoryview]:
    if len(frame) > MAX_MESSAGE_BYTES:
        raise RunError(
            f"a message of {len(frame) / 1e9:.1f} GB is past the limit of {MAX_MESSAGE_BYTES / 1e9:g} GB; "
            "use fewer samples"
        )
    whole = memoryview(frame)
    return [whole[at : at + PART_BYTES] for at in range(0, len(frame), PART_BYTES)]
