"""Zero-order-hold sampling of a continuous-time transfer function with a dead time."""

import math

import numpy as np
from scipy.linalg import expm

from dvrft_core.transfer.rational import ZERO, TransferFunction, delay
from dvrft_core.transfer.realise import realise
from dvrft_core.transfer.roots import find_roots, polynomial


def zero_order_hold(continuous: TransferFunction, dead_time: float, sample_time: float) -> TransferFunction:
    """The exact equivalent in q of continuous(s)·exp(−dead_time·s), for any dead time."""
    whole = math.floor(dead_time / sample_time + 1e-9)
    fraction = dead_time / sample_time - whole
    fraction = fraction if fraction > 1e-9 else 0.0

    # With time counted in samples, the matrix exponential is well scaled in any units.
    scaled = TransferFunction(
        continuous.gain * sample_time**continuous.relative_degree,
        tuple(zero * sample_time for zero in continuous.zeros),
        tuple(pole * sample_time for pole in continuous.poles),
    )
    poles = [complex(np.exp(pole)) for pole in scaled.poles] + ([0j] if fraction else [])
    step = _step_response(scaled, [k - fraction for k in range(len(poles) + 1)])
    num = np.convolve(polynomial(poles), np.diff(step, prepend=0.0))[: len(poles) + 1]
    num = np.trim_zeros(num, "f")
    if not len(num):
        return ZERO
    return TransferFunction.reduced(num[0], find_roots(num), poles) * delay(whole)


def _step_response(continuous: TransferFunction, times: list[float]) -> list[float]:
    A, B, C, D = realise([[continuous]])
    held = np.block([[A, B], [np.zeros((1, len(A) + 1))]])
    return [float(C[0] @ expm(held * t)[:-1, -1] + D[0, 0]) if t >= 0 else 0.0 for t in times]
