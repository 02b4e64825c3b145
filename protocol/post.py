"""One process's links to the others: who may speak to it, whom it speaks to, and who has gone.

A process listens on one ROUTER socket and has a DEALER socket to each process that it dials. No wait is
open-ended: a waiter keeps asking its peer, and a peer that stays out of reach is lost.
"""

import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import monotonic
from typing import TypeVar

import zmq

from dvrft_core.errors import InputError, RunError
from protocol.channel import UNNUMBERED, Channel
from protocol.codec import MalformedError, VersionError, decode
from protocol.keys import Keys
from protocol.messages import Contact, Message, Resend, Traffic
from protocol.sockets import TICKS, Socket, Sockets

DEFAULT_TIMEOUT = 6.0

M = TypeVar("M", bound=Message)

_MORE, _NOW = int(zmq.SNDMORE), int(zmq.DONTWAIT)


class PeerLostError(RunError):
    def __init__(self, role: str, how: str = "stopped answering (it died, froze or was cut off)") -> None:
        super().__init__(f"{role} {how}")
        self.role = role


@dataclass
class _Peer:
    contact: Contact
    channel: Channel = field(default_factory=Channel)
    dealer: Socket | None = None
    is_admitted: bool = False
    unreachable_since: float | None = None


class Post:
    """Subclasses give meaning to ticks, to unnumbered messages and to strangers."""

    def __init__(self, role: str, keys: Keys | None, timeout: float) -> None:
        self.role, self.timeout = role, timeout
        self.route = secrets.token_hex(8)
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

    def dial(
        self, contacts: Iterable[Contact], before_connecting: Callable[[Socket], None] | None = None
    ) -> None:
        """Have a socket to these processes, and to no others."""
        wanted = {contact.role: self._peer(contact) for contact in contacts}
        for role, peer in self._peers.items():
            if peer.dealer is not None and role not in wanted:
                peer.dealer.close()
                peer.dealer = None
            elif peer.dealer is None and role in wanted:
                peer.dealer = self._sockets.dealer(self.route, peer.contact)
                if before_connecting:
                    before_connecting(peer.dealer)
                try:
                    peer.dealer.connect(self._sockets.checked(peer.contact.address))
                except zmq.ZMQError:
                    raise InputError(f"{peer.contact.address} is not an address; write HOST:PORT") from None

    def send(self, role: str, message: Message) -> None:
        peer = self._peers[role]
        self._transmit(peer, peer.channel.frame(message, monotonic()))

    def notify(self, role: str, message: Message) -> None:
        """Send outside the sequence, once, to be acted on as soon as it arrives."""
        peer = self._peers[role]
        self._transmit(peer, peer.channel.unnumbered(message))

    def receive(self, role: str, kind: type[M]) -> M:
        """The peer's next message, which must be of this kind."""
        peer = self._peers[role]
        while (message := peer.channel.take()) is None:
            self._wait(peer)
        peer.unreachable_since = None
        if not isinstance(message, kind):
            raise RunError(f"{role} sent {type(message).__name__} where the protocol has {kind.__name__}")
        return message

    def take_traffic(self, role: str) -> Traffic:
        """What has come in from this peer since the last call."""
        return self._peers[role].channel.take_traffic()

    def close(self, linger: bool = True) -> None:
        """Give the last messages a moment to leave, then let go of everything."""
        for socket in (self._router, *(peer.dealer for peer in self._peers.values())):
            if linger and socket is not None:
                socket.set(zmq.LINGER, 500)
        self._sockets.close()

    def _on_tick(self) -> None:
        """Called a few times in each timeout, while this process waits."""

    def _on_notice(self, role: str, message: Message) -> None:
        """Called with each unnumbered message."""

    def _on_stranger(self, route: bytes, key: str, message: Message | VersionError) -> None:
        """Called with each message from a process that is not admitted."""

    def _peer(self, contact: Contact) -> _Peer:
        # A peer outlives its sockets, so that its numbering does too.
        if contact.role not in self._peers or self._peers[contact.role].contact != contact:
            self._peers[contact.role] = _Peer(contact)
        return self._peers[contact.role]

    def _wait(self, peer: _Peer | None) -> None:
        """Block until one frame comes in where this peer's would, or for one tick."""
        self._read(None if peer is None or peer.is_admitted else peer, 0)
        if monotonic() >= self._next_tick:
            for source in (None, *(other for other in self._peers.values() if other.dealer is not None)):
                for _ in range(10_000):  # Bounded, so that a flood cannot keep the tick from coming.
                    if not self._read(source, _NOW):
                        break
            self._next_tick = monotonic() + 0.9 * self.timeout / TICKS
            self._on_tick()
            if peer is not None:
                self._ask(peer)

    def _ask(self, peer: _Peer) -> None:
        """Ask for what is missing, which also shows whether a peer that dials in is still connected."""
        frame = peer.channel.unnumbered(Resend())
        if not peer.is_admitted:
            self._transmit(peer, frame)
        elif self._route(peer.contact.route.encode(), frame):
            peer.unreachable_since = None
        elif peer.unreachable_since is None:
            peer.unreachable_since = monotonic()
        elif monotonic() - peer.unreachable_since > self.timeout * 2 / 3:
            raise PeerLostError(peer.contact.role)

    def _transmit(self, peer: _Peer, frame: bytes) -> None:
        """A frame that cannot leave now is sent again when the peer asks."""
        if peer.dealer is None:
            self._route(peer.contact.route.encode(), frame)
            return
        try:
            peer.dealer.send(frame, _NOW)
        except zmq.Again:
            return  # libzmq gives up on a peer that has refused the handshake.

    def _route(self, route: bytes, frame: bytes) -> bool:
        try:
            self._router.send(route, _MORE)
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        self._router.send(frame)
        return True

    def _read(self, peer: _Peer | None, flags: int) -> bool:
        """Take one message off this peer's dealer, or else off the router. False if none came."""
        socket = self._router if peer is None or peer.dealer is None else peer.dealer
        try:
            route = socket.recv(flags) if peer is None else b""
            frame = socket.recv(flags, copy=False)
        except zmq.Again:
            return False
        if frame.more:
            socket.recv_multipart()
            return True
        key = ""
        if peer is None:
            key = str(frame.get("User-Id")) if self._is_secure else ""  # type: ignore[arg-type]
            peer = self._admitted.get(route)
            if peer is not None and peer.contact.key != key:
                return True
        self._deliver(peer, route, key, frame.bytes)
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
        if envelope.number != UNNUMBERED:
            return
        if isinstance(envelope.message, Resend):
            for again in peer.channel.overdue(monotonic(), self.timeout / 6):
                self._transmit(peer, again)
        else:
            self._on_notice(peer.contact.role, envelope.message)
