"""Ms, the margins and the step figures as tables, with the present tuning beside the new one."""

from collections.abc import Collection, Iterator
from math import inf

from dvrft.results.cells import Cell, Table
from dvrft.results.fields import ClosedLoopResult
from dvrft.results.model import RunData
from dvrft_core.analysis.performance.figures import Performance, Range, Ranged
from dvrft_core.analysis.scale import Scale

_LABELS = {
    "gain_margin": "gain margin",
    "lower_gain_margin": "lower gain margin",
    "phase_margin": "phase margin",
    "delay_margin": "delay margin",
    "overshoot": "overshoot",
    "settling_time": "settling time",
    "iae": "IAE",
    "peak_u": "peak u",
    "peak_error": "peak error",
    "offset": "offset",
}
_UNITS = {"phase_margin": "°", "delay_margin": " s", "settling_time": " s", "overshoot": "%"}
_STEP = ("overshoot", "settling_time", "iae", "peak_u")
_PARTS = {
    "margins": (
        "Each loop, with the others closed",
        ("gain_margin", "lower_gain_margin", "phase_margin", "delay_margin"),
    ),
    "setpoint": ("A unit step in the set point", (*_STEP, "offset")),
    "load": ("A unit step in the load", ("peak_error", *_STEP, "offset")),
}


def loops(result: RunData) -> dict[str, ClosedLoopResult]:
    return {name: loop for name, loop in (("new", result.closed_loop), ("present", result.present)) if loop}


def performances(result: RunData) -> dict[str, Performance]:
    return {name: loop.performance for name, loop in loops(result).items() if loop.performance}


def performance_table(result: RunData) -> Table:
    """Every figure as plain numbers, under its name in result.json."""
    rows: list[list[Cell]] = []
    for tuning, found in performances(result).items():
        holders: list[tuple[str, str, Ranged]] = [("", "", found)]
        holders += [(i, f"{part}.", getattr(own, part)) for i, own in found.nodes.items() for part in _PARTS]
        rows += [
            [tuning, node, prefix + name, value, *holder.ranges.get(name, (None, None))]
            for node, prefix, holder in holders
            for name, value in vars(holder).items()
            if isinstance(value, float) or (value is None and name != "scale")
        ]
    return Table("Performance", ["tuning", "node", "figure", "value", "least", "greatest"], rows)


def propagation_table(result: RunData) -> Table:
    rows: list[list[Cell]] = [
        [tuning, load, node, error, own.peak_u.get(node)]
        for tuning, found in performances(result).items()
        for load, own in found.propagation.items()
        for node, error in own.peak_error.items()
    ]
    header = ["tuning", "disturbance", "node", "peak error", "peak u"]
    return Table("A unit step in each disturbance, at every node", header, rows)


def scale_table(scale: Scale) -> Table:
    return Table("The scale", ["node", "u", "y"], [[i, scale.u.get(i), y] for i, y in scale.y.items()])


def mismatch_label(loop: ClosedLoopResult) -> str:
    return "RMS error for each unit of load" if loop.loads_only else "mismatch in the run"


def node_table(result: RunData, part: str) -> Table:
    """A row for each node and tuning. `part` is a field of NodePerformance."""
    title, names = _PARTS[part]
    found = performances(result)
    holders = [
        (i, tuning, getattr(own.nodes[i], part))
        for i in result.nodes
        for tuning, own in found.items()
        if i in own.nodes
    ]
    rare = ("offset", "lower_gain_margin")
    shown = [name for name in names if name not in rare or any(getattr(h[2], name) for h in holders)]
    rows: list[list[Cell]] = [
        [i, tuning * bool(result.present), *(_figure(holder, name) for name in shown)]
        for i, tuning, holder in holders
    ]
    return Table(title, ["node", "tuning", *(_LABELS[name] for name in shown)], rows)


def safety_table(result: RunData) -> Table:
    def column(found: Performance) -> Iterator[tuple[str, Cell]]:
        yield _ms_label(result), _figure(found, "max_sensitivity")
        for name in _PARTS["margins"][1]:
            if name != "lower_gain_margin" or any(
                own.margins.lower_gain_margin for own in found.nodes.values()
            ):
                yield _extreme(found, found.nodes, "margins", name, result)

    return _beside(result, {tuning: dict(column(found)) for tuning, found in performances(result).items()})


