"""What the figures that rank topologies mean."""

from collections.abc import Sequence

from dvrft.results.fields import BestGains
from dvrft_core.analysis.measure import Measure

_STEPS = {"load": "a step in each disturbance", "setpoint": "a step in each set point"}


def meaning_of(measure: Measure) -> str:
    if not measure.steps:
        return "The H2 mismatch is the size of the difference between the closed loop and T."
    steps = " or ".join(_STEPS[step] for step in measure.steps)
    text = f"The IAE sums the absolute error at every node after {steps}, in scaled units."
    if measure.is_squared:
        text = (
            f"The ISE sums the squared error at every node after {steps}, in scaled units. It is the "
            "expected one on the links as they are. Ms and any IAE are on links that only delay."
        )
    mean = " The balanced figure is the geometric mean of the two." if measure.steps[1:] else ""
    return text + mean


def yardstick_note(best: Sequence[BestGains | None]) -> str:
    if not any(best):
        return ""
    return (
        " The model-based best has gains of the same class within the limits of [design], optimised on the "
        "model by local search, on links that only delay. It is a yardstick, and not the tuned gains."
    )
