"""ZeroMQ sockets with dvrft's options, and what their monitors say of the connection."""

import socket as tcp
import sys
from typing import Any, Self

import zmq

from dvrft_core.limits import MAX_NODES
from protocol.keys import Keys
from protocol.messages import Contact
from protocol.zap import ZapAuthenticator

Socket = zmq.Socket[bytes]

TICKS = 12
"""How many times within its timeout a waiting process checks on its peers, and a connection is pinged."""

PART_BYTES = 65_536
"""A longer message goes in parts, because libzmq takes only a whole part as a sign of life."""

_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


def has_ipc() -> bool:
    return zmq.has("ipc")


def linger(socket: Socket) -> None:
    socket.set(zmq.LINGER, 500)


def resolved(address: str) -> str:
    """With a host's name looked up once.

    libzmq would do so at each retry, and send no heartbeat meanwhile.
    """
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    try:
        return f"tcp://{tcp.gethostbyname(host)}:{port}" if address.startswith("tcp://") else address
    except (OSError, ValueError):
        return address


def greets(address: str) -> bool:
    """Whether ZeroMQ answers at this TCP address, and not just a forwarder with no one behind it."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    try:
        with tcp.create_connection((host, int(port)), timeout=1) as connection:
            return connection.recv(1) == b"\xff"
    except (OSError, ValueError):
        return False


class Sockets:
    """Makes one process's sockets. With keys they all use CURVE; without, TCP is refused."""

    def __init__(self, keys: Keys | None, timeout: float) -> None:
        self._keys = keys
        self._context: zmq.Context[Any] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, MAX_NODES + 16)
        milliseconds = 1000 * timeout
        self._context.sockopts |= {
            zmq.LINGER: 0,
            # The protocol bounds what is in flight; a full queue would block a sender and starve the pings.
            zmq.SNDHWM: 0,
            zmq.RCVHWM: 0,
            zmq.MAXMSGSIZE: PART_BYTES + 64,  # It bounds a part, with what CURVE adds to it.
            zmq.RCVTIMEO: int(milliseconds / TICKS),
            # libzmq pings from its own thread, so a long solve is alive and a stopped process is not.
            zmq.HEARTBEAT_IVL: int(milliseconds / TICKS),
            zmq.HEARTBEAT_TIMEOUT: int(milliseconds / 3),
            # The kernel's own retries grow so far apart that a mended line would still be taken for cut.
            zmq.CONNECT_TIMEOUT: int(milliseconds / 4),
        }
        self._monitored: list[Socket] = []
        self._authenticator = ZapAuthenticator(self._context) if keys else None

    def router(self) -> Socket:
        socket = self._context.socket(zmq.ROUTER)
        socket.set(zmq.ROUTER_MANDATORY, 1)
        socket.set(zmq.ROUTER_HANDOVER, 1)
        socket.set(zmq.BACKLOG, MAX_NODES)
        if self._keys:
            socket.set(zmq.CURVE_SECRETKEY, self._keys.secret.encode())
            socket.set(zmq.CURVE_SERVER, 1)
        return socket

    def dealer(self, server: Contact) -> Socket:
        socket = self._context.socket(zmq.DEALER)
        socket.set(zmq.ROUTING_ID, server.route.encode())
        if self._keys:
            socket.set(zmq.CURVE_SECRETKEY, self._keys.secret.encode())
            socket.set(zmq.CURVE_PUBLICKEY, self._keys.public.encode())
            socket.set(zmq.CURVE_SERVERKEY, server.key.encode())
        return socket

    def monitor(self, socket: Socket) -> "Monitor":
        """Call it before the socket connects."""
        self._monitored.append(socket)
        return Monitor(socket)

    def checked(self, address: str) -> str:
        if not self._keys and not address.startswith("ipc://"):
            raise ValueError(f"{address} needs keys")
        return address

    def accept_only(self, keys: frozenset[str]) -> None:
        if self._authenticator:
            self._authenticator.keys = keys

    def close(self) -> None:
        for socket in self._monitored:  # An event with no reader would block libzmq's thread for ever.
            socket.disable_monitor()
        self._context.destroy()


class Monitor:
    """The state of a socket's connection, as of the last `update`."""

    def __init__(self, socket: Socket) -> None:
        self._events = socket.get_monitor_socket(
            _REFUSED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self.is_up = self.was_up = False
        self.refusals = self.hang_ups = 0

    def update(self) -> Self:
        while self._events.poll(0):
            # The event is the first 16 bits. pyzmq's reader would import asyncio into every process.
            event = int.from_bytes(self._events.recv_multipart()[0][:2], sys.byteorder)
            self.is_up = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self.was_up |= self.is_up
            self.refusals += bool(event & _REFUSED)
            self.hang_ups += event == zmq.EVENT_DISCONNECTED
        return self
