"""One node's estimated model: its fit, its rivals, and whether it can be trusted."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from dvrft_core.arrays import Array, Signals
from dvrft_core.identification import prediction
from dvrft_core.identification.data import HELD_OUT, FitData, despiked
from dvrft_core.identification.fitting import fit
from dvrft_core.identification.functions import functions_of
from dvrft_core.identification.regimes import Variation, variation_of
from dvrft_core.identification.rivals import earliest, rivals_of
from dvrft_core.identification.selection import FirstOrder, select, with_start_and_drift
from dvrft_core.identification.sources import Sources
from dvrft_core.identification.structure import INPUT, OUTPUT, Structure
from dvrft_core.least_squares import projected_out
from dvrft_core.loop.plant import Subsystem
from dvrft_core.lti import ZERO, delay
from dvrft_core.lti.filtering import apply
from dvrft_core.vrft.feedback import feedthrough

Fault = Literal["feedthrough", "no effect", "twin", "assembly"]
"""Why a model cannot judge, however well it predicts."""

# Shares of the step response within the same sample: one to doubt, and one too large to judge with.
_NOTABLE_FEEDTHROUGH, _LARGE_FEEDTHROUGH = 0.03, 0.08
# No simulation of an ARMAX model looks back further than this many samples.
_LONGEST_MEMORY = 3000


class NodeModel:
    """Fitted on the node's and its neighbours' signals alone, so a network's cost is linear in its size."""

    def __init__(self, sources: Sources, first_order: FirstOrder) -> None:
        self._sources, self._direct = sources, np.zeros(len(sources.signals))
        self._select(first_order)
        u, y = (sources.signals[sources.rows(kind)].T for kind in "uy")
        self._direct[sources.rows("u")] = feedthrough(u, y, self._gain())
        self._signals = self._less_feedthrough(sources.signals)
        if self._direct.any():
            self._select(first_order := FirstOrder.of(sources, self._signals))
        best = self._fit
        self._first_order = first_order
        self._split = int(self._signals.shape[1] * (1 - HELD_OUT))
        self.held_out_from = sources.start + self._split
        self._early_fit = fit(best.structure, best.data.holding_out(self._split), best.colour)

    @property
    def size(self) -> int:
        """How many parameters the plant has."""
        return self._fit.structure.size + sum(entry.dead_time > 0 for entry in self._fit.structure.entries)

    @property
    def may_integrate(self) -> bool:
        return any(abs(1 - pole) * self._fit.data.samples < 2 for pole in self._own.poles)

    @cached_property
    def variation(self) -> Variation | None:
        is_unstable = (max(map(abs, self._own.poles), default=0) - 1) * self._fit.data.samples > 3
        return None if is_unstable else variation_of(self._fit, self._first_order.fit, self._sources)

    @cached_property
    def fault(self) -> Fault | None:
        if self._has_feedthrough(_LARGE_FEEDTHROUGH):
            return "feedthrough"
        if self._sources.has_twin:
            return "twin"
        return None if self._hears_its_input() else "no effect"

    def best_subsystem(self) -> Subsystem:
        return self._subsystem(self._fit.structure, self._fit.weights)

    def subsystems(self) -> list[Subsystem]:
        """The best model, then its rivals. Measured disturbances are left out."""
        best, others = self._fit, [(x.structure, x.weights) for x in (*self._other_forms, self._early_fit)]
        last = others[0] if self._other_forms else earliest(best) or others[0]
        subsystems = [self.best_subsystem(), *(self._subsystem(*model) for model in (*rivals_of(best), last))]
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
        return min(share, 0.0) if self.fault else share

    def noise(self) -> float:
        """The standard deviation of the sensor's noise."""
        clean = FitData.of(self._signals, dither=0).starting_at(self._fit.data.first)
        return prediction.sensor_noise(self._fit, clean.signals) * float(self._sources.scales[OUTPUT])

    def fit_on(self, record: Signals) -> float:
        """As `held_out_fit`, on another record. Only its offset, drift and initial state are fitted."""
        signals = self._sources.signals_of(record, self._sources.stretch_of(record))
        ours, data = self._fit, FitData.of(self._less_feedthrough(signals))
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
        signals, first = self._less_feedthrough(self._sources.signals_of(record)), self._fit.data.first
        is_stable = all(abs(pole) <= 1 for pole in self._own.poles)
        horizon = min(signals.shape[1], _LONGEST_MEMORY) if is_stable else self._horizon
        errors = prediction.output_error(self._fit, FitData.of(signals, dither=0).starting_at(first), horizon)
        y = despiked(record["y"][self._sources.name])[first:] - self._sources.scales[OUTPUT] * errors
        return np.pad(y, (first, 0), "edge")

    def _select(self, first_order: FirstOrder) -> None:
        self._fit, *self._other_forms = select(self._sources, first_order)
        self._own = functions_of(self._fit.structure, self._fit.weights)[INPUT]
        dead_time, u = self._fit.structure.entries[0].dead_time, self._sources.signals[INPUT]
        self._horizon = prediction.horizon(self._own.poles, dead_time, len(u))
        if self._fit.structure.is_armax and sum(abs(1 - p) * self._horizon < 2 for p in self._own.poles) > 1:
            self._horizon = min(self._horizon, prediction.horizon_in_loop(u, dead_time))

    def _less_feedthrough(self, signals: Array) -> Array:
        signals = signals.copy()
        signals[OUTPUT] -= self._direct @ signals
        return signals

    def _subsystem(self, structure: Structure, weights: Array) -> Subsystem:
        functions = functions_of(structure, weights)
        # The processes cannot step a feedthrough, so it comes a sample late, as it does in a digital loop.
        for row in np.flatnonzero(self._direct).tolist():
            functions[row] = functions.get(row, ZERO) + delay(1) * float(self._direct[row])
        return self._sources.subsystem(functions)

    def _hears_its_input(self) -> bool:
        """Whether the node's own input explains more than a search over dead times finds in noise."""
        best = self._fit
        without_input = fit(best.structure, best.data.without(INPUT), best.colour)
        return bool(self._signals[OUTPUT].any()) and without_input.cost - best.cost > 3 * best.data.penalty

    def _has_feedthrough(self, share: float) -> bool:
        return bool(abs(self._direct).max() > share * abs(self._gain()))

    def _gain(self) -> float:
        """Where the step response has come to after three horizons, which an integrator has too."""
        with np.errstate(all="ignore"):
            return float(apply(self._own, np.ones(3 * self._horizon))[-1] + self._direct[INPUT])
