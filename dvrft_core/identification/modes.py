"""A whole network as a sum of modes, y = Σ Re(c·bᵀ/(q − p))·u, which cannot be unstable.

Each mode has a pole p, a direction b among the inputs and one, c, among the outputs. The outputs are linear
in every c, so those are projected out, and Levenberg–Marquardt steps move each b and p. The fit is to the
record's Fourier transform, where each octave can have its own covariance of noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.identification.descent import Step, descend
from dvrft_core.identification.noise_bands import Band, inner, whitened
from dvrft_core.least_squares import solved
from dvrft_core.lti.filtering import recurse, shifted


@dataclass(frozen=True)
class Modes:
    """`B` has a row for each pole. A complex pole has two states: the real and the imaginary part."""

    poles: np.ndarray
    B: np.ndarray

    @cached_property
    def pairs(self) -> np.ndarray:
        return np.flatnonzero(self.poles.imag)

    @cached_property
    def of_states(self) -> np.ndarray:
        """The mode of each state: every real part first, and then the imaginary ones."""
        return np.append(np.arange(len(self.poles)), self.pairs)

    @property
    def order(self) -> int:
        return len(self.of_states)

    @cached_property
    def A(self) -> Array:
        return self.real(self.poles[:, None] * self._complex(np.eye(self.order)))

    @cached_property
    def partners(self) -> np.ndarray:
        """The other state of each pair. A real mode's state is its own partner."""
        partners = self.of_states.copy()
        partners[self.pairs] = np.arange(len(self.poles), self.order)
        return partners

    @property
    def turns(self) -> Array:
        """For each state, the matrix that keeps only its mode: as it is or, if it is imaginary, times i."""
        states = self._complex(np.eye(self.order))
        return np.array([self.real(factor[:, None] * states) for factor in states.T])

    def real(self, x: np.ndarray) -> Array:
        """From a row for each mode to one for each state."""
        return np.concatenate([x.real, x[self.pairs].imag])

    def resolvent(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries of (z − A)⁻¹: for each state, from its own drive and from its partner's."""
        poles, states = self.poles[self.of_states, None], np.arange(self.order)
        common = 1 / ((z - poles) * (z - poles.conj()))
        return (z - poles.real) * common, np.sign(states - self.partners)[:, None] * poles.imag * common

    def states(self, inputs: Array) -> Array:
        """In time, from rest."""
        drives = shifted(inputs.T, 1) @ self.B[:, :-1].T
        for k, pole in enumerate(self.poles):
            drives[:, k] = recurse(np.array([1, -pole]), drives[:, k])
        return self.real(drives.T)

    def moved(self, step: Array) -> "Modes":
        """`step` has a row for each state, with the change in b and then in p."""
        change = self._complex(step)
        poles = self.poles + change[:, -1]
        return Modes(poles / np.maximum(abs(poles), 1), self.B + change[:, :-1])

    def _complex(self, x: Array) -> np.ndarray:
        joined = x[: len(self.poles)] + 0j
        joined[self.pairs] += 1j * x[len(self.poles) :]
        return joined


@dataclass(frozen=True)
class Spectra:
    """A row for each signal, at the points `z`. Frequency zero is left out, and with it any offset.

    The last input is z itself. Through it the modes hear their state at the record's start and end.
    """

    z: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray

    @staticmethod
    def of(inputs: Array, outputs: Array) -> "Spectra":
        samples = inputs.shape[1]
        kept = np.arange(1, (samples + 1) // 2)
        z = np.exp(2j * np.pi * kept / samples)
        U, Y = (np.fft.rfft(x).take(kept, axis=1) * (2 / samples) ** 0.5 for x in (inputs, outputs))
        return Spectra(z, np.vstack([U, z]), Y)


class ModalRegression:
    """The best C for these modes, under the noise of these bands, which rise in frequency."""

    def __init__(self, modes: Modes, spectra: Spectra, bands: list[Band]) -> None:
        self.modes, self.spectra, self.bands = modes, spectra, bands
        self._weights = [(k, L.T @ L) for k, L in bands]
        self._own, self._other = modes.resolvent(spectra.z)
        self.states = self._resolved(modes.real(modes.B) @ spectra.inputs)
        X, Y = self.states, spectra.outputs
        self._information = np.sum([np.kron(W, inner(X[:, k], X[:, k])) for k, W in self._weights], axis=0)
        side = np.sum([W @ inner(Y[:, k], X[:, k]) for k, W in self._weights], axis=0)
        self.C = solved(self._information, side.ravel()).reshape(side.shape)
        self.errors = Y - self.C @ X
        self.squares = float(np.sum(whitened(self.errors, bands).view(float) ** 2))

    def with_modes(self, modes: Modes) -> "ModalRegression":
        return ModalRegression(modes, self.spectra, self.bands)

    def normal_equations(self) -> tuple[Array, Array]:
        """For the step of `Modes.moved`.

        A row of the Jacobian is a column of C times one signal, or two such, so it need not be formed.
        """
        modes, X, C = self.modes, self.states, self.C
        is_first = np.arange(modes.order) <= modes.partners
        heard = np.where(is_first[:, None], self._own, self._other)[:, None] * self.spectra.inputs
        slopes = np.concatenate([heard, self._resolved(X)[:, None]], axis=1)
        shape, slopes = slopes.shape[:2], slopes.reshape(-1, X.shape[1])
        # A step in Re b moves a pair's states by its two slopes, and one in Im b by i times that.
        first, second = modes.of_states, modes.partners[modes.of_states]
        terms = [
            (first, C),
            (second, C[:, modes.partners] * np.sign(modes.partners - np.arange(modes.order))),
        ]
        curvature, across, gradient = np.zeros(shape * 2), np.zeros(shape + C.shape), np.zeros(shape)
        for k, W in self._weights:
            gram, with_X, with_errors = (inner(slopes[:, k], x[:, k]) for x in (slopes, X, self.errors))
            for rows, c in terms:
                gradient += np.einsum("rp,rjp->rj", c.T @ W, with_errors.reshape(*shape, -1)[rows])
                across += (c.T @ W)[:, None, :, None] * with_X.reshape(*shape, 1, -1)[rows]
                for columns, d in terms:
                    products = gram.reshape(shape * 2)[rows][:, :, columns]
                    curvature += (c.T @ W @ d)[:, None, :, None] * products
        across = across.reshape(len(slopes), -1)
        return curvature.reshape(len(slopes), -1) - across @ solved(self._information, across.T), gradient

    def _resolved(self, drives: np.ndarray) -> np.ndarray:
        return self._own * drives + self._other * drives[self.modes.partners]


def descended(
    start: ModalRegression, negligible: float, steps: int, damping: float = 1e-4
) -> ModalRegression:
    """Until a step gains less than `negligible` in χ²."""
    if not start.modes.order:
        return start
    return descend(start, _linearise, lambda old, new: old - new < negligible, steps, damping)


def _linearise(best: ModalRegression) -> Step[ModalRegression]:
    curvature, gradient = best.normal_equations()
    free, change = np.ones(gradient.shape, bool), np.zeros(gradient.shape)
    # An integrator that would turn unstable stays where it is.
    free[:, -1] = (best.modes.poles[best.modes.of_states] != 1) | (gradient[:, -1] < 0)
    curvature = curvature[np.ix_(free.ravel(), free.ravel())]

    def step(damping: float) -> ModalRegression:
        change[free] = solved(curvature, gradient[free], damping)
        return best.with_modes(best.modes.moved(change))

    return step
