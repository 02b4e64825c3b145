"""A study's arguments as plain numbers, checked before any process starts."""

from math import inf
from numbers import Integral, Real
from typing import cast, get_args

from dvrft_core.analysis.measure import By
from dvrft_core.errors import InputError


def whole_number(value: object, name: str, least: int = 0, most: float = inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} " + ("up" if most == inf else f"to {most:,}")
        raise InputError(f"{name} cannot be {value!r}; give a whole number {span}")
    return int(value)


def amount(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
        raise InputError(f"{name} cannot be {value!r}; give a number from 0 up")
    return float(value)


def ranking(value: object) -> By | None:
    if value is not None and value not in get_args(By):
        raise InputError(f'the ranking cannot be by {value!r}; give "load", "setpoint", "balanced" or "h2"')
    return cast(By | None, value)
