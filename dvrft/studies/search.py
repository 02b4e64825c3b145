"""Which links the controller needs: the best topology for each number of them."""

from collections.abc import Iterable, Mapping
from itertools import chain, combinations
from typing import Literal

from dvrft.results.fields import FrontRow, RankedLink
from dvrft.results.model import Search
from dvrft.results.store import Keep, keeper
from dvrft.scenario import PathLike, Scenario, as_scenario
from dvrft.studies.judge import Judge
from dvrft.studies.lab import Lab, open_lab
from dvrft.studies.preparation import design_warnings, topology_of
from dvrft.studies.progress import announce
from dvrft_core.analysis.search import UNSTABLE, SubsetSearch
from dvrft_core.errors import InputError, at
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.loop.wiring import Block
from dvrft_core.scenario.reading import as_toml
from dvrft_core.scenario.topology import Link, Topology, describe_links, parse_link
from dvrft_core.tuning.problem import Fit

Method = Literal["auto", "exhaustive", "greedy"]

_CHEAP_LINKS, _CHEAP_NODES = 12, 16
_MOST_LINKS_EXHAUSTIVELY = 20
_MOST_NEIGHBOURS_AHEAD = 5


def search(
    scenario: Scenario | PathLike,
    *,
    topology: str = "full",
    target: float | None = None,
    max_links: int | None = None,
    method: Method = "auto",
    out: PathLike | None = None,
    report: bool = True,
) -> Search:
    """Find the best topology for each number of links, on one record. A two-way link counts as one.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    topology : str
        The links to choose from, with their delays.
    target : float, optional
        Choose the fewest links whose H2 mismatch is at most this.
    max_links : int, optional
        Choose among topologies with at most this many links.
    method : {"auto", "exhaustive", "greedy"}
        "auto" tries everything where that is cheap.
    out : path, optional
        A folder to save the result in.
    report : bool
        Whether to draw the report there too.
    """
    return search_links(as_scenario(scenario), topology, target, max_links, method, keeper(out, report))


