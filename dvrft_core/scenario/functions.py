"""Transfer functions and controller classes from their scenario forms, once the sample time is known."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dvrft_core.errors import InputError, at
from dvrft_core.limits import MAX_MAGNITUDE
from dvrft_core.lti import ONE, TransferFunction
from dvrft_core.lti.parse import Terms, parse, parse_in_s
from dvrft_core.lti.roots import polynomial_roots
from dvrft_core.lti.sampling import continuous, zero_order_hold
from dvrft_core.scenario.complaints import suggestion
from dvrft_core.vrft.problem import Basis, Gain

_MOST_ROUNDING = 0.01


def function(spec: Any, sample_time: float, place: str) -> TransferFunction:
    """A causal transfer function in q."""
    with at(place):
        if isinstance(spec, str):
            result = parse(spec, sample_time)
        elif isinstance(spec, Mapping):
            result = _from_table(spec, sample_time)
        else:
            result = TransferFunction(spec)
        if result and not all(
            abs(x) < MAX_MAGNITUDE for x in (result.gain, 1 / result.gain, *result.zeros, *result.poles)
        ):
            raise InputError("holds a number too large or too small to work with; rescale it")
        return _causal(result)


def in_s(spec: Any, sample_time: float) -> Terms | None:
    """What `function` accepts, before it is sampled. A plain gain counts as in s. None if it is in q."""
    if isinstance(spec, str):
        return parse_in_s(spec, sample_time)
    if isinstance(spec, Mapping) and spec.get("dt") == 0:
        return {0.0: continuous(*_factors(spec), sample_time)}
    sampled = function(spec, sample_time, "")
    return None if sampled.order else {0.0: sampled}


def basis(spec: Any, sample_time: float, filter_time: float, place: str) -> Basis:
    """A named class has a gain for each of its letters, and an f filters the derivative."""
    if isinstance(spec, str):
        lag = filter_time if spec.endswith("f") else 0.0
        functions = {
            "p": ONE,
            "i": TransferFunction(sample_time, (), (1 + 0j,)),
            "d": TransferFunction(1 / (lag + sample_time), (1 + 0j,), (complex(lag / (lag + sample_time)),)),
        }
        return tuple(Gain(f"K{letter}", functions[letter]) for letter in spec.removesuffix("f"))
    gains = tuple(Gain(f"rho{k}", function(entry, sample_time, place)) for k, entry in enumerate(spec, 1))
    if not all(gain.function for gain in gains):
        raise InputError(f"{place}: a basis function is zero; remove it")
    return gains


def bounded(gains: Basis, bounds: Mapping[str, Any], place: str) -> Basis:
    by_name = {gain.name: gain for gain in gains}
    for name, bound in bounds.items():
        if name not in by_name:
            raise InputError(f"{place}: the class has no gain {name!r}; {suggestion(name, by_name)}")
        lower, upper = bound if isinstance(bound, list) else (bound, bound)
        by_name[name] = replace(by_name[name], lower=lower, upper=upper)
    return tuple(by_name.values())


def _from_table(spec: Mapping[str, Any], sample_time: float) -> TransferFunction:
    is_continuous = spec.get("dt") == 0
    if not is_continuous and not math.isclose(spec.get("dt", sample_time), sample_time, rel_tol=1e-6):
        raise InputError(
            f"its sample time is {spec['dt']:g}, the scenario's {sample_time:g}; make them agree"
        )
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            if is_continuous:
                return zero_order_hold(_causal(continuous(*_factors(spec), sample_time)))
            if "gain" in spec:
                return TransferFunction.reduced(*_factors(spec))
            return _from_coefficients(spec["num"], spec["den"])
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        raise InputError("the denominator is zero, or a coefficient is out of range; correct it") from None


def _factors(spec: Mapping[str, Any]) -> tuple[float, list[complex], list[complex]]:
    if "gain" in spec:
        zeros, poles = ([complex(*np.atleast_1d(root)) for root in spec[side]] for side in ("zeros", "poles"))
        return spec["gain"], zeros, poles
    num, den = (np.trim_zeros(np.array(spec[side]), "f") for side in ("num", "den"))
    if not len(den):
        raise ZeroDivisionError
    return num[0] / den[0] if len(num) else 0.0, polynomial_roots(num), polynomial_roots(den)


def _from_coefficients(num: list[float], den: list[float]) -> TransferFunction:
    poles = TransferFunction.from_coefficients([1.0], den).poles
    near = [abs(pole - 1) for pole in poles if pole != 1 and abs(pole - 1) < 0.1]
    # Rounding the coefficients changes the gain at low frequencies by about this share.
    if 1e-16 * 2.0 ** len(near) / math.prod(near) > _MOST_ROUNDING and len(near) > 1:
        raise InputError(
            f"has {len(near)} poles so near 1 that coefficients in q cannot hold them; give it in s (text, "
            "or a continuous-time system), as zeros and poles, or in state space"
        )
    return TransferFunction.from_coefficients(num, den)


def _causal(result: TransferFunction) -> TransferFunction:
    if result.relative_degree < 0:
        raise InputError(
            f"is not causal, since its numerator has degree {result.order} and its denominator "
            f"{result.order + result.relative_degree}; give it at least as many poles as zeros"
        )
    return result
