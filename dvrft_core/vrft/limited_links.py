"""J_i^VR for links that delay, lose, hold or round their signal.

Such a link delivers H(q)·o + n, with n uncorrelated with o. So node i regresses on H times the signal that it
heard whole, and adds the power that its gains would give to n. Both H and n depend on the spectrum of o,
which is that of the closed loop and not that of the record.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti import ONE
from dvrft_core.vrft.criterion import Regression
from dvrft_core.vrft.problem import Distortion, Gain, NodeProblem
from dvrft_core.vrft.solve import Solution, solve

DECOUPLED_SHARE = 0.25
"""In the record the plant ties neighbours' signals together, and in the reference model nothing does. The
loop on poor links lies between the two, so this share of the criterion treats the signals as uncorrelated.
"""


def solve_on_links(regression: Regression, node: NodeProblem, given_penalty: Array | None = None) -> Solution:
    whole = regression.without_nuisance()
    columns = _columns_by_sender(node)
    regressors, instruments = whole.regressors.copy(), whole.instruments.copy()
    penalty, identity = [] if given_penalty is None else [given_penalty], np.eye(regressors.shape[1] + 1)
    for j, wanted in _wanted_parts(whole, node, columns):
        own = columns[j]
        if j and (distortion := node.incoming[j].distortion):
            # The instruments stand for the signal without the record's noise.
            penalty.append(_noise(distortion, instruments[:, own]) @ identity[own])
            for matrix in (regressors, instruments):
                matrix[:, own] = _filtered(distortion.mean, matrix[:, own])
        alone = np.linalg.qr(np.column_stack([instruments[: len(wanted), own], wanted]), mode="r")
        penalty.append(DECOUPLED_SHARE**0.5 * alone @ identity[[*own, -1]])
    delivered = replace(whole, regressors=regressors, instruments=instruments)
    return solve(
        delivered, node.gains, node.settings.ridge, np.vstack(penalty) / (1 - DECOUPLED_SHARE) ** 0.5
    )


def _columns_by_sender(node: NodeProblem) -> dict[str, list[int]]:
    """Under "", those of the node's own term."""
    columns: dict[str, list[int]] = {}
    for term, where in node.split(np.arange(len(node.gains))).items():
        columns.setdefault(term.neighbour, []).extend(where.tolist())
    return {j: own for j, own in columns.items() if own}


def _wanted_parts(
    whole: Regression, node: NodeProblem, columns: dict[str, list[int]]
) -> Iterator[tuple[str, Array]]:
    """What each sender's signal would add to û_i if it came whole, and on time as well as late."""
    rows = len(whole.target)
    lags = {j: lag for j in columns if j and 0 < (lag := node.incoming[j].delay) < rows // 2}
    rows -= max(lags.values(), default=0)
    senders = [j for j, own in columns.items() for _ in own] + [j for j in lags for _ in columns[j]]
    regressors, instruments = (
        np.hstack([x[:rows], *(x[lag : lag + rows, columns[j]] for j, lag in lags.items())])
        for x in (whole.regressors, whole.instruments)
    )
    gains = [*node.gains, *[Gain("", ONE)] * (len(senders) - len(node.gains))]
    rho = solve(Regression(whole.target[:rows], regressors, instruments, np.empty((rows, 0))), gains).rho
    for j in columns:
        yield j, instruments @ (rho * np.array([sender == j for sender in senders]))


def _noise(distortion: Distortion, columns: Array) -> Array:
    """The R for which n adds ‖R·ρ‖² to the criterion."""
    grid = np.linspace(0, 0.5, len(distortion.noise))
    power = np.interp(np.fft.rfftfreq(len(columns)), grid, distortion.noise) * 2 / len(columns)
    power[0] /= 2
    spectra = np.sqrt(power)[:, None] * np.fft.rfft(columns, axis=0)
    return np.asarray(np.linalg.qr(np.vstack([spectra.real, spectra.imag]), mode="r"))


def _filtered(impulse_response: Array, columns: Array) -> Array:
    size = len(columns) + len(impulse_response)
    spectra = np.fft.rfft(impulse_response, size)[:, None] * np.fft.rfft(columns, size, axis=0)
    return np.fft.irfft(spectra, size, axis=0)[: len(columns)]
