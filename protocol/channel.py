"""Exactly-once, in-order delivery between two processes, with no I/O.

ZeroMQ reconnects by itself, but drops what was in flight. So messages are numbered, kept until they are
acknowledged, and sent again when the peer says that it is still waiting.
"""

from collections import deque
from dataclasses import dataclass

from protocol.codec import Envelope, encode
from protocol.messages import Message, Silence, Traffic

WINDOW = 128
"""More messages than any process can send before it must hear from, or wait for, the receiver."""

UNNUMBERED = -1


@dataclass
class _Unacknowledged:
    number: int
    frame: bytes
    sent_at: float


class Channel:
    def __init__(self) -> None:
        self._sent = self._taken = 0
        self._arrived: dict[int, Message] = {}
        self._kept: deque[_Unacknowledged] = deque(maxlen=WINDOW)
        self._messages = self._bytes = 0

    @property
    def has_heard(self) -> bool:
        return self._taken > 0

    def frame(self, message: Message, now: float) -> bytes:
        """The next message's bytes."""
        frame = encode(self._sent, self._taken, message)
        self._kept.append(_Unacknowledged(self._sent, frame, now))
        self._sent += 1
        return frame

    def unnumbered(self, message: Message) -> bytes:
        return encode(UNNUMBERED, self._taken, message)

    def accept(self, envelope: Envelope, size: int) -> None:
        """Take in what arrived. Stale, repeated and unnumbered messages change nothing but what is kept."""
        number, acknowledged, message = envelope
        while self._kept and self._kept[0].number < acknowledged <= self._sent:
            self._kept.popleft()
        if self._taken <= number < self._taken + WINDOW and number not in self._arrived:
            self._arrived[number] = message
            if type(message) is not Silence:
                self._messages += 1
                self._bytes += size

    def take(self) -> Message | None:
        """The next message in order, if it has arrived."""
        message = self._arrived.pop(self._taken, None)
        self._taken += message is not None
        return message

    def overdue(self, now: float, age: float) -> list[bytes]:
        """The unacknowledged frames last sent more than `age` ago, to be sent again now."""
        due = [entry for entry in self._kept if now - entry.sent_at > age]
        for entry in due:
            entry.sent_at = now + age  # A large frame may only be slow, so the next repeat waits longer.
        return [entry.frame for entry in due]

    def take_traffic(self) -> Traffic:
        """What has arrived since the last call."""
        traffic, self._messages, self._bytes = Traffic(self._messages, self._bytes), 0, 0
        return traffic
