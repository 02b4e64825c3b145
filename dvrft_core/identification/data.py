"""A node's signals, made ready for fitting."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification.noise import Colour, whitened
from dvrft_core.identification.structure import CONSTANT, INPUT, OUTPUT, RAMP

# White noise of this share of y's spread is added, so that no fit chases the last digits of a clean record.
_DITHER = 1e-3
# The factor on held-out errors. They still settle what the rest says nothing about, such as the response
# to an input's only step.
_HELD_OUT_WEIGHT = 0.1
HELD_OUT = 0.3
"""The share of a record on which the fit is tested."""
SHORT_RECORD, MOST_SAMPLES = 1000, 20_000
"""Under the first, more data may cure a poor fit. Over the second, more only costs time."""
# The first stretch may start from rest, which is worth this factor on the inputs' variance.
_WORTH_OF_THE_START = 1.25


@dataclass(frozen=True)
class FitData:
    """`signals` has the rows that `structure` names. Errors count from the sample `first`, by `emphasis`."""

    signals: Array
    emphasis: Array
    first: int = 0

    @staticmethod
    def of(signals: Array, dither: float = _DITHER) -> "FitData":
        signals = signals.copy()
        signals[OUTPUT] = dithered(signals[OUTPUT], dither)
        return FitData(signals, np.ones(signals.shape[1]))

    @property
    def samples(self) -> int:
        return len(self.emphasis)

    @property
    def penalty(self) -> float:
        """What a parameter must gain in χ², by Schwarz's criterion."""
        return math.log(self.samples)

    @property
    def may_drift(self) -> bool:
        """Not if y keeps climbing long after u has come to rest: a drift would stand in for an integrator."""
        u, y = self.signals[INPUT], self.signals[OUTPUT]
        return bool(np.ptp(u[len(u) // 2 :]) >= 0.1 * np.ptp(u) or self.detrended().std() >= 0.4 * y.std())

    def detrended(self) -> Array:
        ramp = self.signals[RAMP] - self.signals[RAMP].mean()
        return self.signals[OUTPUT] - ramp * (ramp @ self.signals[OUTPUT]) / (ramp @ ramp)

    def weighed(self, x: Array, colour: Colour) -> Array:
        """x as it enters the sum of squares."""
        x = x[..., self.first :]
        return whitened(x, colour) * self.emphasis

    def starting_at(self, first: int) -> "FitData":
        """Earlier inputs still drive the model. Its offset and initial state begin here."""
        signals = self.signals.copy()
        signals[CONSTANT, :first] = 0
        return FitData(signals, np.ones(signals.shape[1] - first), first)

    def holding_out(self, start: int) -> "FitData":
        return replace(self, emphasis=emphasis_until(start, self.signals.shape[1])[self.first :])

    def without(self, signal: int) -> "FitData":
        return replace(self, signals=self.signals * (np.arange(len(self.signals)) != signal)[:, None])


def dithered(y: Array, share: float = _DITHER) -> Array:
    return y + share * np.random.default_rng(0x5EED).standard_normal(y.shape)


def emphasis_until(held_out_from: int, samples: int) -> Array:
    return np.where(np.arange(samples) >= held_out_from, _HELD_OUT_WEIGHT, 1.0)


def best_stretch(inputs: Array) -> slice:
    """The samples to fit: those in which the inputs, one to a row, vary most, by the geometric mean."""
    if (spare := inputs.shape[1] - MOST_SAMPLES) <= 0:
        return slice(0, MOST_SAMPLES)
    centred = inputs - inputs.mean(axis=1, keepdims=True)
    # A stretch in which one input is still must remain comparable with another such.
    floor = 1e-6 * centred.var(axis=1) + 1e-300
    starts = np.linspace(0, spare, 1 + math.ceil(10 * spare / MOST_SAMPLES)).astype(int)
    scores = np.array([np.log(centred[:, k : k + MOST_SAMPLES].var(axis=1) + floor).mean() for k in starts])
    scores[0] += math.log(_WORTH_OF_THE_START)
    start = int(starts[scores.argmax()])
    return slice(start, start + MOST_SAMPLES)


def despiked(y: Array) -> Array:
    """With the median of three in place of each lone sample that lies far from both of its neighbours."""
    if len(y) < 4:
        return y
    padded = np.concatenate([y[2:3], y, y[-3:-2]])
    median = np.sort([padded[:-2], y, padded[2:]], axis=0)[1]
    is_spike = abs(y - median) > max(12 * np.median(abs(np.diff(y))), median.std() / 2)
    # Many of them are the plant's answer to pulses.
    return np.where(is_spike, median, y) if is_spike.mean() < 0.02 else y
