"""The values that a scenario key can take in more than one form, each brought to a plain TOML form."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from dvrft_core.arrays import as_float, as_floats
from dvrft_core.limits import MAX_DELAY, MAX_MAGNITUDE, MAX_ORDER, MAX_SAMPLES
from dvrft_core.lti.roots import match
from dvrft_core.scenario.systems import table_of

NAMED_BASES = ("p", "pi", "pid", "pidf", "pd", "pdf", "auto")
MAX_NAME_LENGTH = 60


def _name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise ValueError("a name must be text or a whole number")
    name = str(value)
    if not 0 < len(name) <= MAX_NAME_LENGTH or name != name.strip() or not name.isprintable():
        raise ValueError(
            f"a name needs 1 to {MAX_NAME_LENGTH} printable characters, and no space at its ends"
        )
    if any(arrow in name for arrow in ("->", "<-", "--")):
        raise ValueError("a name cannot hold ->, <- or --, which mark links; rename it")
    return name


def _function(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if _is_number(value) and abs(value) < 1e300:
        return float(value)
    if hasattr(value, "dt"):
        value = table_of(value)
    if isinstance(value, Mapping) and set(value) - {"dt"} in ({"num", "den"}, {"gain", "zeros", "poles"}):
        if "dt" in value and not (_is_number(value["dt"]) and 0 <= value["dt"] < math.inf):
            raise ValueError("dt must be the sample time, or 0 for a function of s")
        if "num" in value:
            return {
                **value,
                **{side: _numbers(value[side], MAX_ORDER + 1).tolist() for side in ("num", "den")},
            }
        if not (_is_number(value["gain"]) and abs(value["gain"]) < 1e300):
            raise ValueError("gain must be a finite number")
        roots = {side: _roots(value[side], is_discrete=value.get("dt") != 0) for side in ("zeros", "poles")}
        return {**value, "gain": float(value["gain"]), **roots}
    raise ValueError(
        'write a transfer function as "1/(q-0.5)", as a number, as { num = [1], den = [1, -0.5] }, or as '
        "{ gain = 1, zeros = [], poles = [0.5] }"
    )


def _roots(values: Any, is_discrete: bool) -> list[float | list[float]]:
    """Each as a number, or as its real and imaginary parts."""
    try:
        if isinstance(values, str | Mapping):
            raise TypeError
        roots = [complex(*root) if isinstance(root, list | tuple) else 0j + root for root in values]
        if not all(abs(root) < 1e300 for root in roots):
            raise OverflowError
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            "write zeros and poles as lists of numbers, a complex one as [real, imaginary]"
        ) from None
    delays = roots.count(0) if is_discrete else 0
    if len(roots) - delays > MAX_ORDER or delays > MAX_DELAY:
        raise ValueError(
            f"has an order above {MAX_ORDER} or a delay above {MAX_DELAY:,} samples; simplify it"
        )
    roots = [complex(root.real) if abs(root.imag) <= 1e-14 * abs(root) else complex(root) for root in roots]
    upper, lower = ([root for root in roots if sign * root.imag > 0] for sign in (1, -1))
    if any(match(upper, (root.conjugate() for root in lower))[1:]):
        raise ValueError("a complex zero or pole lacks its conjugate; list both")
    return [[root.real, root.imag] if root.imag else root.real for root in roots]


def _basis(value: object) -> Any:
    if isinstance(value, list | tuple) and len(value) <= MAX_ORDER:
        return [_function(entry) for entry in value]
    if isinstance(value, str) and value.lower() in NAMED_BASES:
        return value.lower()
    raise ValueError(
        'write "p", "pi", "pid", "pidf", "pd", "pdf", "auto", or a list of transfer functions such as '
        '["1", "1/(q-1)"]'
    )


def _bound(value: Any) -> Any:
    if _is_number(value) and abs(value) < 1e300:
        return float(value)
    if isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_number, value)):
        lower, upper = map(float, value)
        if lower <= upper and lower < math.inf and upper > -math.inf:
            return [lower, upper]
    raise ValueError(
        "write a fixed value, or [lower, upper] with lower below upper; inf and -inf are allowed"
    )


def _column(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        if 1 <= int(value) < 2**31:
            return int(value)
    elif isinstance(value, list | tuple) or hasattr(value, "__array__"):
        return _numbers(value, MAX_SAMPLES, finite=False)
    raise ValueError("write a column's name, its number from 1, or a list of the samples")


def _numbers(values: Any, most: int, finite: bool = True) -> np.ndarray:
    try:
        array = np.atleast_1d(np.squeeze(as_floats(values)))
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != 1 or not 0 < len(array) <= most or (finite and not np.isfinite(array).all()):
        raise ValueError(f"write a flat list of 1 to {most:,} finite numbers")
    return array


def _matrix(value: Any) -> np.ndarray:
    try:
        matrix = as_floats(value.toarray() if hasattr(value, "toarray") else value)
    except (TypeError, ValueError, OverflowError):
        matrix = np.empty(0)
    if isinstance(value, str) or matrix.ndim > 2 or not matrix.size:
        raise ValueError("write a matrix of real numbers as rows of one length, such as [[-1, 0], [1, -2]]")
    return matrix


def _load_steps(value: Any) -> float | dict[str, float]:
    def height(step: Any) -> float:
        if not isinstance(step, bool):
            with suppress(TypeError, ValueError, OverflowError):
                if abs(float(step)) <= MAX_MAGNITUDE:
                    return float(step)
        raise ValueError("write the step's height, or a table of heights by node, such as { a = 0.5 }")

    return (
        {_name(i): height(step) for i, step in value.items()} if isinstance(value, Mapping) else height(value)
    )


def _seconds(value: object) -> object:
    return as_float(value) if isinstance(value, timedelta | np.timedelta64) else value


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


_NUMBERS = {"type": "array", "items": {"type": "number"}}
_ROOTS = {"type": "array", "items": {"anyOf": [{"type": "number"}, _NUMBERS]}}
_DT = {"type": "number", "minimum": 0}
_FUNCTION = {
    "anyOf": [
        {"type": ["string", "number"]},
        {
            "type": "object",
            "properties": {"num": _NUMBERS, "den": _NUMBERS, "dt": _DT},
            "required": ["num", "den"],
            "additionalProperties": False,
        },
        {
            "type": "object",
            "properties": {"gain": {"type": "number"}, "zeros": _ROOTS, "poles": _ROOTS, "dt": _DT},
            "required": ["gain", "zeros", "poles"],
            "additionalProperties": False,
        },
    ]
}
_MATRIX = {"anyOf": [{"type": "number"}, _ROOTS]}
_LOAD_STEPS = {"type": ["number", "object"], "additionalProperties": {"type": "number"}}
_BASIS = {"anyOf": [{"enum": list(NAMED_BASES)}, {"type": "array", "items": _FUNCTION}]}

IN_SECONDS = BeforeValidator(_seconds)
Name = Annotated[str, PlainValidator(_name), WithJsonSchema({"type": ["string", "integer"]})]
FunctionSpec = Annotated[Any, PlainValidator(_function), WithJsonSchema(_FUNCTION)]
BasisSpec = Annotated[Any, PlainValidator(_basis), WithJsonSchema(_BASIS)]
Bound = Annotated[Any, PlainValidator(_bound), WithJsonSchema({"anyOf": [{"type": "number"}, _NUMBERS]})]
Matrix = Annotated[Any, PlainValidator(_matrix), WithJsonSchema(_MATRIX)]
LoadSteps = Annotated[Any, PlainValidator(_load_steps), WithJsonSchema(_LOAD_STEPS)]
Column = Annotated[
    Any, PlainValidator(_column), WithJsonSchema({"anyOf": [{"type": ["string", "integer"]}, _NUMBERS]})
]
