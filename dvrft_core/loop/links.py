"""What a limited link does to a signal, in simulated time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isnan

import numpy as np
from numpy.random import Generator

from dvrft_core.arrays import Array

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
    jitter: tuple[float, ...] = ()
    phase: int = 0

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

    @property
    def arrived_within(self) -> Array:
        """Of the messages that are not lost, the share that is at most 0, 1, … samples later than `delay`."""
        shares = np.cumsum(self.jitter or [1.0])
        return np.asarray(shares / shares[-1])

    def is_due(self, t: int) -> bool:
        return t % self.period == self.phase

    def with_period(self, period: int) -> "Impairment":
        return replace(self, period=period, phase=self.phase % period)

    def mean_response(self, z: np.ndarray) -> np.ndarray:
        """From what is sent to what is held, on average: the transform of the age of the value held.

        A message is held at some age if it has arrived by then, and none of those sent after it has.
        """
        if self.is_linear:
            return z**-self.delay
        loss, *chances = (min(chance, _GREATEST_LOSS) for chance in (self.loss, *self.chances_of_loss))
        period, arrived = self.period, self.arrived_within
        # From up or down at one sending, to up or down at the next.
        step = np.linalg.matrix_power([[1 - chance, chance] for chance in chances], period)
        rounds = 2 + len(arrived) // period
        arrived = np.pad(arrived, (0, rounds * period - len(arrived)), mode="edge").reshape(rounds, period)
        none_newer, response = np.ones((2, period)), np.zeros_like(z)
        for k, shares in enumerate(arrived):
            part = z ** -(k * period) * np.polyval((shares * none_newer[0])[::-1], 1 / z)
            none_newer = step @ (none_newer * [1 - shares, np.ones(period)])
            response = response + part
        # Past the jitter only losses keep a message held, so the later rounds fall geometrically.
        part = z ** -(rounds * period) * np.polyval(none_newer[0, ::-1], 1 / z)
        return z**-self.delay * (1 - loss) / period * (response + part / (1 - step[1, 1] * z**-period))


Links = Mapping[tuple[str, str], Impairment]
"""A topology's links, by (sender, receiver)."""


def only_delayed(links: Links) -> Links:
    return {link: Impairment(limits.delay) for link, limits in links.items()}


class Transmitter:
    """The sender's half: whether this sample is sent, and how coarsely."""

    def __init__(self, link: Impairment) -> None:
        self.link = link
        self._last_sent = 0.0

    def offer(self, t: int, value: float) -> float | None:
        link = self.link
        if not link.is_due(t) or (link.threshold and abs(value - self._last_sent) <= link.threshold):
            return None
        if link.quantum:
            value = link.quantum * float(np.round(value / link.quantum))
        self._last_sent = value
        return value


class Receiver:
    """The medium and the receiver's half: it delays or loses what was sent, and holds the newest arrival.

    `delays` has the samples that each message takes, or NaN if it is lost. If it `is_delayed`, none is 0.
    """

    def __init__(self, delays: Array, is_delayed: bool = False) -> None:
        self._delays, self.is_delayed = delays.tolist(), is_delayed
        self._in_flight: dict[int, tuple[int, float]] = {}
        self._held = (-1, 0.0)
        self.lost = 0

    def put(self, t: int, value: float | None, late: int = 0) -> None:
        """Take what was sent at sample t, which may be nothing. A real line has made it so much `late`."""
        if value is None:
            return
        if isnan(delay := self._delays[t]):
            self.lost += 1
        else:
            self._in_flight[t + late + int(delay)] = t, value

    def take(self, t: int) -> float:
        """The value that the controller sees at sample t. What may arrive at once must be `put` first."""
        if arrived := self._in_flight.pop(t, None):
            self._held = max(self._held, arrived)
        return self._held[1]


def drawn_delays(link: Impairment, samples: int, random: Generator) -> Array:
    """For each sample, the delay of a message sent then, or NaN if it is lost."""
    down = lost_samples(link, samples, random)
    more = np.searchsorted(link.arrived_within, random.random(samples), "right") if link.jitter else 0
    return np.where(down, np.nan, link.delay + more)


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
