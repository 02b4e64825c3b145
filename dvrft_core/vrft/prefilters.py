"""The prefilter L_i, which node i applies to u_i and to every regressor, its neighbours' too."""

import math
from collections.abc import Sequence

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.lti import ONE, TransferFunction, common_poles, delay
from dvrft_core.lti.roots import SAME_ROOT, describe, find_roots, not_stable
from dvrft_core.vrft.autoregression import whitening_filter
from dvrft_core.vrft.problem import NamedPrefilter, NodeProblem
from dvrft_core.vrft.signals import Signal


def prefilter(choice: NamedPrefilter | TransferFunction, node: NodeProblem, u: Array) -> TransferFunction:
    """1, T(1−T), T(1−T)·W/Φ_u^½ with the user's W or one for steps, or the user's own filter."""
    if isinstance(choice, TransferFunction):
        return choice
    if choice == "none":
        return ONE
    standard = node.T * (1 - node.T)
    if choice == "standard":
        return standard
    return standard * (_step_weight(node.T) if choice == "step" else node.settings.weight) * flattening(u)


def flattening(u: Array) -> TransferFunction:
    """Φ_u^−½."""
    whitening = whitening_filter(u, max_order=6, floor=1e-4)
    return TransferFunction(1.0, find_roots(whitening)) * delay(len(whitening) - 1)


def _step_weight(T: TransferFunction) -> TransferFunction:
    """Two integrators, which leak over T's settling time.

    One is the spectrum of a step. The other offsets 1 − T, which would hide the low frequencies that set Ki.
    """
    pole = math.exp(-1 / T.settling_samples) if T.settling_samples else 0.0
    return unit_lag(pole) ** 2


def unit_lag(pole: float) -> TransferFunction:
    """(1 − pole)/(1 − pole·q⁻¹), of unit gain and with no delay."""
    return TransferFunction(1 - pole, (0j,), (complex(pole),))


def lightest_prefilter(regressors: Sequence[Signal]) -> TransferFunction:
    """The shortest moving average that leaves every regressor's filter stable."""
    poles = not_stable(common_poles(term.filter for signal in regressors for term in signal.terms))
    return TransferFunction(1.0, poles) * delay(len(poles))


def made_realisable(L: TransferFunction, signals: Sequence[Signal]) -> tuple[TransferFunction, int]:
    """L times an all-pass that makes it causal and stable on these signals, and the samples that this costs.

    An all-pass weighs no frequency differently, so the criterion stays the same. It does the work of
    looking ahead, and of inverting T's unstable zeros backwards in time.
    """
    filters = [L * term.filter for signal in signals for term in signal.terms]
    for pole in not_stable(common_poles(filters)):
        if abs(pole) < 1 + SAME_ROOT and pole != 1:
            raise InputError(
                f"the virtual signals have a pole on the unit circle, at {describe(pole)}, from a zero of T "
                'or a pole of the basis; set tuning.prefilter = "standard", which needs no inverse of T'
            )
        if pole != 1:
            L = L * TransferFunction(1 / abs(pole), (pole,), (1 / pole.conjugate(),))
    look_ahead = max(0, *(-function.relative_degree for function in filters))
    return L * delay(look_ahead), look_ahead
