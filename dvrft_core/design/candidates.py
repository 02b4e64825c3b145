"""The reference models and classes that the design may ask for, and their keys in a scenario."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from dvrft_core.scenario.spec import ScenarioSpec

_SHORTEST_LAG = 0.2
MOST_DEAD_SHARE, MOST_LEAD = 0.95, 5.0


class ReferenceShape(NamedTuple):
    """T = (β·s + 1)·exp(−L·s)/(λ·s + 1)², with times in samples.

    `response_time` is λ + L, and `dead_share` is L's share of it. With no `lead`, β = λ and T is of first
    order, which cancels the plant's lag and so clears a load slowly. The lead raises β until T's mean
    delay, which is inversely as the integral gain, has fallen by the factor exp(−lead).
    """

    response_time: float
    dead_share: float
    lead: float = 0.0

    @property
    def dead_time(self) -> int:
        return max(
            min(round(self.dead_share * self.response_time), int(self.response_time - _SHORTEST_LAG)), 0
        )

    @property
    def lag(self) -> float:
        return max(self.response_time - self.dead_time, _SHORTEST_LAG)

    @property
    def lead_time(self) -> float:
        return self.lag - math.expm1(-self.lead) * self.response_time

    def text(self, sample_time: float, inverse_time: float = 0.0) -> str:
        """As a scenario spells it. An inverse response takes the place of as much dead time."""
        dead_time = max(self.dead_time - round(1.5 * inverse_time), 0)
        lag = f"({self.lag * sample_time:.4g}*s+1)"
        above = [f"({self.lead_time * sample_time:.4g}*s+1)"] if self.lead else []
        below = [f"{lag}^2" if self.lead else lag]
        if inverse_time:
            above.append(f"(1-{inverse_time * sample_time:.4g}*s)")
            below.append(f"({inverse_time * sample_time / 2:.4g}*s+1)")
        if dead_time:
            above.append(f"exp(-{dead_time * sample_time:.15g}*s)")
        return "/".join(["*".join(above) or "1", *below])


@dataclass(frozen=True)
class Candidate:
    """A shape for each node, and what all share. A field counts only where the scenario leaves its key open.

    `filter_share` is the derivative's filter time over the response time. `inverse_time` is the time constant
    of a right-half-plane zero in every T, in samples.
    """

    shapes: tuple[ReferenceShape, ...]
    controller: str = "pi"
    link_signal: str = "error"
    is_coupled: bool = True
    prefilter: str = "step"
    filter_share: float = 0.15
    inverse_time: float = 0.0

    def settings(self, spec: ScenarioSpec, sample_time: float) -> dict[str, Any]:
        """The tables that, laid over the scenario, leave nothing open."""
        tuning, nodes = spec.document.tuning, {}
        link_signal = self.link_signal if tuning.link_signal == "auto" else tuning.link_signal
        for (name, given), shape in zip(spec.nodes.items(), self.shapes, strict=True):
            offered = {
                "T": shape.text(sample_time, self.inverse_time),
                "controller": self.controller,
                # An error needs the node's own class. An output has passed an integrator already.
                "coupling": (self.controller if link_signal == "error" else "p") if self.is_coupled else [],
                "reference_coupling": "p",
            }
            own: dict[str, Any] = {key: offered[key] for key in spec.open_keys[name]}
            classes = (*own.values(), given.controller, given.coupling)
            if own and ("pidf" in classes or "pdf" in classes) and given.filter_time is None:
                own["filter_time"] = float(f"{self.filter_share * shape.response_time * sample_time:.3g}")
            nodes[name] = own
        chosen: dict[str, Any] = {"link_signal": link_signal} if tuning.link_signal == "auto" else {}
        # An estimator that chose anew in each round would make the search jump.
        if tuning.method == "auto":
            chosen |= {"method": "iv", "link_aware": tuning.link_aware is not False}
        if tuning.prefilter == "auto" and tuning.weight == 1:
            chosen["prefilter"] = self.prefilter
        return {"tuning": chosen, "nodes": {name: own for name, own in nodes.items() if own}}
