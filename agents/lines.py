"""How a node's signals travel in the closed loop: in simulated time, or on the wall clock."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from math import isnan, nan
from time import monotonic

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.loop.links import Impairment
from protocol.codec import encode
from protocol.endpoint import PeerLostError
from protocol.member import MemberEndpoint
from protocol.messages import PLANT, Silence, Stamped, Traffic

Values = Sequence[float | None]
"""What a link carries at one sample. None is a value that its sender held back."""

_PATIENCE = 0.5
"""The share of a period for which a node waits for its neighbours. The rest is for u to reach the plant."""
_BACKLOG = 4
"""More messages than this, arriving at once, were held up by a cut line or a stopped process."""


class SimulatedTime:
    """Every message is waited for. With `carry_on`, a lost neighbour is silent from then on."""

    sends_always = True

    def __init__(self, endpoint: MemberEndpoint, carry_on: bool = False) -> None:
        self._endpoint, self._carry_on = endpoint, carry_on
        self._dead: set[str] = set()

    def read_y(self, t: int) -> float:
        y = self._endpoint.receive_sample(PLANT)
        assert y is not None
        return y

    def send(self, role: str, t: int, values: Values) -> None:
        for value in values:
            self._endpoint.send_sample(role, value)

    def hear(self, role: str, t: int, count: int) -> Iterable[tuple[int, Values]]:
        """The messages that have come by sample t, each with the sample at which it was sent."""
        if role in self._dead:
            return ()
        try:
            return [(t, [self._endpoint.receive_sample(role) for _ in range(count)])]
        except PeerLostError as lost:
            if not self._carry_on or lost.role != role:
                raise
            self._dead.add(role)
            return ()


class WallClock:
    """A sample starts when its y arrives, so the plant's clock is the only one.

    `incoming` has, for each sender's role, its link and how many values a message holds.
    """

    sends_always = False

    def __init__(
        self,
        endpoint: MemberEndpoint,
        period: float,
        samples: int,
        incoming: Mapping[str, tuple[Impairment, int]],
    ) -> None:
        self._endpoint, self._period, self._samples = endpoint, period, samples
        self._y, self._deadline, self._has_ended = 0.0, 0.0, False
        self._lines = {role: _Line(endpoint.stamped(role), *own, samples) for role, own in incoming.items()}

    def start(self, listeners: Iterable[str]) -> None:
        """A numbered greeting shows that a line is up, and travels behind what an earlier loop left on it."""
        for role in listeners:
            self._endpoint.send(role, Silence())
        for role in self._lines:
            self._endpoint.receive(role, Silence)
        for role in (*self._lines, PLANT):
            self._endpoint.stamped(role).clear()
        self._endpoint.send(PLANT, Silence())
        self._endpoint.receive(PLANT, Silence)
        self._deadline = monotonic() + _PATIENCE * self._period

    def read_y(self, t: int) -> float:
        """One that was lost on the way is held."""
        inbox = self._endpoint.stamped(PLANT)
        while not (inbox or self._has_ended):
            self._has_ended = self._endpoint.wait_for_frame(PLANT) is not None
        if inbox and inbox[0].sample <= t:
            self._y = inbox.popleft().values[0]
        self._deadline = monotonic() + _PATIENCE * self._period
        return self._y

    def send(self, role: str, t: int, values: Values) -> None:
        self._endpoint.notify(role, Stamped(t, tuple(nan if value is None else value for value in values)))

    def hear(self, role: str, t: int, count: int) -> Iterable[tuple[int, Values]]:
        """It waits only for a line that is up to date, and not while its own next y is waiting."""
        endpoint, line = self._endpoint, self._lines[role]
        if line.next_due <= t:
            endpoint.drain()
        if line.next_due == t and not endpoint.drain(PLANT):
            endpoint.read_until(self._deadline, lambda: line.next_due > t)
        return line.take(t)

    def finish(self) -> None:
        """Listen on for the last messages of a slow line, which would otherwise count as lost."""
        lines, samples = self._lines.values(), self._samples

        def have_all_come() -> bool:
            return all(line.next_due >= samples for line in lines)

        for more in range(max((line.usual for line in lines), default=0) + _BACKLOG):
            self._endpoint.read_until(self._deadline + (more + 1) * self._period, have_all_come)
            for line in lines:
                line.take(samples + more)
        if not self._has_ended:
            self._endpoint.receive(PLANT, Silence)
        self._endpoint.send(PLANT, Silence())

    def late(self, role: str) -> Array:
        """The samples by which each of its messages missed its own, or NaN if it never came."""
        return self._lines[role].late

    def traffic(self, role: str, arrivals: Array) -> Traffic:
        line = self._lines[role]
        sent = [t for t in range(self._samples) if line.link.is_due(t) and t not in line.held_back]
        size = sum(len(encode(0, 0, Stamped(t, (0.0,) * line.count))) for t in sent)
        return Traffic(len(sent), size, int(np.isnan(arrivals[sent]).sum()))


class _Line:
    """One incoming link. `usual` is how late its last message was."""

    def __init__(self, inbox: deque[Stamped], link: Impairment, count: int, samples: int) -> None:
        self._inbox, self.link, self.count = inbox, link, count
        self._newest, self.usual = link.phase - link.period, 0
        self.late, self.held_back = np.full(samples, nan), set[int]()

    @property
    def next_due(self) -> int:
        """The sample of the first message that has yet to come."""
        return (self._inbox[-1].sample if self._inbox else self._newest) + self.link.period

    def take(self, t: int) -> list[tuple[int, Values]]:
        batch = []
        while self._inbox and self._inbox[0].sample <= t:
            message = self._inbox.popleft()
            if max(self._newest, -1) < message.sample < len(self.late) and len(message.values) == self.count:
                self._newest = message.sample
                batch.append(message)
        if len(batch) > _BACKLOG:  # It is a run of losses, but for a last message that is about on time.
            batch = batch[-1:] if t - self._newest <= self.usual + _BACKLOG else []
        for message in batch:
            self.late[message.sample] = self.usual = t - message.sample
            if all(map(isnan, message.values)):
                self.held_back.add(message.sample)
        return [(own.sample, [None if isnan(value) else value for value in own.values]) for own in batch]
