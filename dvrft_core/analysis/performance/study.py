"""A controller's figures over a set of models, and its step responses cut down to what a plot needs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dvrft_core.analysis.performance.figures import (
    NodePerformance,
    Performance,
    Propagation,
    StepFigures,
    over_models,
)
from dvrft_core.analysis.performance.large import affordable_nodes, examine_large
from dvrft_core.analysis.performance.loop import Findings, Loop, NodeResponses
from dvrft_core.analysis.performance.loop_margins import loop_margins
from dvrft_core.analysis.performance.small import examine_small
from dvrft_core.analysis.performance.steps import StepResponse, settled_from, step_figures
from dvrft_core.analysis.scale import Scale
from dvrft_core.arrays import Array
from dvrft_core.lti.sweep import UnresolvedError

STEPS = {"setpoint": 1.0, "load": 0.0}
"""Where y should end after each."""

CURVE_COLUMNS = ("time", "y", "u", "y_low", "y_high")
Curves = dict[tuple[str, str], Array]
"""By node and step, rows of the CURVE_COLUMNS. The last two span the models."""

SMALL_UP_TO = 20
"""Nodes. The work at each frequency grows as their cube."""
_BINS = 100
"""A plot shows no finer detail."""


def performance_of(
    loops: Sequence[Loop], nodes: Sequence[str], sample_time: float
) -> tuple[Performance, Curves]:
    """`loops` has the best model's first. In a large network, only the first of the `nodes` are examined."""
    is_small = loops[0].count <= SMALL_UP_TO
    if not is_small:
        nodes = nodes[: min(affordable_nodes(loop, len(loops)) for loop in loops)]
    chosen = set(nodes)
    found = [_examined(loop, [i for i in loop.plant.nodes if i in chosen], is_small) for loop in loops]
    performance = over_models([_figures(each, loops[0].scale, sample_time, is_small) for each in found])
    curves = {}
    for i, best in found[0].nodes.items():
        for k, kind in enumerate(STEPS if best.steps else ()):
            steps = [each.nodes[i].steps[k] for each in found if i in each.nodes and each.nodes[i].steps]
            curves[i, kind] = _curve(steps, sample_time)
    return performance, curves


def whole_loop_figures(loop: Loop, sample_time: float) -> Performance:
    """Ms and the IAE alone, which take far less time than each node's figures too."""
    is_small = loop.count <= SMALL_UP_TO
    nodes = loop.plant.nodes if not is_small and affordable_nodes(loop, 1) == loop.count else ()
    return _figures(replace(_examined(loop, nodes, is_small), nodes={}), loop.scale, sample_time, is_small)


def _examined(loop: Loop, nodes: Sequence[str], is_small: bool) -> Findings:
    try:
        with np.errstate(all="ignore"):
            return (examine_small if is_small else examine_large)(loop, nodes)
    except (UnresolvedError, np.linalg.LinAlgError):
        return Findings()


def _figures(found: Findings, scale: Scale, sample_time: float, exact: bool) -> Performance:
    def by_node(values: Array) -> dict[str, float]:
        return dict(zip(scale.y, values.tolist(), strict=True))

    return Performance(
        max_sensitivity=found.max_sensitivity,
        setpoint_iae=found.setpoint_iae and found.setpoint_iae * sample_time,
        load_iae=found.load_iae and found.load_iae * sample_time,
        exact=exact,
        nodes={i: _node_figures(own, sample_time) for i, own in found.nodes.items()},
        scale=scale,
        propagation={
            name: Propagation(peak_error=by_node(errors), peak_u=by_node(inputs))
            for name, (errors, inputs) in found.propagation.items()
        },
    )


def _node_figures(own: NodeResponses, sample_time: float) -> NodePerformance:
    steps = [step_figures(*pair, sample_time) for pair in zip(own.steps, STEPS.values(), strict=False)]
    setpoint, load = steps or (StepFigures(), StepFigures())
    margins = loop_margins(own.frequencies, own.S, sample_time)
    return NodePerformance(margins=margins, setpoint=setpoint, load=load)


def _curve(steps: Sequence[StepResponse], sample_time: float) -> Array:
    """The extremes of y and u in each of some bins, so that no peak goes missing. Early bins are short.

    It lasts twice as long as y and u take to settle.
    """
    times, y, u, _ = steps[0]
    settled = max(settled_from(x - x[-1], abs(x).max()) for x in (y, u))
    last = min(int(np.searchsorted(times, max(2 * times[settled], 10))), len(times) - 1)
    if last <= 3 * _BINS:
        kept = np.arange(last + 1)
    else:
        edges = np.unique(np.searchsorted(times, times[last] * np.linspace(0, 1, _BINS) ** 2))
        picks = (np.argmin, np.argmax)
        extremes = [a + pick(x[a:b]) for a, b in pairwise(edges) for x in (y, u) for pick in picks]
        kept = np.union1d(edges, extremes)
    every = np.array([np.interp(times[kept], step.times, step.y) for step in steps])
    return np.transpose([times[kept] * sample_time, y[kept], u[kept], every.min(axis=0), every.max(axis=0)])
