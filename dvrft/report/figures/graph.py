"""The plant's graph, with the links that a topology keeps, cuts and limits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dvrft.report.figures.arrangement import POINTS_PER_INCH, Arrangement, arrange, label, spacing
from dvrft.report.figures.style import BLUE, GREY, INK, ORANGE, RED, add_legend, panels, shortened
from dvrft_core.arrays import Array
from dvrft_core.loop.links import Impairment, Links
from dvrft_core.scenario.topology import Graph, Link, every_link, with_links


@dataclass(frozen=True)
class _Stroke:
    """Each kind of link differs in more than colour, for print."""

    label: str
    colour: str
    dashes: str
    width: float


_KEPT = _Stroke("kept", BLUE, "-", 1.8)
_LIMITED = _Stroke("kept, but limited", ORANGE, "--", 1.8)
_CUT = _Stroke("cut", GREY, ":", 1.0)
_THINNEST = 0.6


def graph_figure(graph: Graph, topologies: Mapping[str, Links], lost: Collection[str] = ()) -> Figure:
    """A panel for each topology, under its name."""
    plan = arrange(with_links(graph, chain(*topologies.values())), len(topologies))
    figure, all_axes = panels(
        len(topologies), plan.columns, plan.frame[1] / POINTS_PER_INCH + 0.3 * any(topologies)
    )
    places, apart = dict(zip(graph, plan.points, strict=True)), spacing(plan.points)
    # On a ring, links pass close by the dots, and must be thin to be seen to miss them.
    weight = min(1.0, plan.dot / 5 if plan.names == "outside" else apart / 25 + 0.2)
    entries: list[Artist] = []
    for axes, (name, links) in zip(all_axes, topologies.items(), strict=True):
        axes.set_title(shortened(name, 30))
        entries += _draw_links(axes, graph, links, places, weight)
        entries += _draw_arrows(axes, links, places, length=min(0.3 * apart, 9.0))
        draw_nodes(axes, places, plan, lost)
    if lost:
        entries.append(Line2D([], [], color=RED, marker="s", linestyle="", markersize=7, label="lost node"))
    add_legend(figure, entries)
    return figure


def draw_nodes(
    axes: Axes, places: Mapping[str, Array], plan: Arrangement, lost: Collection[str] = ()
) -> None:
    """Frame the panel, and put the nodes in it."""
    width, height = plan.frame
    axes.set(xlim=(-width / 2, width / 2), ylim=(-height / 2, height / 2), aspect="equal")
    axes.set_axis_off()
    if plan.names == "boxed":
        _draw_boxes(axes, places, lost, plan.font)
    else:
        _draw_dots(axes, places, lost, plan)


def _stroke(links: Links, i: str, j: str) -> _Stroke:
    kept = [links[link] for link in ((i, j), (j, i)) if link in links]
    if not kept:
        return _CUT
    return _KEPT if all(limits == Impairment() for limits in kept) else _LIMITED


def _draw_links(
    axes: Axes, graph: Graph, links: Links, places: Mapping[str, Array], weight: float
) -> list[Artist]:
    pairs: dict[_Stroke, list[Link]] = {_KEPT: [], _LIMITED: [], _CUT: []}
    for i, j in every_link(with_links(graph, links)):
        if i < j:
            pairs[_stroke(links, i, j)].append((i, j))
    lines: list[Artist] = []
    for stroke, ends in pairs.items():
        if ends:
            # One line with gaps is far quicker to draw than a line for each link.
            x, y = np.array([point for i, j in ends for point in (places[i], places[j], [np.nan] * 2)]).T
            width = max(weight * stroke.width, _THINNEST)
            lines += axes.plot(x, y, stroke.dashes, color=stroke.colour, linewidth=width, label=stroke.label)
    return lines


def _draw_arrows(axes: Axes, links: Links, places: Mapping[str, Array], length: float) -> list[Artist]:
    """At the middle of each one-way link, where no name can hide it."""
    one_way = [(i, j) for i, j in links if (j, i) not in links]
    if not one_way:
        return []
    heads = []
    for i, j in one_way:
        start, end = complex(*places[i]), complex(*places[j])
        heading = np.exp(1j * np.angle(end - start))
        corners = (start + end) / 2 + length * heading * np.array([0.5, -0.5 + 0.4j, -0.5 - 0.4j])
        heads.append(np.column_stack([corners.real, corners.imag]))
    colours = [_stroke(links, i, j).colour for i, j in one_way]
    axes.add_collection(PolyCollection(heads, facecolors=colours, zorder=3))
    return [Line2D([], [], color=BLUE, marker=">", markersize=7, label="one way")]


def _draw_boxes(axes: Axes, places: Mapping[str, Array], lost: Collection[str], font: float) -> None:
    for name, (x, y) in places.items():
        fill, edge, ink = (RED, RED, "white") if name in lost else ("white", INK, INK)
        box = {"boxstyle": "round,pad=0.3", "facecolor": fill, "edgecolor": edge, "linewidth": 0.7}
        text = axes.text(x, y, label(name), size=font, color=ink, ha="center", va="center", bbox=box)
        text.set(in_layout=False, zorder=4)


def _draw_dots(axes: Axes, places: Mapping[str, Array], lost: Collection[str], plan: Arrangement) -> None:
    axes.plot(*plan.points.T, "o", color=INK, markersize=plan.dot, markeredgewidth=0)
    for name in lost:
        axes.plot(*places[name], "s", color=RED, markersize=plan.dot + 3)
    if plan.names == "outside":
        for name, place in places.items():
            x, y = place * (1 + plan.font / np.hypot(*place))
            # Those on the left turn over, so that none is upside down.
            angle, side = np.degrees(np.arctan2(y, x)) + 180 * (x < 0), "right" if x < 0 else "left"
            text = axes.text(x, y, label(name), size=plan.font, ha=side, va="center", rotation=angle)
            text.set(in_layout=False, rotation_mode="anchor")
