"""Zero-order-hold sampling of a continuous-time transfer function with a dead time.

A function of s is held as one of x = 1 + s·Ts. Its slow roots then crowd round 1 as they do in q, so the same
algebra serves both, and the unit of time plays no part.
"""

import math
from collections.abc import Iterable

import numpy as np

from dvrft_core.lti.factoring import Product, factorise
from dvrft_core.lti.rational import ZERO, TransferFunction, delay
from dvrft_core.lti.roots import snapped
from dvrft_core.lti.statespace import fastest_form

_POWERS = 12


def continuous(
    gain: float, zeros: Iterable[complex], poles: Iterable[complex], sample_time: float
) -> TransferFunction:
    """gain·Π(s − zero)/Π(s − pole), as a function of x."""
    zeros, poles = ([snapped(complex(1 + root * sample_time)) for root in side] for side in (zeros, poles))
    return TransferFunction.reduced(gain * sample_time ** (len(poles) - len(zeros)), zeros, poles)


def zero_order_hold(function: TransferFunction, dead_time: float = 0.0) -> TransferFunction:
    """The exact equivalent in q of a function of x behind a dead time, which is in samples and any size.

    The states are the held input and then a chain of lags, the fastest first. Sampled, they give Newton's
    form Σ_k c_k/Π_{j≤k}(q − p_j), in which neither repeated nor slow poles lose digits.
    """
    if not function:
        return ZERO
    function = function.factored()
    whole = math.ceil(dead_time - 1e-9)
    rates = np.array([0j, *sorted((pole - 1 for pole in function.poles), key=abs, reverse=True)])
    chain = np.diag(rates) + np.eye(len(rates), k=-1)
    output = function.gain * np.eye(len(rates), dtype=complex)[-1]
    for zero in function.zeros:
        output = output @ chain - (zero - 1) * output
    if whole - dead_time > 1e-9:
        output = output @ exponential(chain * (whole - dead_time), len(chain) + 14)

    step = exponential(chain, len(chain) + 14)
    np.fill_diagonal(step, np.exp(rates))
    poles = tuple(snapped(pole) for pole in step.diagonal().tolist())
    state, products = np.eye(len(rates), dtype=complex)[0], []
    for k, pole in enumerate(step.diagonal()):
        products.append(Product(complex(output @ state), poles[k + 1 :]))
        state = (step - pole * np.eye(len(rates))) @ state
    gain, zeros = factorise(products)
    if not any(product.gain for product in products):
        raise OverflowError("the gain is too small")
    return TransferFunction.reduced(gain, zeros, poles[1:]) * delay(whole)


def exponential(matrix: np.ndarray, terms: int = 20) -> np.ndarray:
    """By so many terms of Taylor's series, and squaring.

    Padé's method solves a system, which leaks rounding into the entries that are tiny or zero. Products do
    not, whatever the units of the states.
    """
    sizes, reach = abs(matrix), np.ones(len(matrix))
    growth = 0.0  # The logarithm of a bound on the eigenvalues, which those units hardly change.
    for _ in range(_POWERS):
        reach = sizes @ reach
        reach, growth = reach / (size := reach.max(initial=1e-30)), growth + math.log2(size) / _POWERS
    if not math.isfinite(growth):
        raise OverflowError("a rate is too large")
    halvings = max(math.ceil(growth) + 1, 0)
    small = fastest_form(matrix / 2.0**halvings)
    # The identity is left out until the end, so that a slow mode beside a fast one keeps its digits.
    change, identity = np.zeros_like(matrix), np.eye(len(matrix))
    for k in range(terms, 0, -1):
        change = small @ (identity + change) / k
    for _ in range(halvings):
        change = 2 * change + change @ change
    return identity + change
