"""The topologies that a search chooses among: each link cut or kept, perhaps at one of several periods."""

from collections.abc import Collection, Mapping, Sequence
from math import fsum, lcm, prod
from typing import Any

from dvrft_core.analysis.on_links.verdict import simplified
from dvrft_core.design.link_search import Choice
from dvrft_core.loop.links import Impairment
from dvrft_core.scenario.reading import as_toml
from dvrft_core.scenario.topology import Graph, Link, Topology, describe_links, link_keys, parse_link
from dvrft_core.vrft.problem import NodeProblem


class LinkChoices:
    """The items are the links of `base`. A two-way link is one item, unless they are `directed`.

    Level 0 cuts an item. The next levels keep it: as it is or, given `periods`, at each from the longest.
    An item that holds one of the `needed` links is never cut.
    """

    def __init__(
        self, base: Topology, graph: Graph, needed: Collection[Link], periods: Sequence[int], directed: bool
    ) -> None:
        self._base, self._periods = base, sorted(periods, reverse=True)
        self._simple = simplified(base.links)
        self.are_limited = max(periods, default=1) > 1 or not base.is_linear
        self.names = [f"{i} -> {j}" for i, j in base.links] if directed else describe_links(base.links)
        self._links = [parse_link(name, graph) for name in self.names]
        self.required = [item for item, links in enumerate(self._links) if set(links) & set(needed)]
        self._levels: dict[Link, list[Impairment | None]] = {
            link: [None, *([limits.with_period(period) for period in self._periods] or [limits])]
            for link, limits in base.links.items()
        }
        kept = max(len(periods), 1)
        self.count = prod(kept + (item not in self.required) for item in range(len(self.names)))
        self.prices = [[0.0, *[max(base.costs.get(k, 1.0) for k in links)] * kept] for links in self._links]
        # Messages are counted over the common period, so that equal sizes are exactly equal.
        self.sizes = [
            [0, *([len(links) * lcm(*periods) // period for period in self._periods] or [1])]
            for links in self._links
        ]

    def options(self) -> dict[Link, list[Impairment | None]]:
        """What each directed link may be, the best first."""
        return {
            link: self._levels[link][item in self.required :][::-1]
            for item, links in enumerate(self._links)
            for link in links
        }

    def topology(self, choice: Choice) -> Topology:
        levels = {link: level for links, level in zip(self._links, choice, strict=True) for link in links}
        links = {link: limits for link, own in self._levels.items() if (limits := own[levels[link]])}
        return Topology(self._base.name, links, self._base.costs)

    def simplified(self, choice: Choice) -> Topology:
        """With only the limits that a search judges."""
        links = self.topology(choice).links
        return Topology("search", {k: self._simple[k].with_period(links[k].period) for k in links})

    def unused(self, choice: Choice, problems: Mapping[str, NodeProblem]) -> list[str]:
        """The kept items that carry nothing."""
        items = zip(self.names, self._links, choice, strict=True)
        return [
            name
            for name, links, level in items
            if level and not any(j in problems[i].incoming for j, i in links)
        ]

    def kept(self, choice: Choice) -> list[str]:
        return [name for name, level in zip(self.names, choice, strict=True) if level]

    def periods(self, choice: Choice) -> dict[str, int]:
        named = zip(self.names, choice, strict=True) if self._periods else ()
        return {name: self._periods[level - 1] for name, level in named if level}

    def cost(self, choice: Choice) -> float:
        return fsum(own[level] for own, level in zip(self.prices, choice, strict=True))

    def failures(self, choice: Choice) -> list[list[Link]]:
        """Each kept link, whole and then one way at a time."""
        kept = [links for links, level in zip(self._links, choice, strict=True) if level]
        return kept + [[link] for links in kept if len(links) > 1 for link in links]

    def block(self, choice: Choice, name: str) -> str:
        """The topology as TOML, with the keys that all its links share written once."""
        topology = self.topology(choice)
        keys = {
            link: link_keys(limits) | ({"cost": topology.costs[link]} if link in topology.costs else {})
            for link, limits in topology.links.items()
        }
        first = next(iter(keys.values()), {})
        shared = {key: x for key, x in first.items() if all(own.get(key) == x for own in keys.values())}
        per_link: dict[str, Any] = {}
        for item, links, level in zip(self.names, self._links, choice, strict=True):
            rest = [{key: x for key, x in keys[k].items() if key not in shared} for k in links if level]
            names = [item] if rest[1:] == rest[:1] else [f"{i} -> {j}" for i, j in links]
            per_link |= {text: own for text, own in zip(names, rest, strict=False) if own}
        table = {"links": self.kept(choice), **shared, **({"per_link": per_link} if per_link else {})}
        return as_toml({"topologies": {name: table}})
