"""An estimate of the expected mismatch, from many independent runs of the loop side by side."""

from math import ceil, inf
from typing import Any

import numpy as np
from scipy import sparse

from dvrft_core.analysis.on_links.held_loop import HeldLoop, OutOfReachError

_LONGEST_SETTLING = 20_000
"""In samples. It bounds the time that a simulation takes."""
_OVERFLOW = 1e60
"""No stable loop comes near this power."""


def simulated_power(loop: HeldLoop, memory: float) -> tuple[float, float]:
    """The outputs' mean power for white inputs, and half the width of its 95 % interval.

    `memory` is the loop's longest time constant, in samples. The power is infinite if a run overflows.
    """
    waits = [(link.period + (link.burst or 0)) / (1 - link.loss) + len(link.jitter) for link in loop.links]
    settling = ceil(max(100, 4 * memory, 4 * max(waits, default=0)))
    if settling > _LONGEST_SETTLING:
        raise OutOfReachError
    runs = 64 if loop.order < 500 else 16
    powers = _run(loop, runs, settling, samples=max(3 * settling, 1000))
    if not powers.max() < _OVERFLOW:
        return inf, 0.0
    from scipy.special import stdtrit  # Slow to import, and seldom needed.

    return float(powers.mean()), float(stdtrit(runs - 1, 0.975) * powers.std(ddof=1) / runs**0.5)


def _run(loop: HeldLoop, runs: int, settling: int, samples: int) -> Any:
    """Each run's mean power after it has settled. The links act as `Transmitter` and `Receiver` do."""
    random, m, n = np.random.default_rng(0), loop.channels, loop.order
    A, B, C, D = map(sparse.csr_array, loop.system)
    whole: Any = sparse.vstack([sparse.hstack([A, B]), sparse.hstack([C, D])], format="csr")
    # Where one link's signal passes straight into another's, w takes a pass for each link of the chain.
    passes, chain = 1, abs(D[:m, :m])
    while chain.count_nonzero() and passes <= m:
        passes, chain = passes + 1, chain @ abs(D[:m, :m])
    to_news, whole = (part.toarray() if n < 60 else part for part in (whole[n : n + m], whole))

    keys = [(k.loss, *k.chances_of_loss, k.period, k.phase, k.quantum, k.threshold) for k in loop.links]
    loss, after_up, after_down = np.reshape(keys, (-1, 7)).T[:3, :, None]
    period, phase, quantum, threshold = np.reshape(keys, (-1, 7))[loop.link_of].T[3:, :, None]
    in_time = loop.chances[:, None] / (1 - loss[loop.link_of])
    # A channel starts from what the next of its link held, and the last from its own.
    before = np.arange(m) + np.append(loop.lateness[1:] > 0, False)[:m]
    is_coarse, step = quantum.any() or threshold.any(), np.where(quantum > 0, quantum, 1.0)
    down = random.random((len(loss), runs)) < loss
    signals = np.zeros((whole.shape[1], runs))
    state, w, inputs = signals[:n], signals[n : n + m], signals[n + m :]
    held, last_sent, energy = np.zeros((m, runs)), np.zeros((m, runs)), np.zeros(runs)
    with np.errstate(all="ignore"):
        for t in range(settling + samples):
            random.standard_normal(out=inputs)
            held, gets_through = held[before], ~down[loop.link_of]
            if loop.lateness.any():
                gets_through &= random.random(down.shape)[loop.link_of] < in_time
            for _ in range(passes):
                value, is_sent = held + to_news @ signals, t % period == phase
                if is_coarse:
                    is_sent = is_sent & ((threshold == 0) | (abs(value - last_sent) > threshold))
                    value = np.where(quantum > 0, step * np.round(value / step), value)
                w[:] = (is_sent & gets_through) * (value - held)
            held, last_sent = held + w, np.where(is_sent, value, last_sent)
            updated = whole @ signals
            state[:] = updated[:n]
            if t >= settling:
                energy += np.sum(updated[n + m :] ** 2, axis=0)
            down = random.random(down.shape) < np.where(down, after_down, after_up)
    return energy / samples
