"""What a limited link does to the signal that it will carry, found by passing such a signal through it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dvrft_core.arrays import Array
from dvrft_core.loop.links import Impairment, Receiver, Transmitter, drawn_delays
from dvrft_core.lti import TransferFunction
from dvrft_core.lti.filtering import apply
from dvrft_core.randomness import Seeds
from dvrft_core.vrft.problem import Distortion

_SHORTEST_SEGMENT, _LONGEST_SEGMENT, _SEGMENTS = 128, 2048, 128
"""A segment must be long beside the link's memory. Averaging so many leaves a tenth of its scatter."""


@lru_cache(maxsize=256)
def distortion(link: Impairment, source: TransferFunction) -> Distortion | None:
    """For white noise of unit variance through `source`; None for a perfect link.

    The delay is left out, since tuning has it exactly, and so is an outage, which ends.
    """
    is_late, link = link.delay > 0, replace(link, delay=0, outage=None, phase=0)
    if link.is_linear:
        return Distortion(mean=np.ones(1), noise=np.zeros(2)) if is_late else None
    held = link.period * (link.burst or 1) / max(1 - link.loss, 1e-3) + len(link.jitter)
    segment = int(np.clip(2 ** np.ceil(np.log2(16 * held)), _SHORTEST_SEGMENT, _LONGEST_SEGMENT))
    random = Seeds(0).stream("distortion")
    sent = apply(source, random.standard_normal(segment * _SEGMENTS))
    transmitter, receiver, delivered = Transmitter(link), Receiver(drawn_delays(link, len(sent), random)), []
    for t, value in enumerate(sent.tolist()):
        receiver.put(t, transmitter.offer(t, value))
        delivered.append(receiver.take(t))

    # Welch's estimates of the spectra give the Wiener filter, and what it leaves unexplained.
    x, z = (_spectra(signal, segment) for signal in (sent, np.array(delivered)))
    power = np.mean(abs(x) ** 2, axis=0)
    mean = np.mean(z * x.conj(), axis=0) / power
    noise = np.mean(abs(z - mean * x) ** 2, axis=0) / power
    return Distortion(np.fft.irfft(mean)[: segment // 2], noise)


def _spectra(signal: Array, segment: int) -> np.ndarray:
    return np.fft.rfft(sliding_window_view(signal, segment)[:: segment // 2] * np.hanning(segment))
