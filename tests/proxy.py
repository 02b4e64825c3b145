"""A loopback TCP forwarder that can be slow, drop its connections, and cut one process off."""

import socket
import threading
import time
from collections import Counter
from contextlib import suppress
from functools import cache

import psutil


class Proxy:
    def __init__(self, target_port, bytes_per_second=None):
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=128)
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.accepted = self.swallowed = self.forwarded = 0
        self._target, self._rate = ("127.0.0.1", target_port), bytes_per_second
        self._sockets = []
        self._answered = Counter()
        self._is_cut = lambda port: False
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def handshakes(self):
        """The connections on which the server has sent more than ZMTP's greeting and CURVE's welcome."""
        return sum(count > 64 + 170 for count in list(self._answered.values()))

    def cut(self, process=None):
        """Swallow all traffic, or one process's, without closing anything: as a pulled cable does."""

        if process is None:
            self._is_cut = lambda port: True
            return

        def its_ports():
            with suppress(psutil.Error):
                return {link.laddr.port for link in process.net_connections("tcp")}
            return set()

        # Looked up now, since on a busy machine that could hold a pump for longer than a heartbeat.
        known, its = set(self._answered), its_ports()
        self._is_cut = cache(lambda port: port in (its if port in known else its_ports()))

    def mend(self):
        """Reset every connection, so that what was swallowed is lost, and forward again."""
        # In this order, or a quick reconnection would be swallowed for good.
        self._is_cut = lambda port: False
        self._hang_up()

    def close(self):
        self._sockets.append(self._listener)
        self._hang_up()

    def _hang_up(self):
        while self._sockets:
            with self._sockets.pop() as each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, (_, port) = self._listener.accept()
                self.accepted += 1
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                for each in (near, far):  # Before `mend` can close them, which would end this thread.
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets += [near, far]
                for source, sink in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=(source, sink, port), daemon=True).start()

    def _pump(self, source, sink, port):
        is_cut = False
        with suppress(OSError):
            while data := source.recv(16_384):
                if is_cut := is_cut or self._is_cut(port):
                    self.swallowed += len(data)
                    continue
                self.forwarded += len(data)
                sink.sendall(data)
                self._answered[port] += len(data) * (source.getpeername() == self._target)
                if self._rate:
                    time.sleep(len(data) / self._rate)
        if not is_cut:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_WR)
