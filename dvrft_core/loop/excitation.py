"""The input that a node applies during an experiment."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from dvrft_core.arrays import Array


@dataclass(frozen=True)
class Excitation:
    """`size` is the standard deviation, or the height of a step. Each value lasts `hold` samples."""

    kind: Literal["white", "prbs", "step", "multisine"]
    samples: int
    size: float
    hold: int

    def draw(self, random: Generator) -> Array:
        count = -(-self.samples // self.hold)
        if self.kind == "white":
            values = random.standard_normal(count)
        elif self.kind == "prbs":
            values = random.choice([-1.0, 1.0], count)
        elif self.kind == "multisine":
            values = _multisine(count, random)
        else:
            values = np.ones(count)
        return self.size * np.repeat(values, self.hold)[: self.samples]


def _multisine(samples: int, random: Generator) -> Array:
    """One period of every harmonic, equal in size and random in phase."""
    period = max(samples, 4)
    spectrum = np.exp(2j * np.pi * random.random(period // 2 + 1))
    spectrum[0] = 0
    signal = np.fft.irfft(spectrum, period)
    return (signal / signal.std())[:samples]
