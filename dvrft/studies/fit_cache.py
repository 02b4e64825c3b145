"""Fits for a search to reuse, since a node's gains depend only on the links that it hears."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod

from coordinator.progress import announce
from dvrft.studies.study import Study, TunedNetwork
from dvrft_core.analysis.performance.loop import Controller
from dvrft_core.arrays import Array
from dvrft_core.design.candidates import ChosenKeys
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.loop.links import Impairment
from dvrft_core.lti.wiring import Block
from dvrft_core.scenario.topology import Link, Topology
from dvrft_core.vrft.problem import NodeProblem

_MOST_ROUNDS_AHEAD = 125

_Heard = tuple[tuple[Link, Impairment], ...]


class FitCache:
    """Each node's controller for each way to hear the others, tuned once by the node and then reused.

    `options` has what each link may be, the best first; None is for cut.
    """

    def __init__(
        self, study: Study, settings: ChosenKeys | None, options: Mapping[Link, Sequence[Impairment | None]]
    ) -> None:
        self._session, self._options, self.network = study.session, options, study.asked(settings)
        self._incoming: dict[str, list[Link]] = {i: [] for i in self.network.nodes}
        for link in options:
            self._incoming[link[1]].append(link)
        self._rho: dict[tuple[str, _Heard], Array] = {}
        self._nodes: dict[tuple[str, _Heard, frozenset[str]], tuple[NodeProblem, Block]] = {}
        # All nodes tune at once, so one round can try a different way at every node.
        ways = [self._ways(links) for links in self._incoming.values()]
        rounds = max(map(len, ways))
        for k in range(rounds):
            announce("tuning each node for each set of neighbours", k, rounds)
            self._tune(Topology("search", dict(pair for own in ways for pair in own[k % len(own)])))

    def tuned(self, topology: Topology) -> TunedNetwork:
        problems, rho, blocks = {}, {}, {}
        for i in self.network.nodes:
            if (i, heard := self._heard(i, topology)) not in self._rho:
                self._tune(topology)
            rho[i] = self._rho[i, heard]
            key = (i, heard, frozenset(j for j in topology.partners[i] if (i, j) in topology.links))
            if key not in self._nodes:
                problem = self.network.problem(i, topology)
                self._nodes[key] = problem, tuned_controller(problem, rho[i])
            problems[i], blocks[i] = self._nodes[key]
        return TunedNetwork(self.network, Controller(problems, rho, blocks, topology.links, filters={}))

    def _tune(self, topology: Topology) -> None:
        self._session.use(self.network)
        for i, fit in self._session.tune(topology).fits.items():
            self._rho.setdefault((i, self._heard(i, topology)), fit.rho)

    def _heard(self, i: str, topology: Topology) -> _Heard:
        return tuple((link, topology.links[link]) for link in self._incoming[i] if link in topology.links)

    def _ways(self, links: Sequence[Link]) -> list[_Heard]:
        options = [self._options[link] for link in links]
        if prod(map(len, options)) > _MOST_ROUNDS_AHEAD:  # A hub has too many to try ahead of need.
            options = [own[:1] for own in options]
        return [
            tuple((link, limits) for link, limits in zip(links, way, strict=True) if limits)
            for way in product(*options)
        ]
