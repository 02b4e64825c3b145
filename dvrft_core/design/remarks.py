"""What the user should know of the plant, and of the loop that the design chose."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dvrft_core.analysis.models import ModelSet
from dvrft_core.arrays import Array
from dvrft_core.design.candidates import Parameters, free_keys
from dvrft_core.design.screen import Screen
from dvrft_core.design.structures import LoopStructure
from dvrft_core.design.traits import Traits, relative_gains
from dvrft_core.design.trial import Trial
from dvrft_core.scenario.topology import Topology
from dvrft_core.warning import RunWarning, warning

_WEAK, _STRONG = 0.4, 10
"""Relative gains outside these make single loops hard to tune."""


@dataclass(frozen=True)
class Remarks:
    """`best` is None if no loop was stable."""

    models: ModelSet
    topology: Topology
    traits: Traits
    screen: Screen
    best: Trial | None

    def warnings(self) -> list[RunWarning]:
        return [*self._on_the_pairing(), *self._on_the_zero(), *self._on_the_loop()]

    @cached_property
    def relative_gains(self) -> Array:
        """In the steady state or, since a plant that integrates has none, at the loop's bandwidth."""
        return self._at_bandwidth if self.traits.integrates else relative_gains(self.screen.G[0, 0])

    @cached_property
    def _at_bandwidth(self) -> Array:
        grid, frequency = self.screen.grid, 0.5 / self.traits.dead_times[0].max()
        if self.best and self.best.figures:
            follows = abs(self.best.figures.tracking).mean(axis=1) > 0.5
            frequency = grid.frequencies[follows].max(initial=0.0)
        return relative_gains(grid.at(self.screen.G[0], frequency))

    def _on_the_pairing(self) -> Iterator[RunWarning]:
        """A tightly coupled network has large relative gains at rest, which a fast loop does not feel."""
        names = list(self.models.network.nodes)
        for k, (name, row) in enumerate(zip(names, self.relative_gains, strict=True)):
            other = int(np.argmin(abs(np.log(np.maximum(row, 1e-9)))))
            if row[k] < _WEAK and other != k:
                yield warning("pairing: weak", name, gain=row[k], j=names[other], other=row[other])
            elif min(row[k], self._at_bandwidth[k, k]) > _STRONG:
                yield warning("pairing: ill-conditioned", name, gain=row[k])

    def _on_the_zero(self) -> Iterator[RunWarning]:
        fastest = Parameters(*self.best.candidate.table).response_time.min() if self.best else 0
        if self.traits.inverse_time > max(0.2 * fastest, 2):
            gains = [f"{gain:.3g}" for gain in np.diag(self.relative_gains)[:8]]
            listed = f"; the relative gains are {', '.join(gains)}" if len(gains) > 1 else ""
            seconds = self.traits.inverse_time * self.models.network.sample_time
            yield warning("limiting zero", seconds=seconds, gains=listed)

    def _on_the_loop(self) -> Iterator[RunWarning]:
        if not (self.best and (figures := self.best.figures)):
            yield warning(f"no stable loop: {self._cause()}")
            return
        if self.best.excess > 0:
            yield warning("limits not met", Ms=figures.max_sensitivity, noise=figures.noise)
        if self.best.candidate.structure.controller == "pdf":
            yield warning("no integral action")
        if self.topology.links and not self.best.candidate.structure.link_signal and self._may_drop_links:
            yield warning("links unused")

    @property
    def _may_drop_links(self) -> bool:
        network, structure = self.models.network, LoopStructure()
        return all("decoupling" in free_keys(network.spec, i, structure) for i in network.nodes)

    def _cause(self) -> str:
        if not self.models.network.spec.is_T_open:
            return "given T"
        if self.traits.is_unstable:
            return "unstable plant"
        if np.diag(self.relative_gains).min() < 0:
            return "pairing"
        if not self.topology.is_linear:
            return "links"
        return "models" if self.models.source == "estimated" else "settings"
