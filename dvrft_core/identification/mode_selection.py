"""The search for a network's modes: add those that the errors call for, and drop those not needed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dvrft_core.identification.modes import ModalRegression, Modes, Spectra, descended
from dvrft_core.identification.noise_bands import (
    Band,
    directional_bands,
    even_bands,
    inner,
    white_band,
    whitened,
)

_STEPS, _IDLE_ROUNDS = 5, 2
"""Each fit is refined again as modes are added. A mode may pay only with the next, so one round may idle."""
# Modes are added together where each promises this share of the best one's gain. A network has many alike.
_AS_GOOD = 0.25


def select_modes(spectra: Spectra, most_states: int) -> list[ModalRegression]:
    """The best fit and, under coloured noise, a rival.

    A mode left out biases the others, and a spare one only adds noise, so a state costs half of Schwarz's
    penalty. But spare modes can follow a load, so there a search at twice that penalty competes.
    """
    penalty = (len(spectra.inputs) + len(spectra.outputs)) * math.log(2 * len(spectra.z))
    fits = [_searched(spectra, most_states, penalty / 2)]
    if len(fits[0].bands) > 1:
        plain = _searched(spectra, most_states, 2 * penalty)
        fits += [plain] if plain.modes.order >= len(spectra.outputs) else []
    return sorted(fits, key=_Search(directional_bands, penalty).cost)


def _searched(spectra: Spectra, most_states: int, penalty: float) -> ModalRegression:
    none = Modes(np.zeros(0, complex), np.zeros((0, len(spectra.inputs)), complex))
    best = ModalRegression(none, spectra, white_band(spectra.outputs))
    # A missing mode can pass for noise, so the noise is given its freedom by degrees.
    first = min(2 * len(spectra.outputs), most_states)
    for noise_of, states in (
        (white_band, first),
        (even_bands, most_states),
        (directional_bands, most_states),
    ):
        best = _Search(noise_of, penalty).grown(best, states)
    return descended(ModalRegression(best.modes, spectra, directional_bands(best.errors)), 1, 2 * _STEPS)


@dataclass(frozen=True)
class _Search:
    noise_of: Callable[[np.ndarray], list[Band]]
    penalty: float

    def grown(self, start: ModalRegression, most_states: int) -> ModalRegression:
        best = latest = self._settled(start)
        idle = 0
        while idle < _IDLE_ROUNDS and latest.modes.order < most_states:
            latest = self._pruned(self._settled(latest.with_modes(_with_more(latest, self.penalty))), tries=0)
            idle += 1
            if self.cost(latest) < self.cost(best) - self.penalty / 4:
                best, idle = latest, 0
        return self._pruned(best, tries=2)

    def _pruned(self, best: ModalRegression, tries: int) -> ModalRegression:
        """A mode goes at once if it is not missed. For the few least missed, the others may fill in."""
        while best.modes.order:
            order, least = best.modes.order, self.cost(best)
            trials = sorted(
                map(best.with_modes, _with_fewer(best)),
                key=lambda trial: (trial.squares - best.squares) / (order - trial.modes.order),
            )
            settled = (self._settled(trial) for trial in trials[:tries])
            better = (trial for some in (trials[:1], settled) for trial in some if self.cost(trial) < least)
            if (found := next(better, None)) is None:
                break
            best = found
        return best

    def _settled(self, fit: ModalRegression) -> ModalRegression:
        """The noise fitted for the modes, and the modes for the noise, twice over."""
        for _ in range(2):
            fit = ModalRegression(fit.modes, fit.spectra, self.noise_of(fit.errors))
            fit = descended(fit, self.penalty / 8, _STEPS)
        return fit

    def cost(self, fit: ModalRegression) -> float:
        """−2·log-likelihood under the noise that the errors show, and the penalty of the states."""
        bands = self.noise_of(fit.errors)
        spread = sum(4 * (k.stop - k.start) * np.linalg.slogdet(whitener)[1] for k, whitener in bands)
        return float(np.sum(abs(whitened(fit.errors, bands)) ** 2) - spread + self.penalty * fit.modes.order)


def _with_more(best: ModalRegression, penalty: float) -> Modes:
    """With modes at that pole, of a coarse grid, whose states would explain most of the errors."""
    z, samples = best.spectra.z, 2 * len(best.spectra.z)
    # For this guess, one weight in each band stands for its whitener.
    weights = np.empty(len(z))
    for k, whitener in best.bands:
        weights[k] = np.exp(np.linalg.slogdet(whitener)[1] / len(whitener))
    inputs, errors = best.spectra.inputs * weights, whitened(best.errors, best.bands)
    known = np.linalg.qr((best.states * weights).T)[0].T
    ringing = np.exp(np.outer([1j - 0.5, 1j - 0.1], np.geomspace(20 / samples, 2.5, 16)))
    offers = []
    for pole in [*(1 - 1 / np.geomspace(1, samples, 12)), 1.0, *ringing.ravel()]:
        states = inputs / (z - pole)
        across = states @ known.conj().T
        gram, side = states @ states.conj().T - across @ across.conj().T, states @ errors.conj().T
        values, vectors = np.linalg.eigh(gram if pole.imag else gram.real)
        unit = (vectors / np.sqrt(np.maximum(values, 1e-10 * values.max() + 1e-100))).conj().T
        directions, sizes, _ = np.linalg.svd(unit @ (side if pole.imag else side.real), full_matrices=False)
        gains = (sizes**2 - penalty * (count := 2 if pole.imag else 1)) / count
        offers.append((pole, directions.conj().T @ unit, gains))
    pole, B, gains = max(offers, key=lambda offer: offer[2][0])
    B = B[: max(np.count_nonzero(gains > max(_AS_GOOD * gains[0], 0)), 1)]
    B = B / np.linalg.norm(B, axis=1, keepdims=True)
    return Modes(np.append(best.modes.poles, [pole] * len(B)), np.vstack([best.modes.B, B]))


def _with_fewer(best: ModalRegression) -> Iterator[Modes]:
    """Without each real mode; and with each pair cut down to the real mode that does most of its work."""
    modes = best.modes
    for k, pole in enumerate(modes.poles):
        poles, B = np.delete(modes.poles, k), np.delete(modes.B, k, axis=0)
        if pole.imag:
            own = modes.of_states == k
            C, X = best.bands[0].whitener @ best.C[:, own], best.states[own]
            sizes, directions = np.linalg.eig(C.T @ C @ inner(X, X))
            b = directions[:, sizes.real.argmax()].real @ modes.real(modes.B)[own]
            poles, B = np.append(poles, pole.real), np.vstack([B, b])
        yield Modes(poles, B)
