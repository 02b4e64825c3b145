"""The record as each node's estimator sees it, reduced to cross-spectra on the design's grid."""

from functools import cache
from itertools import product

import numpy as np

from dvrft_core.arrays import Array, Signals
from dvrft_core.design.grid import FrequencyGrid
from dvrft_core.design.traits import Traits
from dvrft_core.vrft.instruments import explained_parts
from dvrft_core.vrft.start import from_first_level, keeps_moving

Source = tuple[str, str]
"""A signal: "u" or "y", and its node."""

_TAPER, _BUMP_TAPER = 0.03, 0.25
"""The share of the record over which an end fades."""


class CrossSpectra:
    """A transform takes a signal to rest outside the record, and the plant's slowest mode would not follow.

    So that mode is filtered out of each y first, and put back in the spectrum.
    """

    def __init__(self, record: Signals, grid: FrequencyGrid, traits: Traits) -> None:
        from scipy.fft import next_fast_len  # Slow to import, and only a design needs it.

        self.record = {kind: {i: x - x.mean() for i, x in record[kind].items()} for kind in "uy"}
        self._drivers = self.record["u"] | {i: x - x.mean() for i, x in record.get("excitation", {}).items()}
        samples = traits.samples
        self._length = next_fast_len(2 * samples, real=True)
        self._pole = min(abs(traits.poles[0]), 1 - 0.1 / samples)
        self._mode = 1 / (1 - self._pole * np.exp(-2j * np.pi * np.fft.rfftfreq(self._length)))
        edges = np.array([0, *(grid.frequencies[1:] + grid.frequencies[:-1]) / 2, np.pi]).clip(1 / samples)
        self._edges = edges * self._length / (2 * np.pi) + 0.5
        self._is_bump = not all(map(keeps_moving, record["u"].values()))
        # A bump starts at rest, and its one step must stay whole.
        time = np.linspace(0, 1, samples + 1)[1:-1]
        from_edge = (1 - time) / _BUMP_TAPER if self._is_bump else np.minimum(time, 1 - time) / _TAPER
        self._taper = np.sin(np.pi / 2 * from_edge.clip(0, 1)) ** 2
        self.moments, self._explained = cache(self._moments), cache(self._explained_parts)

    def _moments(self, sources: tuple[Source, ...], is_instrumented: bool) -> np.ndarray:
        """By instrument, by source and then the first node's u, and by frequency.

        A source's instrument is the part that what drove these nodes explains, or else the source itself.
        """
        kinds, nodes = zip(*sources, strict=True)
        instruments = signals = [self.record[kind][j] for kind, j in sources]
        if is_instrumented:
            instruments = [self._explained(nodes)[source] for source in sources]
        transforms = np.array(
            [*map(self._transform, kinds, signals), self._transform("u", self.record["u"][nodes[0]])]
        )
        return np.array(
            [self._binned(x.conj() * transforms) for x in map(self._transform, kinds, instruments)]
        )

    def _explained_parts(self, nodes: tuple[str, ...]) -> dict[Source, Array]:
        sources = list(product("yu", nodes))
        drivers, signals = [self._drivers[j] for j in nodes], [self.record[kind][j] for kind, j in sources]
        parts = explained_parts(drivers, signals, from_rest=False, whitens=True)
        return {source: part for source, (part, _) in zip(sources, parts, strict=True)}

    def _transform(self, kind: str, x: Array) -> np.ndarray:
        x = from_first_level(x) if self._is_bump else x
        x = x[1:] - self._pole * x[:-1] if kind == "y" else x[1:]
        x = (x if self._is_bump else x - x.mean()) * self._taper
        return np.fft.rfft(x, self._length) * (self._mode if kind == "y" else 1)

    def _binned(self, products: np.ndarray) -> np.ndarray:
        """Each row, summed over the band of each point of the grid."""
        sums = np.cumsum(np.pad(products[:, 1:], ((0, 0), (2, 0))), axis=1)
        return np.diff([np.interp(self._edges, np.arange(len(row)), row) for row in sums])
