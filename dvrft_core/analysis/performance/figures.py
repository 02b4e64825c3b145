"""The figures of a loop. Each field's name is public, as a part of result.json.

A figure is None where it is unlimited or cannot be trusted. Times are in seconds.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from dvrft_core.analysis.scale import Scale

Range = tuple[float | None, float | None]
"""The least and the greatest over the models. An end is None if some model sets no limit there."""


@dataclass(frozen=True, kw_only=True)
class Ranged:
    """The figures are the best model's. `ranges` has them by name over its rivals too, if it has any."""

    ranges: dict[str, Range] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class LoopMargins(Ranged):
    """Of the loop broken at one node's input, with the others closed.

    It stays stable while that input is multiplied by a factor between `lower_gain_margin` and
    `gain_margin`. `phase_margin` is in degrees, of lag or of lead.
    """

    gain_margin: float | None = None
    lower_gain_margin: float | None = None
    phase_margin: float | None = None
    delay_margin: float | None = None


@dataclass(frozen=True, kw_only=True)
class StepFigures(Ranged):
    """A node's own y and u after a unit step, in the user's units.

    `overshoot` is a share of the final value for a set point, and of `peak_error` for a load. `offset` is
    the size of the error that remains, with which there is no `iae`.
    """

    overshoot: float | None = None
    settling_time: float | None = None
    iae: float | None = None
    peak_u: float | None = None
    peak_error: float | None = None
    offset: float | None = None


@dataclass(frozen=True, kw_only=True)
class NodePerformance:
    margins: LoopMargins
    setpoint: StepFigures
    load: StepFigures


@dataclass(frozen=True, kw_only=True)
class Propagation:
    """At every node, after a unit step in one disturbance. They are the best model's, in the user's units."""

    peak_error: dict[str, float]
    peak_u: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Performance(Ranged):
    """The whole loop's figures have each signal divided by its `scale`, and no set-point filter.

    Unless `exact`, Ms is a lower bound, and `nodes` and `propagation` may hold only some. Release 1.1 stored
    no scale, and used the record's. `greatest_sensitivity` is over the models whose Ms could be found.
    """

    max_sensitivity: float | None = None
    setpoint_iae: float | None = None
    load_iae: float | None = None
    exact: bool = True
    nodes: dict[str, NodePerformance] = field(default_factory=dict)
    scale: Scale | None = None
    propagation: dict[str, Propagation] = field(default_factory=dict)
    greatest_sensitivity: float | None = None

    @property
    def worst_sensitivity(self) -> float | None:
        """The greatest Ms that was found on any model."""
        top = self.ranges.get("max_sensitivity", (None, None))[1]
        return top or self.greatest_sensitivity or self.max_sensitivity

    @property
    def has_unresolved_model(self) -> bool:
        """Whether Ms was found on some of the models only."""
        return None in self.ranges.get("max_sensitivity", ())


Figures = TypeVar("Figures", bound=Ranged)


def range_of(values: Iterable[float | None], is_lower_limit: bool = False) -> Range:
    """A value of None lies beyond all others: above them, or below for a lower limit."""
    values = list(values)
    known = [value for value in values if value is not None]
    low, high = min(known, default=None), max(known, default=None)
    if len(known) == len(values):
        return low, high
    return (None, high) if is_lower_limit else (low, None)


def over_models(found: Sequence[Performance]) -> Performance:
    """The first, with the range of each figure over them all."""
    if len(found) == 1:
        return found[0]
    nodes = {}
    for name in found[0].nodes:
        own = [each.nodes[name] for each in found if name in each.nodes]
        nodes[name] = NodePerformance(
            margins=_ranged([node.margins for node in own]),
            setpoint=_ranged([node.setpoint for node in own]),
            load=_ranged([node.load for node in own]),
        )
    greatest = max(filter(None, (each.max_sensitivity for each in found)), default=None)
    return replace(_ranged(found), nodes=nodes, greatest_sensitivity=greatest)


def _ranged(found: Sequence[Figures]) -> Figures:
    names = [name for name in vars(found[0]) if any(isinstance(vars(each)[name], float) for each in found)]
    ranges = {
        name: range_of((vars(each)[name] for each in found), name == "lower_gain_margin") for name in names
    }
    return replace(found[0], ranges=ranges)
