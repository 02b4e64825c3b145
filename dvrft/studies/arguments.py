"""A study's arguments and what it ranks by, settled before any process starts."""

from collections.abc import Iterator, Sequence
from math import inf
from numbers import Integral, Real
from typing import cast, get_args

from dvrft_core.analysis.measure import By, Measure
from dvrft_core.errors import InputError
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.warning import RunWarning, warning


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


def default_ranking(specs: Sequence[ScenarioSpec]) -> By:
    """Where T is open, each loop has its own, and only the design's aim compares them."""
    return next((spec.document.design.aim for spec in specs if spec.is_T_open), "h2")


def ranking_remarks(
    specs: Sequence[ScenarioSpec], asked: By | None, measure: Measure
) -> Iterator[RunWarning]:
    if (aim := default_ranking(specs)) in ("h2", measure.by):
        return
    if asked is None:
        yield warning("ranking: no figure", wanted=Measure(aim, measure.is_squared), measure=measure)
    elif asked == "h2":
        yield warning("ranking: own T", aim=aim)
    else:
        yield warning("ranking: other aim", aim=aim, by=asked)
