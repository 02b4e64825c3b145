"""The controller that the nodes would tune for a candidate, predicted from spectra, with its gradient.

Node i's instrumental-variable fit solves Re Σ_ω |L_i|²·conj(ζ_a)·(u_i − Σ_b ρ_b·φ_b) = 0 for each instrument
ζ_a. Both ζ and φ are filters of a few signals, so their cross-spectra serve for every candidate. No predicted
gain is ever used: the prediction only tells the design what to ask for.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.design.candidates import Parameters, free_keys
from dvrft_core.design.spectra import Spectra
from dvrft_core.design.structures import Structure
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.transfer import TransferFunction
from dvrft_core.tuning.prefilters import flattening
from dvrft_core.tuning.problem import NodeProblem

_KEYS = Parameters("T", "T", "T", "weight", "filter_time", "decoupling")
_SHARED = [0, 1, 2]
"""The parameters of T, on which a node's listeners depend too."""
_STEP = 1e-5


class Responses(NamedTuple):
    """What the parameters give: by node, and then by frequency. A first axis may hold variants of them."""

    T: np.ndarray
    weight: Array
    derivative: np.ndarray
    decoupling: Array


class Prediction:
    """Of one structure. The `problems` are those of the open `spec` under any candidate of it."""

    def __init__(
        self,
        spec: ScenarioSpec,
        structure: Structure,
        problems: Mapping[str, NodeProblem],
        spectra: Spectra,
        z: np.ndarray,
        sample_time: float,
    ) -> None:
        self._z, self._structure, self._sample_time = z, structure, sample_time
        keys = [free_keys(spec, i, structure) for i in problems]
        self.is_free = np.array([[key in own for own in keys] for key in _KEYS])
        """For each entry of a candidate's table."""
        self._given_T = np.array([problem.T(z) for problem in problems.values()])
        self._given_share = np.array([problem.settings.decoupling for problem in problems.values()])
        self.link_signal = next(iter(problems.values())).settings.link_signal
        self._fits = [
            _NodeFit(problem, list(problems), spectra, z, own)
            for problem, own in zip(problems.values(), keys, strict=True)
        ]
        self.is_free[-1] &= [len(fit.senders) > 1 for fit in self._fits]
        self._is_open = self.is_free.copy()

    def controller(self, table: Array) -> tuple[np.ndarray, np.ndarray]:
        """K, and a column of T for each node."""
        responses = self._responses(table[:, None])
        rows = [fit.rows(responses, np.zeros((1, len(fit.senders)), int))[0] for fit in self._fits]
        return np.linalg.solve(*self._equations(rows)) if self.link_signal == "input" else self._matrix(
            rows
        ), responses.T[0].T

    def gradient(self, table: Array, units: Array, by_K: np.ndarray, by_T: np.ndarray) -> Array:
        """Of each figure, by the table's entries in these units. A node's row depends on few of them."""
        count = len(table)
        steps = _STEP * np.eye(count + 1, count, k=-1).T[..., None] * units[:, None]
        responses = self._responses(table[:, None] + steps)
        changed = [self._changes(fit) for fit in self._fits]
        rows = [
            fit.rows(responses, _variants(pairs, len(fit.senders)))
            for fit, pairs in zip(self._fits, changed, strict=True)
        ]
        K = None
        if self.link_signal == "input":  # With (I − U)·K = C, a change is (I − U)⁻¹·(dC + dU·K).
            feedforward, own = self._equations([row[0] for row in rows])
            K, by_K = np.linalg.solve(feedforward, own), np.linalg.solve(feedforward.swapaxes(1, 2), by_K)
        gradient = np.zeros((len(by_K), *table.shape))
        for i, (fit, pairs, row) in enumerate(zip(self._fits, changed, rows, strict=True)):
            by_row = by_K[:, :, i, fit.senders]
            if K is not None:
                by_row[..., 1:] = np.einsum("gfk,fjk->gfj", by_K[:, :, i], K[:, fit.senders[1:]])
            slopes = np.einsum("gfj,vjf->gv", by_row, row[1:] - row[0]).real
            gradient[:, pairs[:, 0], fit.senders[pairs[:, 1]]] += slopes
        gradient[0] += np.einsum("fi,pif->pi", by_T, responses.T[1:] - responses.T[0]).real
        return gradient / _STEP

    def _changes(self, fit: "_NodeFit") -> np.ndarray:
        """Pairs of a parameter and a sender's place, for all that moves this node's row."""
        moves = self.is_free[:, fit.senders]
        moves[len(_SHARED) :, 1:] = False
        return np.argwhere(moves)

    def _responses(self, tables: Array) -> Responses:
        z, inverse_time = self._z, self._structure.inverse_time
        own, is_open = Parameters(*tables[..., None]), Parameters(*self._is_open[..., None])
        leads, lags = [own.lead_time(inverse_time)], [own.lag, own.lag]
        if inverse_time:
            leads, lags = [*leads, -inverse_time], [*lags, inverse_time / 2]
        T = np.where(
            is_open.lag, _sampled(leads, lags, z) * np.exp(-own.dead_time * np.log(z)), self._given_T
        )
        weight = abs(_sampled([], [own.weight_time] * 2, z)) ** 2
        derivative = (z - 1) / ((own.filter_time + 1) * z - own.filter_time) / self._sample_time
        share = np.where(is_open.decoupling, own.decoupling, self._given_share[:, None])
        return Responses(T, weight, derivative, share)

    def _matrix(self, rows: Sequence[np.ndarray]) -> np.ndarray:
        matrix = np.zeros((len(self._z), len(rows), len(rows)), complex)
        for i, (fit, row) in enumerate(zip(self._fits, rows, strict=True)):
            matrix[:, i, fit.senders] = row.T
        return matrix

    def _equations(self, rows: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """I − U and C, where links carry inputs and so u = C·e + U·u."""
        matrix, identity = self._matrix(rows), np.eye(len(rows))
        return identity - matrix * (1 - identity), matrix * identity


class _NodeFit:
    """One node's fit. Its `senders` are itself and then those whose signals it has gains for."""

    def __init__(
        self,
        problem: NodeProblem,
        nodes: list[str],
        spectra: Spectra,
        z: np.ndarray,
        free: list[str],
    ) -> None:
        i, settings = problem.name, problem.settings
        links = {j: link for j, link in problem.incoming.items() if link.coupling and settings.decoupling}
        self.senders = np.array([nodes.index(j) for j in (i, *links)])
        bases = [problem.controller, *(link.coupling for link in links.values())]
        gains = [gain for basis in bases for gain in basis]
        self._sender = np.repeat(np.arange(len(bases)), list(map(len, bases)))
        self._belongs = np.equal.outer(range(len(bases)), self._sender)
        self._late = z ** -np.array([0, *(link.delay for link in links.values())])[self._sender, None]
        self._basis = np.array([gain.function(z) for gain in gains])
        is_filtered = [gain.name == "Kd" and bool(gain.function.poles[0]) for gain in gains]
        self._is_filter_free = np.array(is_filtered)[:, None] & ("filter_time" in free)
        self._bounds = np.transpose([(gain.lower, gain.upper) for gain in gains])
        self._signal, self._own = settings.link_signal, len(problem.controller)
        kind = "u" if settings.link_signal == "input" else "y"
        self._alone = spectra.moments((("y", i),), settings.method != "ls")
        self._linked = spectra.moments((("y", i), *((kind, j) for j in links)), settings.method != "ls")

        prefilter = "standard" if settings.prefilter == "auto" else settings.prefilter
        self._is_weight_free = "weight" in free
        self._follows_T = prefilter in ("standard", "optimal", "step")
        fixed: np.ndarray | float = prefilter(z) if isinstance(prefilter, TransferFunction) else 1.0
        if prefilter in ("optimal", "step"):
            fixed = flattening(spectra.record["u"][i])(z) * (
                1 if self._is_weight_free else settings.weight(z)
            )
        self._has_weight = self._is_weight_free or prefilter == "step"
        self._fixed_weight = np.abs(fixed) ** 2

    def rows(self, responses: Responses, variants: np.ndarray) -> np.ndarray:
        """What acts on each sender's signal, by variant and sender. All variants must be near the first."""
        own, i = variants[:, 0], self.senders[0]
        T = responses.T[variants, self.senders]
        weight = self._fixed_weight * (abs(T[:, 0] * (1 - T[:, 0])) ** 2 if self._follows_T else 1)
        weight = weight * (responses.weight[own, i] if self._has_weight else np.ones((len(own), 1)))
        basis = np.where(self._is_filter_free, responses.derivative[own, i, None], self._basis) * self._late
        virtual = 1 / T - 1
        if self._signal != "error":
            virtual[:, 1:] = 1
        regressors = basis * virtual[:, self._sender]
        rho, share = self._solved(regressors, weight, self._linked), responses.decoupling[own, i]
        if len(self.senders) > 1 and (share != 1).any():
            rho *= share
            rho[:, : self._own] += (1 - share) * self._solved(regressors[:, : self._own], weight, self._alone)
        rows = self._summed(rho, basis)
        if self._signal == "output":
            rows[:, 1:] *= T[:, 1:] / (1 - T[:, 1:])
        return rows

    def _solved(self, regressors: np.ndarray, weight: Array, moments: np.ndarray) -> Array:
        """ρ for the first variant, and by one Newton step for the others."""
        count = regressors.shape[1]
        sender, (lower, upper) = self._sender[:count], self._bounds[:, :count]
        instruments = regressors.conj() * weight[:, None]
        explained = instruments[0, :, None] * moments[sender]
        A, b = (
            np.einsum("abf,bf->ab", explained[:, sender], regressors[0]).real,
            explained[:, -1].real.sum(axis=1),
        )
        sizes = np.sqrt(abs(A.diagonal())) + 1e-150
        is_tuned, rho = lower < upper, np.where(lower < upper, 0.0, lower)
        while True:  # A gain that passes its bound is held there.
            scale = is_tuned / sizes * (is_tuned / sizes)[:, None]
            inverse = np.linalg.inv(A * scale + np.diag(1e-10 + ~is_tuned)) * scale
            rho = rho + inverse @ (b - A @ rho)
            if not (passes := (rho < lower) | (rho > upper)).any():
                break
            is_tuned, rho = is_tuned & ~passes, rho.clip(lower, upper)
        if len(regressors) == 1:
            return rho[None]
        left = moments[:, -1] - np.einsum(
            "ijf,vjf->vif", moments[:, :-1], self._summed(rho[None], regressors)
        )
        residuals = np.einsum("vaf,vaf->va", instruments, left[:, sender]).real
        return rho + (residuals - residuals[0]) @ inverse.T

    def _summed(self, rho: Array, columns: np.ndarray) -> np.ndarray:
        """Σ ρ·column, for each sender."""
        count = columns.shape[1]
        return (self._belongs[: self._sender[count - 1] + 1, :count] * rho[:, None]) @ columns


def _variants(changes: np.ndarray, senders: int) -> np.ndarray:
    """For no change and then for each, which variant of the responses every sender takes."""
    variants = np.zeros((1 + len(changes), senders), int)
    variants[1 + np.arange(len(changes)), changes[:, 1]] = 1 + changes[:, 0]
    return variants


def _sampled(leads: Sequence[Array | float], lags: Sequence[Array | float], z: np.ndarray) -> np.ndarray:
    """Π(lead·s + 1)/Π(lag·s + 1) behind a hold, by partial fractions. Equal lags are set a little apart."""
    lags = [lag * (1 + 1e-3 * (k - 0.5)) for k, lag in enumerate(lags)]
    response = np.ones_like(z)
    for k, lag in enumerate(lags):
        above = math.prod((1 - lead / lag for lead in leads), start=1.0)
        below = math.prod((1 - other / lag for other in lags[:k] + lags[k + 1 :]), start=1.0)
        response = response - above / below * (z - 1) / (z - np.exp(-1 / lag))
    return response