def quality_table(result: RunData) -> Table:
    """Over the nodes that both tunings control."""
    found = performances(result)
    nodes = [i for i in result.nodes if all(i in own.nodes for own in found.values())]

    def column(own: Performance) -> Iterator[tuple[str, Cell]]:
        for part, label in (("setpoint", "set-point IAE"), ("load", "load IAE")):
            if len(nodes) == 1:
                yield label + _of(nodes[0], result), _figure(getattr(own.nodes[nodes[0]], part), "iae")
            else:
                yield f"{label}, scaled", _figure(own, f"{part}_iae")
        for name in ("overshoot", "settling_time"):
            yield _extreme(own, nodes, "setpoint", name, result)

    return _beside(result, {tuning: dict(column(own)) for tuning, own in found.items()})


def whole_table(result: RunData) -> Table:
    columns = {}
    for tuning, found in performances(result).items():
        loop = loops(result)[tuning]
        norms = loop.ideal_links or loop
        columns[tuning] = {
            _ms_label(result): _figure(found, "max_sensitivity"),
            "set-point IAE, scaled": _figure(found, "setpoint_iae"),
            "load IAE, scaled": _figure(found, "load_iae"),
            "largest pole": ranged(norms.largest_pole, loop.ranges.get("largest_pole"), digits=6),
            "H2 of T_I − T_d": ranged(norms.h2, loop.ranges.get("h2")),
            "H∞ of T_I − T_d": ranged(norms.hinf, loop.ranges.get("hinf")),
            mismatch_label(loop): ranged(
                loop.mismatch, loop.ranges.get("mismatch"), "" if loop.loads_only else "%"
            ),
        }
    return _beside(result, columns, "The whole loop")


def ranged(
    value: float | None, span: Range | None, unit: str = "", digits: int = 3, lacking: str = ""
) -> Cell:
    """Such as "61° (55–64)". An open end is left empty. `lacking` stands for a value of None."""

    def number(x: float | None) -> str:
        if x is None:
            return ""
        x = round(100 * x, 2) if unit == "%" else x
        return f"{x:,.0f}" if 999 < x < 1e9 else f"{x:.{digits}g}"

    if value is None and not lacking:
        return None
    text = lacking if value is None else number(value) + unit
    low, high = map(number, span or (None, None))
    return text if low == high else f"{text} ({low}–{high})"


def _figure(holder: Ranged, name: str) -> Cell:
    lacking = "no limit" if name.endswith("margin") else ""
    return ranged(getattr(holder, name), holder.ranges.get(name), _UNITS.get(name, ""), lacking=lacking)


def _extreme(
    found: Performance, nodes: Collection[str], part: str, name: str, result: RunData
) -> tuple[str, Cell]:
    """The label and the figure of the worst node."""
    holders = [getattr(found.nodes[i], part) for i in nodes]
    is_lower = name == "lower_gain_margin"
    beyond, worst = 0.0 if is_lower else inf, 0 if part == "margins" and not is_lower else -1
    holders.sort(key=lambda holder: beyond if getattr(holder, name) is None else getattr(holder, name))
    label = ("worst " if len(result.nodes) > 1 else "") + _LABELS[name]
    return label, _figure(holders[worst], name) if holders else None


def _ms_label(result: RunData) -> str:
    """With several loops, Ms depends on the outputs' units."""
    return "Ms" + (", scaled" if len(result.nodes) > 1 else "")


def _of(node: str, result: RunData) -> str:
    return f" of {node}" if len(result.nodes) > 1 else ""


def _beside(result: RunData, columns: dict[str, dict[str, Cell]], title: str = "") -> Table:
    """A column for each tuning, and the rows that have something to show."""
    labels = dict.fromkeys(label for column in columns.values() for label, cell in column.items() if cell)
    failing = {name: "UNSTABLE" for name, loop in loops(result).items() if loop.is_unstable}
    rows: list[list[Cell]] = [
        [label, *(columns.get(name, {}).get(label, failing.get(name)) for name in loops(result))]
        for label in labels
    ]
    return Table(title, ["", *loops(result)], rows)
