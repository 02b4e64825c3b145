"""The sections on the step responses, how disturbances spread, and the margins."""

from dvrft.report.figures.propagation import MOST_NUMBERED, propagation_figure
from dvrft.report.figures.steps import MOST_ROWS, steps_figure
from dvrft.report.page import Listing, Part, Picture, Section
from dvrft.results.answers import left_out
from dvrft.results.model import RunData
from dvrft.results.tables.performance import (
    node_table,
    performances,
    propagation_table,
    scale_table,
    whole_table,
)
from dvrft.results.words import scale_words
from dvrft.scenario import spec_of

_FILE = "performance.csv"


def performance_sections(result: RunData) -> list[Section]:
    if not performances(result):
        return []
    assert result.closed_loop is not None
    is_estimated = result.closed_loop.source == "estimated"
    basis = "These are of the linear loop, with no actuator limits or noise, on links that only delay."
    if is_estimated:
        basis += (
            " Each figure is the best model's, with its range over that and the rival models in brackets. "
            "The true plant may lie outside it, above all away from the record's operating point."
        )
    steps = (
        "Each node's own y and u, in the record's units, after a step at that node alone; u is what the "
        f"controller gives. {_loads(result)} The IAE is ∫|r − y| dt, t in seconds. The band for settling is "
        "2% of the final value or, for a load, of the peak error; a load's overshoot is its swing to the "
        "other side, over that peak."
    )
    if any(node.setpoint_filter for node in result.nodes.values()):
        steps += " The new tuning's set-point steps pass through the set-point filter, where a node has one."
    margins = (
        "Each loop is broken at its node's input, with the others closed. The gain margin is the factor by "
        "which that input's gain may rise, and a lower gain margin the factor down to which it may fall. "
        "They hold for one change at a time, and Ms for all loops at once."
    )
    scale = next(iter(performances(result).values())).scale
    whole = (
        "Ms is the peak singular value of (I + GK)⁻¹. Each IAE sums ∫|e| dt over every output and a unit "
        "step in every set point or disturbance, with no set-point filter. For these three, each u and y is "
        f"divided by {scale_words(result, scale)}. There is no IAE where an error remains."
    )
    scales = [Listing(scale_table(scale), fold_above=8)] if scale else []
    tables = [
        Listing(node_table(result, part), _FILE, fold_above=20) for part in ("setpoint", "load", "margins")
    ]
    opening = f"{basis} {left_out(result)}".strip()
    return [
        Section("Step responses", [opening, *_picture(result, is_estimated), *tables[:2], steps]),
        *_propagation(result),
        Section("Margins", [tables[2], margins, Listing(whole_table(result), _FILE), whole, *scales]),
    ]


def _loads(result: RunData) -> str:
    """Where they enter. The model's file may be gone, so its columns are known only by their names."""
    spec = spec_of(result.scenario)
    if any(keys.H is not None for keys in spec.nodes.values()):
        return "The load enters through the node's H or, if it has none, at its input."
    if spec.document.model is None:
        return "The load is added to the node's input."
    if any(found.propagation.keys() - spec.nodes.keys() for found in performances(result).values()):
        return "But the columns of E are not the nodes' own, so the load is a step in all of them at once."
    return "The load enters through the node's column of E or, if the model has no E, at its input."


def _propagation(result: RunData) -> list[Section]:
    found = performances(result).get("new")
    if not (found and found.scale and found.propagation) or len(result.nodes) * len(found.propagation) == 1:
        return []
    caption = (
        "The peak error and the peak u at every node, after a unit step in each disturbance alone. The shade "
        "is the scaled peak as a share of the largest in its row, so a pale row keeps its disturbance local."
    )
    if max(len(result.nodes), len(found.propagation)) <= MOST_NUMBERED:
        caption += " The figures are in the record's units."
    picture = Picture("propagation", propagation_figure(found.propagation, found.scale), caption)
    return [
        Section(
            "How a disturbance spreads",
            [picture, Listing(propagation_table(result), "propagation.csv", fold_above=9)],
        )
    ]


def _picture(result: RunData, is_estimated: bool) -> list[Part]:
    drawn = {node for node, _ in (*result.steps, *result.present_steps)}
    if not (nodes := [i for i in result.nodes if i in drawn]):
        return []
    caption = "A unit step in a node's set point, and one in its load, simulated on the "
    caption += "estimated model." if is_estimated else "scenario's model."
    if len(nodes) > MOST_ROWS:
        caption += f" There is a line for each of {len(nodes):,} nodes."
    elif is_estimated:
        caption += " The bands span the rival models."
    if result.present and not result.present_steps:
        caption += " The present tuning has no line, since it is not known to settle."
    return [Picture("steps", steps_figure(nodes, result.steps, result.present_steps), caption)]
