"""The signals that one node's model may hear: its own, its neighbours' and its measured disturbances."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dvrft_core.arrays import Array, Signals
from dvrft_core.identification.data import best_stretch, despiked
from dvrft_core.identification.structure import CONSTANT, INPUT, OUTPUT
from dvrft_core.least_squares import projected_out
from dvrft_core.loop.plant import Subsystem
from dvrft_core.lti import TransferFunction

APART = 0.05
"""The share of an input's spread that must be its own, for its effect to be told from the others'."""


class Sources:
    """`signals` has the rows that `structure` names, each from zero and over its `scales`.

    They begin at the record's sample `start`. If `is_closed`, they have every input that can reach the node.
    """

    def __init__(self, name: str, graph: Mapping[str, Sequence[str]], record: Signals) -> None:
        neighbours = graph[name]
        self.name = name
        self.is_closed = {k for j in neighbours for k in graph.get(j, ())} <= {name, *neighbours}
        self._keys = [
            ("y", name),
            ("u", name),
            *((kind, j) for kind in "uy" for j in neighbours),
            *(("d", key) for key in record.get("d", {}) if key.rpartition(":")[0] == name),
        ]
        stretch = self.stretch_of(record)
        self.start, spreads = stretch.start, self._measured(record, stretch).std(axis=1)
        self.scales = np.append([1.0, 1.0], np.where(spreads, spreads, 1.0))
        self._origins = [float(record[kind][key][self.start]) for kind, key in self._keys]
        self.signals = self.signals_of(record, stretch)

    @property
    def forms(self) -> list[list[int]]:
        """A row of a transfer matrix; and the paper's form, in which neighbours act by their outputs."""
        inputs, (_, *outputs), measured = map(self.rows, "uyd")
        return [[*inputs, *measured], *([[INPUT, *outputs, *measured]] if outputs else [])]

    @property
    def has_twin(self) -> bool:
        """Whether the other inputs and disturbances all but determine the node's own input."""
        u, others = self.signals[INPUT], self.signals[[CONSTANT, *self.rows("u")[1:], *self.rows("d")]]
        return bool(u.any() and projected_out(u, others).std() < APART)

    def rows(self, kind: str) -> list[int]:
        return [row for row, key in enumerate(self._keys, OUTPUT) if key[0] == kind]

    def stretch_of(self, record: Signals) -> slice:
        return best_stretch(np.array([record[kind][key] for kind, key in self._keys if kind == "u"]))

    def signals_of(self, record: Signals, stretch: slice = slice(None)) -> Array:
        rows = self._measured(record, stretch)
        samples = rows.shape[1]
        return np.vstack([np.ones(samples), np.arange(samples) / samples, rows]) / self.scales[:, None]

    def as_recorded(self, row: int, value: float) -> float:
        origin, scale = self._origins[row - OUTPUT], float(self.scales[row])
        # Rounded, so that a level of 0 does not come back as 1e-17.
        return round(origin + scale * value, 6 - math.floor(math.log10(scale))) + 0.0

    def subsystem(self, functions: Mapping[int, TransferFunction]) -> Subsystem:
        """In the record's units, from a function for each row. Measured disturbances are left out."""
        scaled = {row: f * float(self.scales[OUTPUT] / self.scales[row]) for row, f in functions.items()}
        G = scaled.pop(INPUT)
        W, cross = (
            {self._keys[row - OUTPUT][1]: scaled[row] for row in self.rows(kind) if row in scaled}
            for kind in "yu"
        )
        return Subsystem(G, W, cross)

    def _measured(self, record: Signals, stretch: slice) -> Array:
        cut = ((kind, record[kind][key][stretch]) for kind, key in self._keys)
        rows = np.array([despiked(x) if kind == "y" else x for kind, x in cut])
        return rows - rows[:, :1]
