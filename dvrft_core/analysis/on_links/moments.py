"""The exact power of a loop's outputs under white inputs, and a bound on it under any bounded inputs."""

from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from dvrft_core.analysis.on_links.held_loop import HeldLoop, OutOfReachError
from dvrft_core.analysis.on_links.markov import markov_power
from dvrft_core.analysis.on_links.mean_square import mean_square_power
from dvrft_core.lti.realise import StateSpace
from dvrft_core.lti.statespace import dense


def exact_power(loop: HeldLoop) -> float:
    """Rounding and thresholds are left out. It is infinite unless the loop is mean-square stable."""
    return markov_power(loop) if any(link.has_bursts for link in loop.links) else mean_square_power(loop)


def bounded_power(loop: HeldLoop, memory: float, enough: float = 0.0) -> float:
    """A bound on the outputs' power for any inputs within ±1, or infinity if none is found.

    By Cauchy and Schwarz, |Σ g(k)·ε(t − k)|² ≤ Σ α^k · Σ α^−k·|g(k)·ε(t − k)|² for any α under 1, and the
    last sum is at most the number of inputs times the power of the loop with its poles divided by √α.
    The search for α starts from `memory`, a time constant in samples, and ends early at `enough`.
    """
    A, B, C, D = loop.system
    best, gap = inf, min(0.5, 1 / memory)
    while gap > 1e-8 and best > enough:
        bound, growth = inf, (1 - gap) ** -0.5
        with suppress(OutOfReachError):
            slower = replace(loop, system=StateSpace(growth * A, growth * B, C, D))
            bound = (B.shape[1] - loop.channels) * exact_power(slower) / gap
        if bound > best:
            break
        best, gap = bound, gap / (2 if bound < inf else 3)
    return best


def rounding_bound(loop: HeldLoop, memory: float) -> float:
    """How far quanta and thresholds can move the outputs, in root mean square, whatever the references.

    Each leaves the value sent within half a quantum, or one threshold, of the true one.
    """
    errors = np.array([max(link.quantum / 2, link.threshold) for link in loop.links])[loop.link_of]
    A, B, C, D = dense(loop.system)
    m, largest = loop.channels, float(errors.max())
    to_news = np.eye(len(D), m)[:, errors > 0] * errors[errors > 0] / largest
    B, D = np.pad(B[:, :m], ((0, 0), (0, to_news.shape[1]))), np.hstack([D[:, :m], to_news])
    return largest * bounded_power(replace(loop, system=StateSpace(A, B, C, D)), memory) ** 0.5
