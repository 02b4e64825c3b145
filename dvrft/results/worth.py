"""What the links of a front are worth: each entry's share of the gain, the knee, and the answer in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from dvrft.results.cells import rounded
from dvrft.results.fields import FrontRow
from dvrft_core.analysis.measure import Measure

NEGLIGIBLE = 0.05
"""A gain under this share of the figure is within the scatter of a design."""
_LEAST_SHARE = 0.8
"""Of the whole gain, which a knee must have."""

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


@dataclass(frozen=True)
class Worth:
    """Only the `sound` entries count. A front `by_messages` is against those, and any other against links."""

    front: Sequence[FrontRow]
    measure: Measure
    by_messages: bool = False

    @cached_property
    def sound(self) -> list[FrontRow]:
        """Those that have a figure and, if any does, keep the design's limits."""
        scored = [row for row in self.front if row.stable and self.measure.of(row) is not None]
        return [row for row in scored if row.within_limits is not False] or scored

    @cached_property
    def best(self) -> FrontRow:
        """A link that buys nothing beyond rounding is not worth having."""
        least = min(map(self.figure, self.sound))
        return next(
            row
            for row in self.sound
            if self.figure(row) <= least * (1 + 1e-9) + 1e-9 * (self.measure.by == "h2")
        )

    @property
    def is_negligible(self) -> bool:
        return self.figure(self.best) >= (1 - NEGLIGIBLE) * self.figure(self.sound[0])

    def figure(self, row: FrontRow) -> float:
        return self.measure.of(row) or 0.0

    def size(self, row: FrontRow) -> float:
        return (row.messages or 0.0) if self.by_messages else len(row.links)

    def share(self, row: FrontRow) -> float | None:
        """Of what the best entry gains over the first. None for an entry that is not sound."""
        if row not in self.sound or self.is_negligible:
            return None
        first = self.figure(self.sound[0])
        return (first - self.figure(row)) / (first - self.figure(self.best))

    def knee(self) -> FrontRow | None:
        """Of the entries with most of the gain, the furthest from the line between the front's ends."""
        if not self.sound or self.is_negligible:
            return next(iter(self.sound), None)
        least, most = self.size(self.sound[0]), self.size(self.sound[-1])
        return max(
            (row for row in self.sound if (self.share(row) or 0) >= _LEAST_SHARE),
            key=lambda row: (self.share(row) or 0) - (self.size(row) - least) / (most - least),
        )

    def in_words(self, choice: FrontRow, links: int) -> str:
        """What the `choice` gives, out of so many `links`."""
        first, last, best = self.sound[0], self.sound[-1], self.best
        if first is last:
            return f"The {self.measure} is {self._with(first, links)}."
        if self.is_negligible:
            subject = "Further links buy" if first.links else "Links buy"
            return f"{subject} almost nothing here: the {self.measure} is {self._listed(links, first, last)}."
        top = last if self.figure(last) <= self.figure(best) * (1 + 1e-6) else best
        whole = "all" if top is last and len(last.links) == links else f"the best {_number(len(top.links))}"
        middle = [row for row in self.sound[1 : self.sound.index(top)] if (self.share(row) or 0) > 0]
        if not middle:
            return f"The {self.measure} is {self._listed(links, first, top)}."
        if choice not in middle:  # An end of the front has no share to tell of, so its neighbour speaks.
            choice = middle[-1 if self.size(choice) >= self.size(top) else 0]
        verb = "gives" if len(choice.links) == 1 else "give"
        subject = f"{_number(len(choice.links)).capitalize()} of {_number(links)} links{self._rate(choice)}"
        subject = f"The link{self._rate(choice)}" if links == 1 else subject
        beyond = f" beyond the first {_number(len(first.links))}" if first.links else ""
        share = f"{100 * (self.share(choice) or 0):.0f} % of what {whole} give{beyond}"
        return f"{subject} {verb} {share}: the {self.measure} is {self._listed(links, first, choice, top)}."

    def _listed(self, links: int, *rows: FrontRow) -> str:
        *others, last = (self._with(row, links) for row in rows)
        return f"{', '.join(others)} and {last}"

    def _with(self, row: FrontRow, links: int) -> str:
        count = len(row.links)
        which = _number(count) if count else "none"
        if count == links > 1:
            which = "both" if count == 2 else f"all {which}"
        unused = f" (of which {_number(len(row.unused))} unused)" if row.unused else ""
        return f"{rounded(self.figure(row))} with {which}{self._rate(row)}{unused}"

    def _rate(self, row: FrontRow) -> str:
        return f" at {row.messages:.3g} message(s) per sample" if self.by_messages and row.links else ""


def _number(count: int) -> str:
    return _NUMBERS[count] if count < len(_NUMBERS) else f"{count:,}"
