"""One node's estimated model: its fit, its rivals, and whether it can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dvrft_core.analysis.identify import prediction
from dvrft_core.analysis.identify.data import Data, best_stretch, despiked
from dvrft_core.analysis.identify.feedthrough import feedthrough
from dvrft_core.analysis.identify.fitting import fit, projected_out
from dvrft_core.analysis.identify.functions import functions_of
from dvrft_core.analysis.identify.rivals import rivals_of
from dvrft_core.analysis.identify.selection import select, with_start_and_drift
from dvrft_core.analysis.identify.structure import INPUT, OUTPUT, Structure
from dvrft_core.arrays import Array, Signals
from dvrft_core.loop.plant import Subsystem
from dvrft_core.transfer import ZERO, delay
from dvrft_core.transfer.filtering import apply

_HELD_OUT = 0.3
# Shares of the step response within the same sample: one to doubt, and one too large to judge with.
_NOTABLE_FEEDTHROUGH, _LARGE_FEEDTHROUGH = 0.03, 0.08
# No simulation of an ARMAX model looks back further than this many samples.
_LONGEST_MEMORY = 3000


class NodeModel:
    """Fitted on the node's and its neighbours' signals alone, so a network's cost is linear in its size."""

    def __init__(self, name: str, graph: Mapping[str, Sequence[str]], record: Signals) -> None:
        neighbours = graph[name]
        self._name = name
        self._is_closed = {k for j in neighbours for k in graph.get(j, ())} <= {name, *neighbours}
        self._sources = [
            ("y", name),
            ("u", name),
            *((kind, j) for kind in "uy" for j in neighbours),
            *(("d", key) for key in record.get("d", {}) if key.rpartition(":")[0] == name),
        ]
        start, record = self._stretch_of(record)
        spreads = self._measured(record).std(axis=1)
        self._scales = np.append([1.0, 1.0], np.where(spreads, spreads, 1.0))
        self._direct = np.zeros(len(self._scales))
        self._select(record)
        u, y = (self._signals[self._rows(kind)].T for kind in "uy")
        self._direct[self._rows("u")] = feedthrough(u, y, self._gain())
        if self._direct.any():
            self._select(record)
        best = self._fit
        self._split = int(self._signals.shape[1] * (1 - _HELD_OUT))
        self.held_out_from = start + self._split
        self._early_fit = fit(best.structure, best.data.holding_out(self._split), best.colour)

    def subsystems(self) -> list[Subsystem]:
        """The best model, then its rivals. Measured disturbances are left out."""
        best, last = self._fit, [*self._other_forms, self._early_fit][0]
        models = [(best.structure, best.weights), *rivals_of(best), (last.structure, last.weights)]
        subsystems = [self._subsystem(*model) for model in models]
        if self._has_feedthrough(_NOTABLE_FEEDTHROUGH):  # The logger may have written u a row late.
            G, cross = subsystems[1].G, subsystems[1].cross
            subsystems[1] = replace(
                subsystems[1], G=delay(1) * G, cross={j: delay(1) * f for j, f in cross.items()}
            )
        return subsystems

    def held_out_fit(self) -> float:
        """At most 0 where the model cannot judge, however well it predicts."""
        early, data = self._early_fit, self._fit.data
        errors = data.weighed(early.regression.residual, early.colour)
        drifts = early.structure.drifts
        share = prediction.share_explained(early, errors, data, self._horizon, drifts, self._split)
        is_direct = self._has_feedthrough(_LARGE_FEEDTHROUGH)
        return min(share, 0.0) if is_direct or not self._hears_its_input() else share

    def noise(self) -> float:
        """The standard deviation of the sensor's noise."""
        clean = Data.of(self._signals, dither=0).starting_at(self._fit.data.first)
        return prediction.sensor_noise(self._fit, clean.signals) * float(self._scales[OUTPUT])

    def fit_on(self, record: Signals) -> float:
        """As `held_out_fit`, on another record. Only its offset, drift and initial state are fitted."""
        ours, data = self._fit, Data.of(self._signals_of(self._stretch_of(record)[1]))
        # The record's own best model says how it starts. Ours would pass its faults off as an initial state.
        own = with_start_and_drift(fit(ours.structure, data, ours.colour, rounds=2))
        structure = replace(ours.structure, running=own.structure.running, drifts=own.structure.drifts)
        rows = prediction.errors_and_nuisance(structure, ours.weights, own.data.signals)
        rows = own.data.weighed(rows, ours.colour)
        errors = projected_out(rows[0], rows[1:])
        return prediction.share_explained(ours, errors, own.data, self._horizon, structure.drifts)

    def output(self, record: Signals) -> Array:
        """The simulated y, from the inputs and the neighbours' measured outputs.

        An unstable model predicts one horizon ahead instead. Over the first samples of a running start,
        which answer to inputs from before the record, the output is held.
        """
        signals, first = self._signals_of(record), self._fit.data.first
        is_stable = all(abs(pole) <= 1 for pole in self._own.poles)
        horizon = min(signals.shape[1], _LONGEST_MEMORY) if is_stable else self._horizon
        errors = prediction.output_error(self._fit, Data.of(signals, dither=0).starting_at(first), horizon)
        y = despiked(record["y"][self._name])[first:] - self._scales[OUTPUT] * errors
        return np.pad(y, (first, 0), "edge")

    def _stretch_of(self, record: Signals) -> tuple[int, Signals]:
        """Where the samples that are used start, and the node's sources over them."""
        stretch = best_stretch(np.array([record[kind][key] for kind, key in self._sources if kind == "u"]))
        cut: Signals = {kind: {} for kind, _ in self._sources}
        for kind, key in self._sources:
            cut[kind][key] = record[kind][key][stretch]
        return stretch.start, cut

    def _select(self, record: Signals) -> None:
        self._signals = self._signals_of(record)
        self._fit, *self._other_forms = select(Data.of(self._signals), self._forms(), self._is_closed)
        self._own = functions_of(self._fit.structure, self._fit.weights)[INPUT]
        # A model must predict as far ahead as its own dead time and slowest lag.
        slowest = min((abs(1 - pole) for pole in self._own.poles), default=1.0)
        reach = self._fit.structure.entries[0].dead_time + 1 / max(slowest, 1e-9)
        self._horizon = int(min(max(reach, 10), max(self._signals.shape[1] // 5, 1), 1000))

    def _measured(self, record: Signals) -> Array:
        rows = np.array(
            [despiked(record[kind][key]) if kind == "y" else record[kind][key] for kind, key in self._sources]
        )
        return rows - rows[:, :1]

    def _signals_of(self, record: Signals) -> Array:
        """The rows that `structure` names, from zero and over their spread; y less its feedthrough."""
        rows = self._measured(record)
        samples = rows.shape[1]
        signals = np.vstack([np.ones(samples), np.arange(samples) / samples, rows]) / self._scales[:, None]
        signals[OUTPUT] -= self._direct @ signals
        return signals

    def _rows(self, kind: str) -> list[int]:
        return [row for row, source in enumerate(self._sources, OUTPUT) if source[0] == kind]

    def _forms(self) -> list[list[int]]:
        """A row of a transfer matrix; and the paper's form, in which neighbours act by their outputs."""
        inputs, (_, *outputs), measured = map(self._rows, "uyd")
        return [[*inputs, *measured], *([[INPUT, *outputs, *measured]] if outputs else [])]

    def _subsystem(self, structure: Structure, weights: Array) -> Subsystem:
        functions = functions_of(structure, weights)
        # The processes cannot step a feedthrough, so it comes a sample late, as it does in a digital loop.
        for row in np.flatnonzero(self._direct).tolist():
            functions[row] = functions.get(row, ZERO) + delay(1) * float(self._direct[row])
        functions = {row: f * float(self._scales[OUTPUT] / self._scales[row]) for row, f in functions.items()}
        G = functions.pop(INPUT)
        W, cross = (
            {self._sources[row - OUTPUT][1]: functions[row] for row in self._rows(kind) if row in functions}
            for kind in "yu"
        )
        return Subsystem(G, W, cross)

    def _hears_its_input(self) -> bool:
        """Whether the node's own input explains more than a search over dead times finds in noise."""
        best = self._fit
        deaf = fit(best.structure, best.data.without(INPUT), best.colour)
        return bool(self._signals[OUTPUT].any()) and deaf.cost - best.cost > 3 * best.data.price

    def _has_feedthrough(self, share: float) -> bool:
        return bool(abs(self._direct).max() > share * abs(self._gain()))

    def _gain(self) -> float:
        """Where the step response has come to after three horizons, which an integrator has too."""
        with np.errstate(all="ignore"):
            return float(apply(self._own, np.ones(3 * self._horizon))[-1] + self._direct[INPUT])
