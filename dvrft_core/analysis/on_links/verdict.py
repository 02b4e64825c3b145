"""Stability and the expected H2 mismatch on limited links, by the best method that the links allow."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

from dvrft_core.analysis.mismatch import BaseScorer
from dvrft_core.analysis.on_links.held_loop import HeldLoop, OutOfReachError, held_loop
from dvrft_core.analysis.on_links.markov import count_modes
from dvrft_core.analysis.on_links.moments import bounded_power, exact_power, rounding_bound
from dvrft_core.analysis.on_links.simulation import simulated_power
from dvrft_core.loop.links import Impairment, Links
from dvrft_core.lti.wiring import Block

Method = Literal["mean-square", "periodic", "markov", "bounded", "simulated"]

_MOST_MODES_IN_A_STUDY = 16
"""Those of four lossy links. The work for each loop doubles with every further one."""


@dataclass(frozen=True)
class OnLinks:
    """`h2` is the root of the expected squared mismatch for white references, averaged over the period.

    `stable` is in mean square, and None where it is not proved either way. Under "simulated", `interval`
    has 95 % confidence. Under "bounded", `h2` is of the loop without quanta and thresholds, and the true
    figure is certain to lie in `interval`.

    The ISE are those of `steps.step_ise`, in seconds. They are found only where links do more than delay.
    """

    stable: bool | None
    h2: float | None
    method: Method
    interval: tuple[float, float] | None = None
    load_ise: float | None = None
    setpoint_ise: float | None = None

    @property
    def is_exact(self) -> bool:
        return self.method not in ("bounded", "simulated")


def method_for(links: Links) -> Method:
    """The method that these links call for, if the loop is small enough for it."""
    live = [link for link in links.values() if link.loss < 1]
    # A lost message is not repeated while the value stays within the threshold, so the error has no bound.
    if any(link.threshold and link.loss for link in live):
        return "simulated"
    if any(link.quantum or link.threshold for link in live):
        return "bounded"
    if any(link.has_bursts for link in live):
        return "markov"
    return "periodic" if any(link.period > 1 for link in live) else "mean-square"


def simplified(links: Links) -> dict[tuple[str, str], Impairment]:
    """What a study that judges many loops keeps of the links: all that is exact and quick."""
    keeps_bursts = count_modes(links.values()) <= _MOST_MODES_IN_A_STUDY
    return {
        link: replace(k, burst=k.burst if keeps_bursts else None, quantum=0.0, threshold=0.0, outage=None)
        for link, k in links.items()
    }


class LinkScorer(BaseScorer):
    """Scores any number of controllers on one plant, each on its links as they are."""

    def stable(self, controllers: Collection[Block], links: Links) -> bool | None:
        """In mean square, without quanta and thresholds. None if the loop is too large to tell."""
        with suppress(OutOfReachError):
            return exact_power(held_loop(self._loop, controllers, links, [], [])) < inf
        return None

    def h2(self, controllers: Collection[Block], links: Links) -> float | None:
        """Without quanta and thresholds. It is infinite if unstable, and None if the loop is too large."""
        with suppress(OutOfReachError):
            return exact_power(self._mismatch(controllers, links)) ** 0.5
        return None

    def score(self, controllers: Collection[Block], links: Links, memory: float = 1.0) -> OnLinks:
        """`memory` is the longest time constant on perfect links, in samples."""
        method, h2 = method_for(links), self.h2(controllers, links)
        if h2 == inf:
            return OnLinks(False, None, "bounded" if method == "simulated" else method)
        if h2 is None or method == "simulated":
            return _simulated(self._mismatch(controllers, links), memory)
        if method != "bounded":
            return OnLinks(True, h2, method)
        extra = rounding_bound(self._mismatch(controllers, links), memory)
        return OnLinks(True, h2, method, (max(h2 - extra, 0.0), h2 + extra) if extra < inf else None)

    def is_harmless(
        self, controllers: Collection[Block], links: Links, link: tuple[str, str], memory: float
    ) -> bool:
        """Whether the small-gain theorem proves the loop stable under every delay, loss and period of a link.

        What a link delivers is one of the values that it was sent, so it never raises their mean square.
        """
        sent = [port for block in controllers for port in block.outputs if (port.node, port.to) == link]
        cut = {port: port._replace(kind="cut " + port.kind) for port in sent}
        opened = [replace(block, inputs=[cut.get(p, p) for p in block.inputs]) for block in controllers]
        loop = held_loop(self._loop, opened, {**links, link: Impairment()}, list(cut.values()), sent)
        # The proof needs each value to be independent of the losses from its own sample on.
        is_direct = abs(loop.system.D[loop.channels :, : loop.channels]).sum()
        if is_direct or any(k.has_bursts for k in links.values()):
            return False
        return bounded_power(loop, memory, enough=1 / loop.period) < 1 / loop.period

    def _mismatch(self, controllers: Collection[Block], links: Links) -> HeldLoop:
        return held_loop(self._loop + self._wanted, controllers, links, self._references, self._mismatches)


def _simulated(loop: HeldLoop, memory: float) -> OnLinks:
    try:
        power, error = simulated_power(loop, memory)
    except OutOfReachError:
        return OnLinks(None, None, "simulated")
    if power == inf:
        return OnLinks(False, None, "simulated")
    return OnLinks(None, power**0.5, "simulated", (max(power - error, 0.0) ** 0.5, (power + error) ** 0.5))
