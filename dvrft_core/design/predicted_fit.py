"""One node's gains, predicted from spectra. No predicted gain is ever used: it tells the design what to ask.

Node i's instrumental-variable fit solves Re Σ_ω |L_i|²·conj(ζ_a)·(u_i − Σ_b ρ_b·φ_b) = 0 for each instrument
ζ_a. Both ζ and φ are filters of a few signals, so their cross-spectra serve for every candidate.

In the subscripts, a and b count gains, i and j senders, f frequencies and v variants of the parameters.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.design.cross_spectra import CrossSpectra
from dvrft_core.loop.links import Links
from dvrft_core.lti import TransferFunction
from dvrft_core.vrft.prefilters import flattening
from dvrft_core.vrft.problem import NodeProblem


class ParameterResponses(NamedTuple):
    """What the parameters give: by variant, by node and by frequency. `weight` is the square of W's size."""

    T: np.ndarray
    weight: Array
    derivative: np.ndarray
    decoupling: Array


class PredictedFit:
    """Its `senders` are the places, among the `nodes`, of itself and of those that it has gains for."""

    def __init__(
        self,
        problem: NodeProblem,
        free_keys: Collection[str],
        nodes: list[str],
        limits: Links,
        spectra: CrossSpectra,
        z: np.ndarray,
    ) -> None:
        i, settings = problem.name, problem.settings
        links = {j: link for j, link in problem.incoming.items() if link.coupling}
        self.senders = np.array([nodes.index(j) for j in (i, *links)])
        self._settings, self._own = settings, len(problem.controller)

        bases = [problem.controller, *(link.coupling for link in links.values())]
        gains = [gain for basis in bases for gain in basis]
        self._sender = np.repeat(np.arange(len(bases)), list(map(len, bases)))
        self._belongs = np.equal.outer(range(len(bases)), self._sender)
        self._basis = np.array([gain.function(z) for gain in gains])
        # In the loop a link acts as its mean, but a node that is not aware of that fits for its delay alone.
        carried = {j: limits[j, i].mean_response(z) for j in links}
        fitted = (carried[j] if link.distortion else z**-link.delay for j, link in links.items())
        self._carried, self._fitted = (np.array([z**0, *x])[self._sender] for x in (carried.values(), fitted))
        self._bounds = np.transpose([(gain.lower, gain.upper) for gain in gains])
        is_filtered = [gain.name == "Kd" and bool(gain.function.poles[0]) for gain in gains]
        self._is_filter_free = np.array(is_filtered)[:, None] & ("filter_time" in free_keys)

        heard = [("u" if settings.link_signal == "input" else "y", j) for j in links]
        self._alone = spectra.moments((("y", i),), settings.method != "ls")
        self._linked = spectra.moments((("y", i), *heard), settings.method != "ls")

        # The weight of the `step` prefilter has the form of a free one, and a candidate starts from it.
        self._has_free_weight = "weight" in free_keys or settings.prefilter == "step"
        fixed = settings.prefilter(z) if isinstance(settings.prefilter, TransferFunction) else z**0
        if settings.prefilter in ("optimal", "step"):
            fixed = flattening(spectra.record["u"][i])(z) * (
                1 if self._has_free_weight else settings.weight(z)
            )
        self._fixed_weight = abs(fixed) ** 2

    def rows(self, responses: ParameterResponses, variants: np.ndarray) -> np.ndarray:
        """What acts on each sender's error or input, for each row of `variants`, all near the first."""
        own, signal = (variants[:, 0], self.senders[0]), self._settings.link_signal
        T, share = responses.T[variants, self.senders], responses.decoupling[own]
        basis = np.where(self._is_filter_free, responses.derivative[own][:, None], self._basis)
        virtual = 1 / T - 1
        if signal != "error":
            virtual[:, 1:] = 1
        regressors = basis * self._fitted * virtual[:, self._sender]
        weight = self._weight(T[:, 0], responses.weight[own])
        rho = self._solved(regressors, weight, self._linked)
        if len(self.senders) > 1 and (share != 1).any():
            rho *= share
            rho[:, : self._own] += (1 - share) * self._solved(regressors[:, : self._own], weight, self._alone)
        rows = self._summed(rho, basis * self._carried)
        if signal == "output":
            rows[:, 1:] *= T[:, 1:] / (1 - T[:, 1:])
        return rows

    def _weight(self, T: np.ndarray, free: Array) -> Array:
        """|L_i|², for each variant."""
        weight = self._fixed_weight * (free if self._has_free_weight else np.ones_like(free))
        is_without_T = (
            isinstance(self._settings.prefilter, TransferFunction) or self._settings.prefilter == "none"
        )
        return weight if is_without_T else weight * abs(T * (1 - T)) ** 2

    def _solved(self, regressors: np.ndarray, weight: Array, moments: np.ndarray) -> Array:
        """ρ for the first variant, and by one Newton step for the others."""
        count = regressors.shape[1]
        sender, instruments = self._sender[:count], regressors.conj() * weight[:, None]
        products = instruments[0, :, None] * moments[sender]
        A = np.einsum("abf,bf->ab", products[:, sender], regressors[0]).real
        rho, inverse = _within_bounds(A, products[:, -1].real.sum(axis=1), *self._bounds[:, :count])
        if len(regressors) == 1:
            return rho[None]
        explained = np.einsum("ijf,vjf->vif", moments[:, :-1], self._summed(rho[None], regressors))
        residuals = np.einsum("vaf,vaf->va", instruments, (moments[:, -1] - explained)[:, sender]).real
        return rho + (residuals - residuals[0]) @ inverse.T

    def _summed(self, rho: Array, columns: np.ndarray) -> np.ndarray:
        """Σ ρ·column, for each sender."""
        count = columns.shape[1]
        return (self._belongs[: self._sender[count - 1] + 1, :count] * rho[:, None]) @ columns


def _within_bounds(A: Array, b: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Solve A·ρ = b, holding each gain that passes a bound there. Also gives the inverse for the others."""
    sizes = np.sqrt(abs(A.diagonal())) + 1e-150
    is_tuned, rho = lower < upper, np.where(lower < upper, 0.0, lower)
    while True:
        scale = is_tuned / sizes * (is_tuned / sizes)[:, None]
        inverse = np.linalg.inv(A * scale + np.diag(1e-10 + ~is_tuned)) * scale
        rho = rho + inverse @ (b - A @ rho)
        if not (passes := (rho < lower) | (rho > upper)).any():
            return rho, inverse
        is_tuned, rho = is_tuned & ~passes, rho.clip(lower, upper)
