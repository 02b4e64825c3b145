"""The tuned loop against the reference model: internal stability, and the norms of T_I − T_d."""

from collections.abc import Iterable

from dvrft_core.loop.closing import linked, open_loop
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel, TransferNetwork, subsystem_blocks
from dvrft_core.lti.norms import Score, norms_of, poles_of
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.lti.wiring import Block, connect, difference, ports


class BaseScorer:
    """The blocks that no controller changes: the open loop, and the reference model to hold it against."""

    def __init__(self, plant: PlantModel, reference_model: TransferNetwork) -> None:
        self._references, self._mismatches = ports("r", plant.nodes), ports("mismatch", plant.nodes)
        self._loop = open_loop(plant)
        self._wanted = subsystem_blocks(reference_model.subsystems, u="r", y="wanted")
        self._wanted += [difference("mismatch", "y", "wanted", i) for i in plant.nodes]
        self._wanted_order = sum(block.system.order for block in self._wanted)


class Scorer(BaseScorer):
    """Scores any number of controllers on one plant.

    `radius` and `score` raise UnresolvedError where there is no verdict that can be trusted.
    """

    def mismatch(self, controllers: Iterable[Block], links: Links) -> StateSpace:
        """T_I − T_d. The reference model's states come last."""
        blocks = self._loop + linked(controllers, links) + self._wanted
        return connect(blocks, self._references, self._mismatches)

    def radius(self, controllers: Iterable[Block], links: Links) -> float:
        return self._poles(self.mismatch(controllers, links)).radius

    def score(self, controllers: Iterable[Block], links: Links, with_hinf: bool = True) -> Score:
        system = self.mismatch(controllers, links)
        poles = self._poles(system)
        return norms_of(system, poles.radius, with_hinf) if poles.stable else poles

    def _poles(self, mismatch: StateSpace) -> Score:
        loop = slice(mismatch.order - self._wanted_order)
        return poles_of(mismatch.A[loop, loop])
