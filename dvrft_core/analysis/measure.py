"""What a study ranks its loops by."""

from collections.abc import Iterable
from math import prod
from typing import Literal, NamedTuple

from dvrft_core.analysis.assessment import Assessment

By = Literal["load", "setpoint", "balanced", "h2"]

_STEPS = {"load": ["load"], "setpoint": ["setpoint"], "balanced": ["load", "setpoint"]}


class Measure(NamedTuple):
    """The H2 mismatch, or the IAE after steps. If it `is_squared`, the expected ISE stands for the IAE.

    "balanced" is the geometric mean of the figures for loads and for set points.
    """

    by: By = "h2"
    is_squared: bool = False

    @staticmethod
    def on(by: By, has_limited_links: bool) -> "Measure":
        """The IAE is known only on links that do no more than delay."""
        return Measure(by, has_limited_links and by != "h2")

    @property
    def steps(self) -> list[str]:
        return _STEPS.get(self.by, [])

    @property
    def norm(self) -> str:
        return "ise" if self.is_squared else "iae"

    def __str__(self) -> str:
        name = self.by.replace("setpoint", "set-point")
        return "H2 mismatch" if self.by == "h2" else f"{name} {self.norm.upper()}"

    def of(self, figures: object) -> float | None:
        """From anything that has the figures under their names in a result. None if one is missing."""
        parts = [getattr(figures, name, None) for name in [f"{s}_{self.norm}" for s in self.steps] or ["h2"]]
        known = [part for part in parts if part is not None]
        return float(prod(known) ** (1 / len(parts))) if len(known) == len(parts) else None

    def of_loop(self, loop: Assessment) -> float | None:
        """None unless it is known to be stable."""
        is_on_links = self.by == "h2" or self.is_squared
        return self.of(loop.on_links if is_on_links else loop.performance) if loop.stable else None

    def or_next(self, loops: Iterable[Assessment]) -> "Measure":
        """For a default. A load may leave an offset in every loop, and a large network has no IAE at all."""
        loops, others = list(loops), (Measure("setpoint", self.is_squared), Measure())
        has_score = (each for each in (self, *others) if any(each.of_loop(x) is not None for x in loops))
        return next(has_score, self) if self.steps else self
