"""What the design may ask the nodes for, and its keys in a scenario. Times are in samples."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.design.structures import LoopStructure
from dvrft_core.scenario.document import NodeKeys
from dvrft_core.scenario.spec import ScenarioSpec

ChosenKeys = dict[str, Any]
"""Tables that, laid over a scenario, leave nothing open."""

SHORTEST_LAG = 0.2
"""In samples. Its pole, exp(−5), is as good as none."""


class Parameters(NamedTuple):
    """Of one node. With an array in each field, of them all.

    T = (β·s + 1)·exp(−`dead_time`·s)/(`lag`·s + 1)². With no `lead`, β = `lag` and T is of first order, which
    cancels the plant's lag and so clears a load slowly. The lead is the share of T's mean delay that β takes
    away. The fit's weight is 1/(`weight_time`·s + 1)², and `filter_time` is the derivative's.
    """

    lag: Any
    dead_time: Any
    lead: Any
    weight_time: Any
    filter_time: Any
    decoupling: Any = 1.0

    @staticmethod
    def plain(response_time: Any, dead_time: Any, lead: Any) -> "Parameters":
        """With the weight of the `step` prefilter, which leaks over T's settling time."""
        lag = np.maximum(response_time - dead_time, SHORTEST_LAG)
        return Parameters(lag, dead_time, lead, 3 * lag + dead_time + 1, 0.15 * response_time)

    @staticmethod
    def proposed(response_time: float, dead_share: float, lead: float) -> "Parameters":
        """From the fields of a node's `ReferenceShape`."""
        dead_time = min(round(dead_share * response_time), int(response_time))
        return Parameters.plain(response_time, dead_time, -math.expm1(-lead))

    @property
    def response_time(self) -> Any:
        return self.lag + self.dead_time

    def lead_time(self, inverse_time: float) -> Any:
        """β. An inverse response adds to the mean delay."""
        return self.lag + self.lead * (self.response_time + 1.5 * inverse_time)

    def table(self) -> Array:
        """A row for each field, and a column for each node."""
        return np.array(np.broadcast_arrays(*self), float)


@dataclass(frozen=True, eq=False)
class Candidate:
    """`table` is that of the nodes' `Parameters`."""

    structure: LoopStructure
    table: Array

    def settings(self, spec: ScenarioSpec, sample_time: float, is_judged: bool = True) -> ChosenKeys:
        """Where models judge an open T, T allows for limited links, and the fits need not."""
        tuning, chosen = spec.document.tuning, ChosenKeys()
        if tuning.link_signal == "auto":
            chosen["link_signal"] = self.structure.link_signal or "error"
        # An estimator that chose anew in each round could not be predicted.
        if tuning.method == "auto":
            is_aware = not (is_judged and spec.is_T_open) if tuning.link_aware is None else tuning.link_aware
            chosen |= {"method": "iv", "link_aware": is_aware}
        if tuning.method != "ls" and tuning.whiten_instruments is None:
            chosen["whiten_instruments"] = True
        nodes = {}
        for (i, given), column in zip(spec.nodes.items(), self.table.T.tolist(), strict=True):
            offered = self._offered(given, Parameters(*column), sample_time)
            own = {key: offered[key] for key in free_keys(spec, i, self.structure)}
            nodes[i] = {key: value for key, value in own.items() if (key, value) != ("decoupling", 1)}
        return {"tuning": chosen, "nodes": {i: own for i, own in nodes.items() if own}}

    def _offered(self, given: NodeKeys, own: Parameters, sample_time: float) -> ChosenKeys:
        structure = self.structure
        return {
            "T": _reference_model(own, structure.inverse_time, sample_time),
            "controller": structure.controller,
            "coupling": _coupling(structure, given),
            "reference_coupling": "p",
            "filter_time": float(f"{own.filter_time * sample_time:.4g}"),
            "weight": f"1/({own.weight_time * sample_time:.4g}*s+1)^2",
            "decoupling": round(own.decoupling, 4) if structure.link_signal else 0,
        }


def free_keys(spec: ScenarioSpec, node: str, structure: LoopStructure) -> list[str]:
    """Those left at "auto", and those that go with them unless the user gave them."""
    given, tuning, keys = spec.nodes[node], spec.document.tuning, list(spec.open_keys[node])
    if not keys:
        return keys
    classes = _controller(structure, given), _coupling(structure, given)
    if given.filter_time is None and ("pidf" in classes or "pdf" in classes):
        keys.append("filter_time")
    if given.weight is None and tuning.weight == 1 and tuning.prefilter == "auto":
        keys.append("weight")
    # A coupled reference model says itself how much coupling is wanted.
    if given.decoupling is None and len(spec.nodes) > 1 and not given.Q and {"T", "coupling"} & set(keys):
        keys.append("decoupling")
    return keys


def _controller(structure: LoopStructure, given: NodeKeys) -> Any:
    return structure.controller if given.controller == "auto" else given.controller


def _coupling(structure: LoopStructure, given: NodeKeys) -> Any:
    """An error needs the node's own class. An output or an input has passed an integrator already."""
    if given.coupling != "auto":
        return given.coupling
    own = _controller(structure, given)
    match structure.link_signal:
        case "error":
            return own
        case "input" if structure.heard_late:
            return ["1/q"]
        case "input" if own in ("pidf", "pdf"):
            return "pdf"
        case "input" | "output":
            return "p"
    return own if given.bounds.CW else []


def _reference_model(own: Parameters, inverse_time: float, sample_time: float) -> str:
    def factor(time: float) -> str:
        return f"({time * sample_time:.4g}*s+1)"

    is_first_order = math.isclose(own.lead_time(inverse_time), own.lag, rel_tol=1e-4)
    above = [] if is_first_order else [factor(own.lead_time(inverse_time))]
    below = [factor(own.lag) if is_first_order else f"{factor(own.lag)}^2"]
    if inverse_time:
        above.append(f"(1-{inverse_time * sample_time:.4g}*s)")
        below.append(factor(inverse_time / 2))
    if dead_time := round(own.dead_time):
        above.append(f"exp(-{dead_time * sample_time:.15g}*s)")
    return "/".join(["*".join(above) or "1", *below])
