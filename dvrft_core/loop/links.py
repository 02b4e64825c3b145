"""What a limited link does to a signal, in simulated time."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

_GREATEST_LOSS = 0.999
"""A response of zero could not be fitted."""


@dataclass(frozen=True)
class Impairment:
    """The scenario's link keys, for one direction of one link."""

    delay: int = 0
    loss: float = 0.0
    burst: float | None = None
    quantum: float = 0.0
    period: int = 1
    threshold: float = 0.0
    outage: tuple[int, int] | None = None

    @property
    def is_linear(self) -> bool:
        return self == Impairment(delay=self.delay, burst=self.burst)

    @property
    def has_bursts(self) -> bool:
        return bool(self.burst) and 0 < self.loss < 1

    @property
    def chances_of_loss(self) -> tuple[float, float]:
        """The probability that it is down at a sample, if it was up at the last one and if it was down.

        Bursts follow Gilbert's two-state chain, whose bad state has the share `loss` and lasts `burst`
        samples on average, or as much longer as that share demands.
        """
        if not (self.burst and self.has_bursts):
            return self.loss, self.loss
        recover = min(1 / self.burst, (1 - self.loss) / self.loss)
        return recover * self.loss / (1 - self.loss), 1 - recover

    def mean_response(self, z: np.ndarray) -> np.ndarray:
        """From what is sent to what is held, on average over the losses and the period."""
        loss, stays_down = (min(chance, _GREATEST_LOSS) for chance in (self.loss, self.chances_of_loss[1]))
        held = 1.0 if self.period == 1 else (1 - z**-self.period) / (1 - 1 / z) / self.period
        return z**-self.delay * held * (1 - loss + loss * (1 - stays_down) / (z**self.period - stays_down))


Links = Mapping[tuple[str, str], Impairment]
"""A topology's links, by (sender, receiver)."""


def only_delayed(links: Links) -> Links:
    return {link: Impairment(limits.delay) for link, limits in links.items()}


class Transmitter:
    """The sender's half: whether this sample is sent, and how coarsely."""

    def __init__(self, impairment: Impairment) -> None:
        self._impairment = impairment
        self._last_sent = 0.0

    def offer(self, t: int, value: float) -> float | None:
        link = self._impairment
        if t % link.period or (link.threshold and abs(value - self._last_sent) <= link.threshold):
            return None
        if link.quantum:
            value = link.quantum * float(np.round(value / link.quantum))
        self._last_sent = value
        return value


class Receiver:
    """The medium and the receiver's half: it loses and delays what was sent, and holds the last arrival."""

    def __init__(self, impairment: Impairment, samples: int, random: Generator) -> None:
        self._down = lost_samples(impairment, samples, random).tolist()
        self._in_flight = deque([0.0] * impairment.delay)
        self._held = 0.0
        self.delay, self.lost = impairment.delay, 0

    def put(self, t: int, value: float | None) -> None:
        """Take what was sent at sample t, which may be nothing."""
        if value is not None and self._down[t]:
            self.lost += 1
        elif value is not None:
            self._held = value
        self._in_flight.append(self._held)

    def take(self) -> float:
        """The value that the controller sees now. With no delay, `put` comes first."""
        return self._in_flight.popleft()


def lost_samples(link: Impairment, samples: int, random: Generator) -> np.ndarray:
    """For each sample, whether a message sent then is lost."""
    draws = random.random(samples)
    down = draws < link.loss
    if link.has_bursts:
        after_up, after_down = link.chances_of_loss
        for t in range(1, samples):
            down[t] = draws[t] < (after_down if down[t - 1] else after_up)
    if link.outage:
        down[slice(*link.outage)] = True
    return down
