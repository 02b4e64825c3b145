"""ZeroMQ's authentication protocol (ZAP), answered for the keys that a process has been told to accept."""

from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator


class Gate:
    """It answers from a thread, so that a peer can reconnect while this process computes."""

    def __init__(self, context: zmq.Context[Any]) -> None:
        self.keys: frozenset[str] = frozenset()
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        return key.decode() in self.keys

    def close(self) -> None:
        self._authenticator.stop()
