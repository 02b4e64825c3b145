"""The controller that the nodes would tune for a candidate, and the gradient of its figures."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.design.candidates import Parameters, free_keys
from dvrft_core.design.cross_spectra import CrossSpectra
from dvrft_core.design.predicted_fit import ParameterResponses, PredictedFit
from dvrft_core.design.structures import LoopStructure
from dvrft_core.loop.links import Links
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.vrft.problem import NodeProblem

_KEYS = Parameters("T", "T", "T", "weight", "filter_time", "decoupling")
"""The scenario's key that each parameter goes into."""
_STEP = 1e-5
"""Of a finite difference: small beside the parameters, and far above rounding."""


class Prediction:
    """Of one structure. The `problems` are those of the open `spec` under any candidate of it.

    Each of the `links` counts as its mean. `is_free` marks the entries of a candidate's table that count.
    """

    def __init__(
        self,
        spec: ScenarioSpec,
        structure: LoopStructure,
        problems: Mapping[str, NodeProblem],
        links: Links,
        spectra: CrossSpectra,
        z: np.ndarray,
        sample_time: float,
    ) -> None:
        self._z, self._inverse_time, self._sample_time = z, structure.inverse_time, sample_time
        self._link_signal = next(iter(problems.values())).settings.link_signal
        keys = {i: free_keys(spec, i, structure) for i in problems}
        self._fits = [
            PredictedFit(own, keys[i], list(problems), links, spectra, z) for i, own in problems.items()
        ]
        self.is_free = np.array([[key in own for own in keys.values()] for key in _KEYS])
        Parameters(*self.is_free).decoupling[:] &= [len(fit.senders) > 1 for fit in self._fits]
        self.sends_expected_output = np.array([own.sends_expected_output for own in problems.values()])
        self._given_T = np.array([problem.T(z) for problem in problems.values()])
        self._given_share = np.array([[problem.settings.decoupling] for problem in problems.values()])

    def controller(self, table: Array) -> tuple[np.ndarray, np.ndarray]:
        """K, and a column of T for each node."""
        responses = self._responses(table[:, None])
        rows = [fit.rows(responses, np.zeros((1, len(fit.senders)), int))[0] for fit in self._fits]
        return self._joined(rows)[0], responses.T[0].T

    def gradient(self, table: Array, units: Array, by_K: np.ndarray, by_T: np.ndarray) -> Array:
        """Of each figure, by the table's entries in these units. A node's row depends on few of them."""
        # Variant 0 is the table itself, and variant p + 1 has parameter p moved at every node.
        steps = _STEP * np.eye(len(table), len(table) + 1, k=1)[..., None] * units[:, None]
        responses = self._responses(table[:, None] + steps)
        changes = [self._changes(fit) for fit in self._fits]
        rows = [
            fit.rows(responses, _variants(*own, len(fit.senders)))
            for fit, own in zip(self._fits, changes, strict=True)
        ]
        K, feedforward = self._joined([row[0] for row in rows])
        if feedforward is not None:  # A change in K is then (I − U)⁻¹·(dC + dU·K).
            by_K = np.linalg.solve(feedforward.swapaxes(1, 2), by_K)
        gradient = np.zeros((len(by_K), *table.shape))
        for i, (fit, (parameters, places), row) in enumerate(zip(self._fits, changes, rows, strict=True)):
            by_row = by_K[:, :, i, fit.senders]
            if feedforward is not None:
                by_row[..., 1:] = np.einsum("gfk,fjk->gfj", by_K[:, :, i], K[:, fit.senders[1:]])
            gradient[:, parameters, fit.senders[places]] += np.einsum(
                "gfj,vjf->gv", by_row, row[1:] - row[0]
            ).real
        gradient[0] += np.einsum("fi,pif->pi", by_T, responses.T[1:] - responses.T[0]).real
        return gradient / _STEP

    def _changes(self, fit: PredictedFit) -> tuple[np.ndarray, np.ndarray]:
        """The parameters that move this node's row, and whose they are: its own, or its senders' of T."""
        is_heard = np.array([[key == "T"] for key in _KEYS]) | (fit.senders == fit.senders[0])
        parameters, places = np.nonzero(self.is_free[:, fit.senders] & is_heard)
        return parameters, places

    def _responses(self, tables: Array) -> ParameterResponses:
        own, is_free, z = Parameters(*tables[..., None]), Parameters(*self.is_free[..., None]), self._z
        leads, lags = [own.lead_time(self._inverse_time)], [own.lag, own.lag]
        if self._inverse_time:
            leads, lags = [*leads, -self._inverse_time], [*lags, self._inverse_time / 2]
        T = _sampled(leads, lags, z) * np.exp(-own.dead_time * np.log(z))
        return ParameterResponses(
            T=np.where(is_free.lag, T, self._given_T),
            weight=abs(_sampled([], [own.weight_time] * 2, z)) ** 2,
            derivative=(z - 1) / ((own.filter_time + 1) * z - own.filter_time) / self._sample_time,
            decoupling=np.where(is_free.decoupling, own.decoupling, self._given_share),
        )

    def _joined(self, rows: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
        """K. Where links carry inputs, u = C·e + U·u, and I − U comes too."""
        matrix, identity = np.zeros((len(self._z), len(rows), len(rows)), complex), np.eye(len(rows))
        for i, (fit, row) in enumerate(zip(self._fits, rows, strict=True)):
            matrix[:, i, fit.senders] = row.T
        if self._link_signal != "input":
            return matrix, None
        feedforward = identity - matrix * (1 - identity)
        return np.linalg.solve(feedforward, matrix * identity), feedforward


def _variants(parameters: np.ndarray, places: np.ndarray, senders: int) -> np.ndarray:
    """For no change and then for each, which variant of the responses every sender takes."""
    variants = np.zeros((1 + len(places), senders), int)
    variants[1 + np.arange(len(places)), places] = 1 + parameters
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
