"""A fitted structure as transfer functions, by their poles and zeros."""

import numpy as np
from numpy.polynomial import polynomial

from dvrft_core.arrays import Array
from dvrft_core.identification.structure import OUTPUT, Structure
from dvrft_core.lti import ZERO, TransferFunction, delay

# A dead time this near to a whole number of samples is taken for it.
_WHOLE = 0.01


def functions_of(structure: Structure, weights: Array) -> dict[int, TransferFunction]:
    """From each signal to the node's output. All are strictly proper."""
    shared = poles_of(structure, weights) if structure.is_armax else None
    functions = {}
    for group, entry, b in structure.numerators(weights):
        if entry.signal != OUTPUT:
            poles = shared or group.poles
            whole, fraction = divmod(entry.dead_time + _WHOLE, 1)
            fraction = fraction - _WHOLE if fraction > 2 * _WHOLE else 0.0
            # Σ b_m·Δ^m is a polynomial in δ = q − 1, over a power of q.
            numerator = _in_delta(b)
            zeros = [*_roots(numerator), *([complex(fraction / (fraction - 1))] if fraction else [])]
            gain = numerator[-1] * (1 - fraction)
            late = delay(1 + int(whole) + entry.zeros + bool(fraction) - len(poles))
            functions[entry.signal] = (
                TransferFunction(gain, tuple(zeros), tuple(poles)) * late if gain else ZERO
            )
    return functions


def poles_of(structure: Structure, weights: Array) -> list[complex]:
    """Of an ARMAX structure, whose last entry is the node's own output, with one zero less than the order."""
    *_, (group, _, b) = structure.numerators(weights)
    denominator = polynomial.polyfromroots(np.array(group.poles) - 1).real
    return _roots(polynomial.polysub(denominator, _in_delta(b)))


def _in_delta(b: Array) -> Array:
    """q^M·Σ b_m·Δ^m for m up to M, in rising powers of δ."""
    result = b[:1]
    for weight in b[1:]:
        result = np.convolve(result, [1, 1])
        result[-1] += weight
    return result


def _roots(in_delta: Array) -> list[complex]:
    return [complex(1 + root) for root in np.roots(in_delta[::-1])] if len(in_delta) > 1 else []
