"""How bad links may get before a loop with fixed gains is no longer mean-square stable."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

from dvrft_core.analysis.on_links.held_loop import silent
from dvrft_core.analysis.on_links.verdict import LinkScorer
from dvrft_core.loop.links import Impairment, Links
from dvrft_core.lti.wiring import Block
from dvrft_core.scenario.topology import Link

GREATEST_LOSS = 0.99
"""A loss of 1 is a silent link, which is judged apart."""
_LOSSES = (*range(50, 1000, 50), 970, 980, round(1000 * GREATEST_LOSS))
"""In thousandths."""


class TunedLoop:
    """Fixed controllers on some links. It is stable only if it is so on every one of the `scorers`' plants.

    `undecided` counts the scans that ended at a loop too large to judge, and so gave only a lower bound.
    """

    def __init__(self, scorers: Sequence[LinkScorer], controllers: Collection[Block], links: Links) -> None:
        self._scorers, self._controllers, self._links = scorers, controllers, links
        self.undecided = 0

    def without(self, which: Iterable[Link], stopped: str | None = None) -> tuple[bool | None, float | None]:
        """Stability and h2 once these links are silent, and the node `stopped` holds its input."""
        links, (best, *rivals) = silent(self._links, which), self._scorers
        controllers = [block for block in self._controllers if block.outputs[0].node != stopped]
        h2 = best.h2(controllers, links)
        if h2 is None or any(rival.stable(controllers, links) != (h2 < inf) for rival in rivals):
            return None, None
        return (True, h2) if h2 < inf else (False, None)

    def survives(self, failures: Iterable[Iterable[Link]]) -> bool:
        """Whether it stays stable when each of these sets of links in turn falls silent."""
        return all(self._is_stable(silent(self._links, which)) for which in failures)

    def is_harmless(self, link: Link, memory: float) -> bool:
        """A quick proof that this link has no limits at all. False proves nothing."""
        return all(each.is_harmless(self._controllers, self._links, link, memory) for each in self._scorers)

    def delay_margin(self, which: Collection[Link], up_to: int) -> int | None:
        """The greatest extra delay on these links up to which every one is stable; None if all are."""
        return self._scan(which, range(up_to + 1), lambda link, more: replace(link, delay=link.delay + more))

    def period_margin(self, which: Collection[Link], up_to: int) -> int | None:
        """As `delay_margin`. A link keeps its own period where that is longer."""
        periods = range(min(self._links[link].period for link in which), up_to + 1)
        return self._scan(which, periods, lambda link, period: link.with_period(max(link.period, period)))

    def loss_margin(self, which: Collection[Link]) -> float | None:
        """As `period_margin`, in steps of 0.05 at most, and then by bisection to 0.001."""
        own = min(self._links[link].loss for link in which)
        losses = [int(1000 * own), *(loss for loss in _LOSSES if loss > 1000 * own)]
        found = self._scan(which, losses, lambda link, loss: replace(link, loss=max(link.loss, loss / 1000)))
        return None if found is None else max(own, found / 1000)

    def _scan(
        self, which: Collection[Link], values: Sequence[int], worse: Callable[[Impairment, int], Impairment]
    ) -> int | None:
        """Stability is not monotone in these limits, so each is tried in turn. The first changes nothing."""

        def is_stable(value: int) -> bool | None:
            return self._is_stable({**self._links, **{k: worse(self._links[k], value) for k in which}})

        for good, bad in pairwise(values):
            if answer := is_stable(bad):
                continue
            self.undecided += answer is None
            while answer is not None and bad - good > 1:
                middle = (good + bad) // 2
                good, bad = (middle, bad) if is_stable(middle) else (good, middle)
            return good
        return None

    def _is_stable(self, links: Links) -> bool | None:
        for scorer in self._scorers:
            if not (answer := scorer.stable(self._controllers, links)):
                return answer
        return True
