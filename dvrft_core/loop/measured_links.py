"""A link's limits, estimated from the delay of each message. NaN stands for one that was lost."""

from dataclasses import replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.limits import MAX_JITTER
from dvrft_core.loop.links import Impairment, Links

_SHORT_JITTER, _RARE = 8, 0.01
"""Each further sample of jitter makes the verdict slower, so beyond so many, rare delays count as losses."""
_SURE_OF_A_PERIOD = 10
"""Fewer arrivals may share a divisor by chance."""
_STANDARD_ERRORS = 3.0
"""By so many, one loss must make the next more likely before they count as bursts."""


def measured(link: Impairment, delays: Array) -> Impairment:
    """The sender's limits stay as they are, and the medium's are replaced."""
    sent = delays[link.phase :: link.period]
    clear = replace(link, delay=0, loss=0.0, burst=None, outage=None, jitter=())
    if not len(sent):
        return link
    if not len(arrived := sent[~np.isnan(sent)]):
        return replace(clear, delay=1, loss=1.0)  # With a delay, it closes no cycle within a sample.
    least = int(arrived.min())
    usual = np.clip(np.quantile(arrived, 1 - _RARE, method="higher") - least, _SHORT_JITTER, MAX_JITTER - 1)
    is_lost = ~(sent <= least + usual)
    counts = np.bincount(sent[~is_lost].astype(int) - least)
    jitter = tuple(_rounded(count / counts.sum()) for count in counts) if len(counts) > 1 else ()
    loss = _rounded(is_lost.mean())
    return replace(clear, delay=least, jitter=jitter, loss=loss, burst=_burst(is_lost, link.period))


def as_measured(links: Links, arrivals: dict[tuple[str, str], Array]) -> Links:
    return {link: measured(own, arrivals[link]) if link in arrivals else own for link, own in links.items()}


def replayed(link: Impairment, delays: Array, samples: int) -> Array:
    """For a run of so many samples. A shorter record starts again, after a whole number of periods."""
    whole = delays if len(delays) >= samples else delays[: len(delays) // link.period * link.period or None]
    return np.resize(whole, samples)


def other_period(link: Impairment, delays: Array) -> int | None:
    """That of a link which seems to have made the record, and which sent less than this one does."""
    arrived = np.flatnonzero(~np.isnan(delays))
    if len(arrived) < _SURE_OF_A_PERIOD or (period := int(np.gcd.reduce(np.diff(arrived)))) == 1:
        return None
    return period if link.period % period or (link.phase - arrived[0]) % period else None


def _burst(is_lost: np.ndarray, period: int) -> float | None:
    """Gilbert's mean length in samples, from the correlation of one sending with the next."""
    if not (0 < (loss := is_lost.mean()) < 1 and is_lost[:-1].any()):
        return None
    correlation = (is_lost[1:][is_lost[:-1]].mean() - loss) / (1 - loss)
    if correlation < _STANDARD_ERRORS / len(is_lost) ** 0.5:
        return None
    recovery = (1 - correlation ** (1 / period)) * (1 - loss)
    return _rounded(1 / max(recovery, 1 / (period * is_lost.sum())))


def _rounded(value: float) -> float:
    """So that the figures that a result states are the very ones that were used."""
    return float(f"{value:.4g}")
