"""A loop's figures and their gradients, from the controller's frequency response K alone.

With S = (I + G·K)⁻¹, a change dK moves S by −S·G·dK·S. The gradient of a figure by X is the array Λ for
which the figure moves by Re Σ Λ·dX, summed over the entries and the grid's points.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dvrft_core.analysis.frequency import sensitivity
from dvrft_core.arrays import Array
from dvrft_core.design.screen import Screen

_MISMATCH_WEIGHT = 0.1
"""Many a T gives the same gains. This prefers one that the loop follows."""
_ANTICAUSAL_ENERGY = 0.01
"""As a share of a step response's, that which marks an unstable loop. The grid's own error is far less."""
_POWER = 80
"""This norm of many squares is a smooth stand-in for the greatest, which it passes by a few per cent."""


@dataclass(frozen=True)
class Figures:
    """Of a stable loop. Ms and the noise are the worst over the models, and the IAE, in samples, the best's.

    An IAE is None where an error remains. `cost` is the logarithm of the aim's IAE, which is then large.
    `excess` has, for each model, the logarithm of how far it passes the tighter limit. `tracking` has each
    output's response to its own set point, on the grid.
    """

    max_sensitivity: float
    noise: float
    setpoint_iae: float | None
    load_iae: float | None
    cost: float
    excess: Array = field(repr=False)
    tracking: np.ndarray = field(repr=False)

    def or_worse(self, other: "Figures | None") -> "Figures | None":
        """Held to the limits in another loop too, which is None if it is unstable."""
        return other and replace(
            self,
            max_sensitivity=max(self.max_sensitivity, other.max_sensitivity),
            noise=max(self.noise, other.noise),
            excess=np.maximum(self.excess, other.excess),
        )


class ScreenedLoop:
    """K is in the user's units. Of the screen's `models`, the first must be the best.

    `expected` has a column of T for each node whose controller runs T/(1 − T), and zeros for the others.
    """

    def __init__(
        self,
        screen: Screen,
        K: np.ndarray,
        models: Sequence[int] | slice = slice(None),
        expected: np.ndarray | None = None,
    ) -> None:
        self._expected = expected
        self._screen, self._grid, self._K = screen, screen.grid, K / screen.units.T
        self._G, self._rescaling = screen.G[models], screen.rescaling[models]
        self._identity = np.eye(len(screen.units))

    @cached_property
    def is_stable(self) -> bool:
        """On every model. A pole that G and K cancel shows only in S·G or in K·S."""
        try:
            responses = [*self._S, self._S[0] @ self._G[0], self._KS[0]]
        except np.linalg.LinAlgError:
            return False
        if self._expected is not None and self._expected.any():
            responses.append((self._expected / (1 - self._expected))[..., None] * self._S[0])
        return bool(np.all(self._grid.anticausal_share(np.dstack(responses)) <= _ANTICAUSAL_ENERGY))

    def figures(self) -> Figures | None:
        """None if the loop is unstable."""
        if not self.is_stable:
            return None
        (Ms, noise), (setpoint, load) = np.exp(self.peaks).T, self._errors
        return Figures(
            max_sensitivity=float(Ms[: self._screen.models].max()),
            noise=float(noise.max()) if self._screen.noise.any() else 0.0,
            setpoint_iae=self._grid.finite_iae(setpoint),
            load_iae=self._grid.finite_iae(load[..., : self._screen.own_loads]),
            cost=self._cost,
            excess=self._screen.excess(self.peaks)[0].max(axis=1),
            tracking=1 - np.diagonal(self._S[0], axis1=1, axis2=2),
        )

    @cached_property
    def peaks(self) -> Array:
        """For each model, the logarithms of Ms and of the noise."""
        return np.log([_summits(self._gains[0].max(axis=2)), self._variances.max(axis=(1, 2))]).T / 2

    def smooth(self, T: np.ndarray) -> Array:
        """The cost with the mismatch to T, and the smoothed logarithms of the worst Ms and noise."""
        apart, whole = map(self._grid.iae, self._mismatch(T))
        cost = self._cost + _MISMATCH_WEIGHT * apart / (apart + whole)
        return np.array([cost, _smoothed(self._gains[0])[0], _smoothed(self._variances)[0]])

    def gradients(self, T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the three figures of `smooth` by K, and of the first by T, which has a column for each node."""
        screen, grid, S = self._screen, self._grid, self._S
        (setpoint, load), weight = self._errors, screen.setpoint_weight
        differences, own = self._mismatch(T)
        apart, whole = grid.iae(differences), grid.iae(own)
        factor = _MISMATCH_WEIGHT / (apart + whole) ** 2
        by_T = factor * whole * grid.iae_gradient(differences)
        cost_by_S = (by_T - factor * apart * grid.iae_gradient(own))[..., None] * self._identity
        cost_by_S += weight / grid.iae(setpoint) * grid.iae_gradient(setpoint)
        cost_by_S += (1 - weight) / grid.iae(load) * grid.iae_gradient(load) @ _transposed(screen.loads)

        SG, (squares, near, vectors) = S @ self._G, self._gains
        rescaling = np.broadcast_to(self._rescaling, S.shape)[near]
        directions = (vectors * _smoothed(squares)[1][near][:, None]) @ _transposed(vectors.conj())
        Ms_by_S, Ms_by_K = ((S[near] * rescaling) @ directions).conj() * rescaling, np.zeros_like(S)
        Ms_by_K[near] = -_transposed(SG[near]) @ Ms_by_S @ _transposed(S[near])

        noise_by_KS = _smoothed(self._variances)[1][..., None] * screen.noise * self._KS.conj()
        noise_by_K = _transposed(self._identity - self._K @ SG) @ noise_by_KS @ _transposed(S)
        by_K = [
            -_transposed(SG[0]) @ cost_by_S @ _transposed(S[0]),
            Ms_by_K.sum(axis=0),
            noise_by_K.sum(axis=0),
        ]
        return np.array(by_K) / screen.units.T, by_T

    @cached_property
    def _S(self) -> np.ndarray:
        return sensitivity(self._G, self._K)

    @cached_property
    def _KS(self) -> np.ndarray:
        return self._K @ self._S

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """After a step in each set point, and in each load."""
        return self._grid.step(self._S[0]), self._grid.step(self._S[0] @ self._screen.loads)

    @cached_property
    def _cost(self) -> float:
        (setpoint, load), weight = map(self._grid.iae, self._errors), self._screen.setpoint_weight
        return weight * math.log(setpoint) + (1 - weight) * math.log(load)

    @cached_property
    def _gains(self) -> tuple[Array, np.ndarray, np.ndarray]:
        """S's squared singular values where they may be near the peak; those places; the vectors there."""
        rescaled = self._S * self._rescaling
        gram = _transposed(rescaled.conj()) @ rescaled
        # The greatest eigenvalue is at least a diagonal entry, and at most a row's sum.
        least = np.diagonal(gram, axis1=2, axis2=3).real.max(axis=(1, 2))
        near = abs(gram).sum(axis=3).max(axis=2) >= 0.9 * least[:, None]
        near[:, 1:-1] |= near[:, :-2] | near[:, 2:]
        squares = np.zeros(gram.shape[:3])
        squares[near], vectors = np.linalg.eigh(gram[near])
        return squares, near, vectors

    @cached_property
    def _variances(self) -> Array:
        """Of the noise in u, as a row for each model."""
        return np.sum(abs(self._KS) ** 2 * self._screen.noise, axis=(1, 3))[:, None] + 1e-200

    def _mismatch(self, T: np.ndarray) -> tuple[Array, Array]:
        """How far each node's error after its own step is from the one that T asks for, and that error."""
        own = np.diagonal(self._errors[0], axis1=1, axis2=2)
        return own - self._grid.step(1 - T), own


def _summits(squares: Array) -> Array:
    """Each row's greatest value, between the points too. Round a resonance its inverse is a parabola."""
    before, at, after = (1 / np.maximum(x, 1e-9) for x in (squares[:, :-2], squares[:, 1:-1], squares[:, 2:]))
    is_peak = (at < before) & (at < after) & (np.maximum(before, after) < 1e9)
    fall = np.divide((before - after) ** 2, 8 * (before + after - 2 * at), np.zeros_like(at), where=is_peak)
    return np.maximum(squares.max(axis=1), (1 / np.maximum(at - fall, 0.9 * at)).max(axis=1))


def _smoothed(squares: Array) -> tuple[float, Array]:
    """Half the logarithm of their high norm, and twice its gradient."""
    ratios = np.maximum(squares / squares.max(), 0.1)
    powers = ratios**_POWER
    value = (math.log(squares.max()) + math.log(powers.sum()) / _POWER) / 2
    return value, powers / powers.sum() / ratios / squares.max()


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)