def search_links(
    scenario: Scenario, topology: str, target: float | None, max_links: int | None, method: Method, keep: Keep
) -> Search:
    base = topology_of(scenario, topology)
    if not base.is_linear:
        raise InputError(
            f"topology {topology!r} has links that do more than delay, which no norm can score; "
            "search on one without, then compare the winners with those limits"
        )
    if method not in ("auto", "exhaustive", "greedy") or not 0 <= (target or 0) < float("inf"):
        raise InputError(
            'the method must be "auto", "exhaustive" or "greedy", and the target a number from 0 up'
        )
    pairs = {text: parse_link(text, scenario._outline.graph) for text in describe_links(base.links)}

    with open_lab(scenario, closes_loop=False) as lab:
        needed = set(lab.network.coupled_links)
        free = [text for text, links in pairs.items() if needed.isdisjoint(links)]
        exhaustive = _is_exhaustive(method, len(free), len(scenario.nodes))

        def kept(subset: Iterable[str]) -> list[str]:
            cut = set(free).difference(subset)
            return [text for text in pairs if text not in cut]

        def topology_with(subset: Iterable[str]) -> Topology:
            return base.only(chain.from_iterable(pairs[text] for text in kept(subset)))

        def cost(subset: frozenset[str]) -> float:
            announce("scoring topologies", len(finder.costs), 2 ** len(free) if exhaustive else None)
            lab.conductor.watch("the search")
            chosen = topology_with(subset)
            with at(scenario._origin):
                score = judge.scorer.score(fits.controllers(chosen), chosen.links, with_hinf=False)
            return UNSTABLE * (1 + score.radius) if score.h2 is None else score.h2**2

        lab.take_record(run=0)
        whole = lab.tune(base)
        judge, fits = Judge(lab), _Fits(lab, base)
        finder = SubsetSearch(free, cost)
        if exhaustive:
            finder.exhaustive()
        else:
            finder.greedy(breadth=max(3, min(12, 300 // max(len(free), 1))))
        without = {text: finder.cost(frozenset(free) - {text}) for text in free}

        # Refined instruments pass through the neighbours' links too, so each winner is tuned as it stands.
        front, exact = [], True
        for size in range(len(free) + 1):
            announce("tuning the winners", size, len(free) + 1)
            winner = topology_with(finder.best[size])
            norms = judge.norms(lab.tune(winner).controllers().values(), winner.links, with_hinf=False)
            exact &= norms.exact
            links = kept(finder.best[size])
            front.append(
                FrontRow(links=links, h2=norms.h2, relative_h2=norms.relative_h2, stable=norms.stable)
            )

    choice = _choose(front, target, max_links)
    fixed = [text for text in pairs if text not in free]
    result = Search(
        name=scenario.name,
        scenario=scenario,
        sample_time=lab.network.sample_time,
        topology=topology,
        source=judge.source,
        method="exhaustive" if exhaustive else "greedy",
        evaluated=len(finder.costs),
        exact=exact,
        target=target,
        max_links=max_links,
        front=front,
        ranking=[
            RankedLink(link=text, h2_without=without[text] ** 0.5 if without[text] < UNSTABLE else None)
            for text in sorted(free, key=without.__getitem__, reverse=True)
            if not judge.warnings
        ],
        choice=choice,
        block=_block(choice, base, pairs) if choice else "",
        warnings=[
            *lab.warnings,
            *design_warnings(lab.network, base),
            *whole.warnings,
            *judge.warnings,
            *(
                [f"the coupled reference model needs {', '.join(fixed)}, which every topology keeps"]
                if fixed
                else []
            ),
        ],
    )
    keep(result)
    return result


class _Fits:
    """Each node's controller for each set of nodes that it hears, tuned once by the node and then reused."""

    def __init__(self, lab: Lab, base: Topology) -> None:
        self._lab, self._base = lab, base
        self._fits: dict[tuple[str, frozenset[str]], Fit] = {}
        self._blocks: dict[tuple[str, frozenset[str], frozenset[str]], Block] = {}
        # All nodes tune at once, so one round can try a different set at every node.
        options = {i: self._sets(i, senders) for i, senders in self._ends(base)[0].items()}
        rounds = max(map(len, options.values()))
        for k in range(rounds):
            announce("tuning each node for each set of neighbours", k, rounds)
            self._tune(base.only((j, i) for i, sets in options.items() for j in sets[k % len(sets)]))

    def controllers(self, topology: Topology) -> list[Block]:
        hears, tells = self._ends(topology)
        if not all(key in self._fits for key in hears.items()):
            self._tune(topology)
        keys = [(i, hears[i], tells[i]) for i in hears]
        for key in keys:
            if key not in self._blocks:
                problem = self._lab.network.problem(key[0], topology)
                self._blocks[key] = tuned_controller(problem, self._fits[key[:2]].rho)
        return [self._blocks[key] for key in keys]

    def _tune(self, topology: Topology) -> None:
        tuning = self._lab.tune(topology)
        for i, problem in tuning.problems.items():
            self._fits.setdefault((i, frozenset(problem.incoming)), tuning.fits[i])

    def _sets(self, i: str, senders: frozenset[str]) -> list[tuple[str, ...]]:
        needed = sorted(j for j, receiver in self._lab.network.coupled_links if receiver == i)
        optional = sorted(senders.difference(needed))
        # A hub has too many sets to try ahead of need.
        sizes = range(len(optional), -1, -1) if len(optional) <= _MOST_NEIGHBOURS_AHEAD else [len(optional)]
        return [(*needed, *chosen) for size in sizes for chosen in combinations(optional, size)]

    def _ends(self, topology: Topology) -> tuple[dict[str, frozenset[str]], dict[str, frozenset[str]]]:
        """Whom each node hears, and whom it tells."""
        graph, links = self._lab.network.outline.graph, topology.links
        return (
            {i: frozenset(j for j in neighbours if (j, i) in links) for i, neighbours in graph.items()},
            {i: frozenset(j for j in neighbours if (i, j) in links) for i, neighbours in graph.items()},
        )


def _is_exhaustive(method: Method, links: int, nodes: int) -> bool:
    if method == "exhaustive" and links > _MOST_LINKS_EXHAUSTIVELY:
        raise InputError(f"{links} links give too many topologies to try them all; use the greedy method")
    return method == "exhaustive" or (method == "auto" and links <= _CHEAP_LINKS and nodes <= _CHEAP_NODES)


def _choose(front: list[FrontRow], target: float | None, max_links: int | None) -> FrontRow | None:
    rows = [
        (row.h2, row)
        for row in front
        if row.h2 is not None and (max_links is None or len(row.links) <= max_links)
    ]
    if target is None:
        # A link that buys nothing beyond rounding is not worth having.
        target = min((h2 for h2, _ in rows), default=0.0) + 1e-9
    return next((row for h2, row in rows if h2 <= target), None)


def _block(choice: FrontRow, base: Topology, pairs: Mapping[str, list[Link]]) -> str:
    table: dict[str, object] = {"links": choice.links}
    delays = {link: base.links[link].delay for text in choice.links for link in pairs[text]}
    if len(distinct := set(delays.values())) > 1:
        table["per_link"] = {f"{i} -> {j}": {"delay": delay} for (i, j), delay in delays.items() if delay}
    elif any(distinct):
        table["delay"] = distinct.pop()
    return as_toml({"topologies": {f"best-{len(choice.links)}": table}})
