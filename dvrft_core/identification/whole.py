"""A network's model fitted as a whole, from every input to every output. It does not use the graph."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from dvrft_core.arrays import Array, Signals
from dvrft_core.identification import prediction
from dvrft_core.identification.data import HELD_OUT, best_stretch, despiked, dithered, emphasis_until
from dvrft_core.identification.mode_selection import select_modes
from dvrft_core.identification.modes import ModalRegression, Spectra, descended
from dvrft_core.identification.node import Fault
from dvrft_core.identification.noise import Colour, colour_of, whitened
from dvrft_core.identification.regimes import Variation
from dvrft_core.identification.rivals import STANDARD_ERRORS
from dvrft_core.least_squares import solved
from dvrft_core.loop.plant import PlantModel, StateSpacePlant
from dvrft_core.lti.filtering import shifted
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.lti.wiring import Port

_STEPS_OF_A_REFIT = 3
"""A refit starts close to its optimum."""


class WholeModel:
    """`lags` has, for each node, whole samples of dead time that its input is known to have.

    It is linear, so the `variations` that the nodes' own models find scale its inputs, in two more rivals.
    """

    def __init__(self, record: Signals, lags: Mapping[str, int], most_states: int) -> None:
        self._lags = lags
        # Nodes may share a measured disturbance.
        self._measured = list({d.tobytes(): key for key, d in record.get("d", {}).items()}.values())
        stretch = self._stretch_of(record)
        rows = self._rows(record, stretch)
        self._scales = [np.where(x.any(axis=1), x.std(axis=1), 1)[:, None] for x in rows]
        self._inputs, self._outputs = rows[0] / self._scales[0], rows[1] / self._scales[1]
        self._best, *self._others = select_modes(
            Spectra.of(self._inputs, dithered(self._outputs)), most_states
        )
        self._split = int(self._inputs.shape[1] * (1 - HELD_OUT))
        self.faults: dict[str, Fault] = {}
        self.variations: dict[str, Variation] = {}
        self.held_out_from = dict.fromkeys(lags, stretch.start + self._split)

    @property
    def order(self) -> int:
        return self._best.modes.order

    @property
    def size(self) -> int:
        """How many parameters the plant has."""
        return self.order * (2 * len(self._lags) + len(self._measured))

    @property
    def is_exact(self) -> bool:
        """Whether it leaves only white noise."""
        return len(self._best.bands) == 1

    @cached_property
    def plants(self) -> list[PlantModel]:
        """The best, then refits with more of the same noise added and taken away: a parametric bootstrap.

        Whatever figure of the loop is asked for, they lie about two standard errors to either side of it.
        """
        best, random, rivals = self._best, np.random.default_rng(0), []
        spectra = best.spectra
        for noise in random.standard_normal((2, *spectra.outputs.shape, 2)) @ [1, 1j]:
            for octave, whitener in best.bands:
                noise[:, octave] = np.linalg.solve(whitener, noise[:, octave])
            for size in (STANDARD_ERRORS, -STANDARD_ERRORS):
                moved = ModalRegression(
                    best.modes, replace(spectra, outputs=spectra.outputs + size * noise), best.bands
                )
                # Damping would hide just those directions that the record leaves open.
                rivals.append(descended(moved, 1, _STEPS_OF_A_REFIT, damping=1e-8))
        plants: list[PlantModel] = [self._plant(fit) for fit in (best, *rivals, *self._others)]
        for extreme in (max, min) if self.variations else ():
            gains = {i: extreme(found.gains) for i, found in self.variations.items()}
            plants.append(self._plant(best, np.array([gains.get(i, 1.0) for i in self._lags])))
        return plants

    @cached_property
    def fits(self) -> dict[str, float]:
        """With each output's weights on the modes fitted anew, without the held-out part."""
        states, split = self._best.modes.states(self._inputs), self._split
        emphasis, shares = emphasis_until(split, states.shape[1]), {}
        for i, errors, y in zip(self._lags, self._own_errors, self._outputs, strict=True):
            rows, errors = whitened(states, self._colours[i]), whitened(errors, self._colours[i])
            early = rows * emphasis**2
            shares[i] = self._share(i, errors - solved(early @ rows.T, early @ errors) @ rows, y, split)
        return shares

    @cached_property
    def noise(self) -> dict[str, float]:
        levels = map(prediction.white_level, self._own_errors * self._scales[1])
        return dict(zip(self._lags, levels, strict=True))

    def errors(self, record: Signals) -> Array:
        """y less the simulated y, a row for each node."""
        return self._errors(*self._scaled(record, slice(None))) * self._scales[1]

    def outputs(self, record: Signals) -> dict[str, Array]:
        return {i: despiked(record["y"][i]) - x for i, x in zip(self._lags, self.errors(record), strict=True)}

    def fits_on(self, record: Signals) -> dict[str, float]:
        inputs, outputs = self._scaled(record, self._stretch_of(record))
        rows = zip(self._lags, self._errors(inputs, outputs), outputs, strict=True)
        return {i: self._share(i, whitened(errors, self._colours[i]), y, 0) for i, errors, y in rows}

    @cached_property
    def _own_errors(self) -> Array:
        return self._errors(self._inputs, self._outputs)

    @cached_property
    def _colours(self) -> dict[str, Colour]:
        rows = zip(self._lags, dithered(self._own_errors), strict=True)
        return {i: colour_of(errors, np.ones(len(errors)))[0] for i, errors in rows}

    def _stretch_of(self, record: Signals) -> slice:
        return best_stretch(np.array([record["u"][i] for i in self._lags]))

    def _rows(self, record: Signals, stretch: slice) -> tuple[Array, Array]:
        inputs = [*(record["u"][i] for i in self._lags), *(record["d"][key] for key in self._measured)]
        outputs = np.array([despiked(record["y"][i][stretch]) for i in self._lags])
        lags = [*self._lags.values(), *[0] * len(self._measured)]
        late = [shifted(x[stretch] - x[stretch][0], lag) for x, lag in zip(inputs, lags, strict=True)]
        return np.array(late), outputs - outputs[:, :1]

    def _scaled(self, record: Signals, stretch: slice) -> tuple[Array, Array]:
        inputs, outputs = self._rows(record, stretch)
        return inputs / self._scales[0], outputs / self._scales[1]

    def _share(self, i: str, errors: Array, y: Array, start: int) -> float:
        horizon = prediction.horizon(self._best.modes.poles, self._lags[i], self._inputs.shape[1])
        return prediction.share_predicted(whitened(np.eye(1, horizon)[0], self._colours[i]), errors, y, start)

    def _errors(self, inputs: Array, outputs: Array) -> Array:
        """With the offsets and the initial state that suit these signals."""
        modes, C, (count, samples) = self._best.modes, self._best.C, outputs.shape
        errors = outputs - C @ modes.states(inputs)
        # With the offsets, the modes' step responses span the free ones, and an integrator's ramp.
        steps = modes.real(np.cumsum(modes.poles[:, None] ** np.arange(samples), axis=1))
        signals = np.vstack([steps, np.ones(samples)])
        # Each unknown mixes those signals into the outputs in its own way.
        mixes = np.zeros((modes.order + count, count, len(signals)))
        mixes[: modes.order, :, :-1], mixes[modes.order :, :, -1] = C @ modes.turns, np.eye(count)
        gram = np.einsum("kps,lps->kl", mixes @ (signals @ signals.T), mixes)
        weights = solved(gram, np.einsum("kps,ps->k", mixes, errors @ signals.T))
        return errors - np.tensordot(weights, mixes, 1) @ signals

    def _plant(self, fit: ModalRegression, gains: Array | float = 1.0) -> StateSpacePlant:
        """In the record's units. Measured disturbances are left out."""
        modes, count, (of_inputs, of_outputs) = fit.modes, len(self._lags), self._scales
        B = gains * modes.real(modes.B)[:, :count] / of_inputs[:count].T
        core = StateSpace(modes.A, B, fit.C * of_outputs, np.zeros((count, count)))
        loads = {i: Port("u", i) for i in self._lags}
        return StateSpacePlant(tuple(self._lags), loads, core, tuple(enumerate(self._lags.values())))
