"""Exactly-once, in-order delivery between two processes, with no I/O and no clock.

ZeroMQ reconnects by itself, but drops what was in flight. So messages are numbered, and kept until they are
acknowledged. A receiver that is Waiting gets a Mark, which travels behind all that was sent: what has not
come by then is lost, not slow, and only then does it ask for a Resend.
"""

from collections import deque

from protocol.codec import SAMPLE, SAMPLE_MARKS, Envelope, encode
from protocol.messages import Mark, Message, Resend, Silence, Traffic, Waiting

WINDOW = 128
"""More messages than any process can send before it must hear from, or wait for, the receiver."""

UNNUMBERED = -1

_START, _MIDDLE, _KIND = SAMPLE_MARKS


class Channel:
    def __init__(self) -> None:
        self._sent = self._taken = self._resends = 0
        self._arrived: dict[int, Message | float] = {}
        self._kept: deque[tuple[int, bytes]] = deque(maxlen=WINDOW)
        self._messages = self._bytes = 0

    @property
    def has_heard(self) -> bool:
        return self._taken > 0

    @property
    def is_answered(self) -> bool:
        """Whether as many messages have come as were sent."""
        return self._taken + len(self._arrived) >= self._sent

    def frame(self, message: Message) -> bytes:
        """The next message's bytes."""
        frame = encode(self._sent, self._taken, message)
        self._kept.append((self._sent, frame))
        self._sent += 1
        return frame

    def frame_sample(self, value: float) -> bytes:
        """As `frame(Sample(value))`. Nearly all traffic is Samples, which `struct` handles far faster."""
        frame = SAMPLE.pack(_START, self._sent, _MIDDLE, self._taken, _KIND, value)
        self._kept.append((self._sent, frame))
        self._sent += 1
        return frame

    def unnumbered(self, message: Message) -> bytes:
        return encode(UNNUMBERED, self._taken, message)

    def accept(self, envelope: Envelope, size: int) -> None:
        """Take in what arrived. Stale, repeated and unnumbered messages change nothing but what is kept."""
        number, acknowledged, message = envelope
        while self._kept and self._kept[0][0] < acknowledged <= self._sent:
            self._kept.popleft()
        if self._taken <= number < self._taken + WINDOW and number not in self._arrived:
            self._arrived[number] = message
            if type(message) is not Silence:
                self._messages += 1
                self._bytes += size

    def accept_sample(self, frame: bytes) -> bool:
        """As `accept`, if these are the bytes of a Sample that is due. If not, it does nothing."""
        if len(frame) != SAMPLE.size:
            return False
        start, number, middle, _, kind, value = SAMPLE.unpack(frame)
        is_due = self._taken <= number < self._taken + WINDOW and number not in self._arrived
        if not is_due or (start, middle, kind) != SAMPLE_MARKS:
            return False
        self._arrived[number] = value
        self._messages += 1
        self._bytes += SAMPLE.size
        return True

    def take(self) -> Message | float | None:
        """The next message in order, if it has arrived. A Sample may come as its bare value."""
        message = self._arrived.pop(self._taken, None)
        self._taken += message is not None
        return message

    def repair(self, notice: Message) -> list[bytes]:
        """The frames that answer an unnumbered message, once it has been accepted."""
        match notice:
            case Waiting() if self._kept:
                return [self.unnumbered(Mark(self._sent, self._resends))]
            case Mark(sent, resends) if self._taken < sent and self._taken not in self._arrived:
                return [self.unnumbered(Resend(resends))]
            case Resend(self._resends):  # Marks that queued up during one outage bring about one resend.
                self._resends += 1
                return [frame for _, frame in self._kept]
        return []

    def take_traffic(self) -> Traffic:
        """What has arrived since the last call."""
        traffic, self._messages, self._bytes = Traffic(self._messages, self._bytes), 0, 0
        return traffic
