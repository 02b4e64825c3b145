"""Which directed links a controller may use, and what is wrong with each."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import permutations
from typing import Any

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError, at
from dvrft_core.loop.links import Impairment
from dvrft_core.scenario.complaints import dotted, suggestion
from dvrft_core.scenario.document import LinkKeys, TopologyKeys

Link = tuple[str, str]
"""(sender, receiver)."""

Graph = Mapping[str, Sequence[str]]
"""Each node's neighbours in the plant."""

ALL = "all"
"""Every pair of nodes, as a topology's name or among its links."""


@dataclass(frozen=True)
class Topology:
    """`costs` has those that the scenario gives; any other link costs 1.

    A link in `files` replays its `arrivals`, once they are read, and its limits are then estimated from them.
    """

    name: str
    links: Mapping[Link, Impairment]
    costs: Mapping[Link, float] = field(default_factory=dict)
    files: Mapping[Link, str] = field(default_factory=dict)
    arrivals: Mapping[Link, Array] = field(default_factory=dict, compare=False)

    @property
    def is_linear(self) -> bool:
        """Whether the links do no more than delay, so that norms describe the loop."""
        return all(link.is_linear for link in self.links.values())

    @cached_property
    def partners(self) -> dict[str, set[str]]:
        """The nodes that each is linked to, in either direction."""
        partners = defaultdict(set)
        for i, j in self.links:
            partners[i].add(j)
            partners[j].add(i)
        return partners


def every_link(graph: Graph) -> list[Link]:
    return [(i, j) for i, neighbours in graph.items() for j in neighbours]


def with_links(graph: Graph, links: Iterable[Link]) -> Graph:
    """The graph in which linked nodes count as neighbours too."""
    joined = {i: dict.fromkeys(neighbours) for i, neighbours in graph.items()}
    for i, j in links:
        joined[i][j] = joined[j][i] = None
    return {i: list(others) for i, others in joined.items()}


def links_within(graph: Graph, hops: int) -> list[Link]:
    """Between the nodes that are not neighbours, but at most so many steps apart."""
    links = []
    for i, neighbours in graph.items():
        reached = set(neighbours)
        for _ in range(min(hops, len(graph)) - 1):
            reached |= {k for j in reached for k in graph[j]}
        links += [(i, j) for j in reached - {i, *neighbours}]
    return links


def find_cycle(links: Iterable[Link]) -> list[str]:
    """The nodes round one cycle, with the first again at the end. It is empty if there is none."""
    order: TopologicalSorter[str] = TopologicalSorter()
    for sender, receiver in links:
        order.add(receiver, sender)
    try:
        order.prepare()
    except CycleError as error:
        return list(error.args[1])
    return []


def resolve_topologies(tables: Mapping[str, TopologyKeys], graph: Graph) -> dict[str, Topology]:
    """`full`, then the scenario's own, then `decentralized`."""
    for name in ("full", "decentralized"):
        if name in tables and (tables[name].links is not None or tables[name].without is not None):
            raise InputError(f"topologies.{name}: its links are fixed; give your topology another name")
    names = ["full", *(name for name in tables if name not in ("full", "decentralized")), "decentralized"]
    return {name: resolve_topology(name, topology_keys(tables, name), graph) for name in names}


def topology_keys(tables: Mapping[str, TopologyKeys], name: str) -> TopologyKeys:
    """A scenario's own table named `all` is a topology like any other, as it was in release 1.1."""
    if name == "decentralized":
        return TopologyKeys(links=[])
    return tables.get(name, TopologyKeys(links=[ALL]) if name == ALL else TopologyKeys())


def describe_links(links: Iterable[Link]) -> list[str]:
    """The links as a scenario spells them, with a two-way pair as one."""
    remaining, texts = dict.fromkeys(links), []
    for i, j in list(remaining):
        if (i, j) in remaining:
            texts.append(f"{i} -- {j}" if (j, i) in remaining else f"{i} -> {j}")
            remaining.pop((j, i), None)
    return texts


def link_keys(link: Impairment) -> dict[str, Any]:
    """The scenario's keys that give this link."""
    values = {key: value for key, value in vars(link).items() if value != getattr(Impairment, key)}
    return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}


def impairment(keys: Mapping[str, Any]) -> Impairment:
    """The reverse of `link_keys`."""
    jitter, outage = np.trim_zeros(list(keys.get("jitter", ())), "b"), keys.get("outage")
    link = Impairment(
        **{**keys, "jitter": tuple(jitter) if jitter[1:] else (), "outage": outage and tuple(outage)}
    )
    if link.phase >= link.period:
        raise InputError(
            f"a link has a phase of {link.phase} and a period of {link.period}; it sends at the samples "
            "phase, phase + period, …, so keep the phase under the period"
        )
    return link


def parse_link(text: str, graph: Graph) -> list[Link]:
    parts = re.split(r" (->|--) ", text)
    if len(parts) != 3:
        parts = re.split(r"(->|--)", text)
    if len(parts) != 3 or "<-" in text:
        raise InputError(f'{text!r} is not a link; write "a -> b" for one way or "a -- b" for both')
    i, arrow, j = (part.strip() for part in parts)
    for name in (i, j):
        if name not in graph:
            raise InputError(f"{text!r} names the unknown node {name!r}; {suggestion(name, graph)}")
    if i == j:
        raise InputError(f"{text!r} joins a node to itself; name two nodes")
    return [(i, j)] if arrow == "->" else [(i, j), (j, i)]


def resolve_topology(name: str, keys: TopologyKeys, graph: Graph, more: Iterable[Link] = ()) -> Topology:
    """Any `more` links get the keys that hold for them all."""
    with at(dotted("topologies", name)):
        place = {node: k for k, node in enumerate(graph)}
        kept = sorted({*_kept(keys, graph), *more}, key=lambda link: (place[link[0]], place[link[1]]))
        shared = {key: value for key, value in keys.given().items() if key in LinkKeys.model_fields}
        links = {link: dict(shared) for link in kept}
        for text, own in keys.per_link.items():
            for link in parse_link(text, graph):
                if link not in links:
                    raise InputError(
                        f"per_link sets {text!r}, which this topology cuts; remove one of the two"
                    )
                links[link] |= own.given()
        costs = {link: given.pop("cost") for link, given in links.items() if "cost" in given}
        files = {link: file for link, given in links.items() if (file := given.pop("arrivals", None))}
        return Topology(name, {link: impairment(given) for link, given in links.items()}, costs, files)


def _kept(keys: TopologyKeys, graph: Graph) -> set[Link]:
    if keys.links is not None and keys.without is not None:
        raise InputError("has both links and without; keep one of them")
    if keys.links is not None:
        named = {link for text in keys.links if text != ALL for link in parse_link(text, graph)}
        return {(i, j) for i, j in permutations(graph, 2)} if ALL in keys.links else named
    cut = {link: text for text in keys.without or () for link in parse_link(text, graph)}
    for text in (text for (i, j), text in cut.items() if j not in graph[i]):
        raise InputError(f"without names {text!r}, whose nodes are not neighbours; list the links to keep")
    return set(every_link(graph)) - set(cut)
