"""How the plant's y and u travel: in simulated time, or on the wall clock. Nodes go by their place."""

from collections.abc import Sequence
from time import monotonic

import numpy as np

from dvrft_core.arrays import Array
from protocol.endpoint import PeerLostError
from protocol.member import MemberEndpoint
from protocol.messages import Drive, Silence, Stamped, role_of

_LEAST_WAIT = 0.8
"""The share of a period that the nodes get, even where the plant itself is behind."""
_LONGEST_START = 0.1
"""Seconds for the nodes to hear that the loop begins. A slow period need not be waited out for that."""


class Lockstep:
    """Every u is waited for. With a period, no sample starts before its time, and `starts` has those times.

    `lost` has the sample at which each lost node fell silent.
    """

    def __init__(self, endpoint: MemberEndpoint, job: Drive, period: float | None) -> None:
        self._endpoint, self._carry_on, self._period = endpoint, job.carry_on, period or 0.0
        self._roles = [role_of(name) for name in job.nodes]
        self._next, self.starts = monotonic(), np.zeros(job.samples)
        self.lost: dict[int, int] = {}

    def start_sample(self, t: int) -> None:
        if self._period:
            self._endpoint.read_until(self._next, lambda: False)
            now = self.starts[t] = monotonic()
            # It makes up for less than a period, and does not rush after a longer stop.
            self._next = (self._next if now < self._next + self._period else now) + self._period

    def send_y(self, t: int, nodes: Sequence[int], y: Sequence[float]) -> None:
        for k in nodes:
            self._endpoint.send_sample(self._roles[k], y[k])

    def take_u(self, t: int, nodes: Sequence[int], held: Array) -> None:
        for k in nodes:
            if k not in self.lost:
                try:
                    held[k] = self._endpoint.receive_sample(self._roles[k])
                except PeerLostError as error:
                    self._go_on_without(k, t, error)

    def finish(self) -> None:
        pass

    def _go_on_without(self, k: int, t: int, error: PeerLostError) -> None:
        if not self._carry_on or error.role != self._roles[k]:
            raise error
        self.lost[k] = t


class Deadlines(Lockstep):
    """No u is waited for beyond its sample. A late one is an overrun, and the newest is held."""

    def __init__(self, endpoint: MemberEndpoint, job: Drive, period: float) -> None:
        super().__init__(endpoint, job, period)
        self._newest, self.overruns = [-1] * len(job.nodes), np.zeros(len(job.nodes), int)
        self._inboxes = [endpoint.stamped(role) for role in self._roles]
        for role, inbox in zip(self._roles, self._inboxes, strict=True):
            endpoint.receive(role, Silence)
            inbox.clear()
        for role in self._roles:
            endpoint.send(role, Silence())
        self._next, self._last_y = monotonic() + min(period, _LONGEST_START), 0.0

    def send_y(self, t: int, nodes: Sequence[int], y: Sequence[float]) -> None:
        for k in nodes:
            self._endpoint.notify(self._roles[k], Stamped(t, (y[k],)))
        self._last_y = monotonic()

    def take_u(self, t: int, nodes: Sequence[int], held: Array) -> None:
        """A node that has missed two samples is not waited for, since a rig's time would pass meanwhile."""
        self._endpoint.drain()
        awaited = [self._inboxes[k] for k in nodes if t - 2 <= self._read(k, t, held) < t]

        def have_all_come() -> bool:
            while awaited and awaited[-1] and awaited[-1][-1].sample >= t:
                awaited.pop()
            return not awaited

        asked = max(self.starts[t], self._last_y)
        self._endpoint.read_until(max(self._next, asked + _LEAST_WAIT * self._period), have_all_come)
        for k in nodes:
            self.overruns[k] += self._read(k, t, held) < t

    def finish(self) -> None:
        """Only now does it find out whether a silent node is lost."""
        self._endpoint.read_until(self._next, lambda: False)
        for role in self._roles:
            self._endpoint.send(role, Silence())
        for k, role in enumerate(self._roles):
            try:
                self._endpoint.receive(role, Silence)
            except PeerLostError as error:
                self._go_on_without(k, min(self._newest[k] + 1, len(self.starts) - 1), error)

    def _read(self, k: int, t: int, held: Array) -> int:
        """The sample of the newest u, which is now held."""
        inbox = self._inboxes[k]
        while inbox and inbox[0].sample <= t:
            message = inbox.popleft()
            self._newest[k], held[k] = message.sample, message.values[0]
        return self._newest[k]
