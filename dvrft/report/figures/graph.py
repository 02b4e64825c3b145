"""The plant's graph, with the links that a topology keeps, cuts and limits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from dvrft.report.figures.layout import positions
from dvrft.report.figures.style import BLUE, GREY, INK, ORANGE, RED, WIDTH, add_legend, panels, shortened
from dvrft_core.arrays import Array
from dvrft_core.loop.links import Impairment, Links
from dvrft_core.scenario.topology import Graph, Link, every_link

_POINTS_PER_INCH = 72
_LINK_INCHES, _TALLEST_INCHES = 1.1, 5.8
_SMALLEST_FONT, _LARGEST_FONT = 5.5, 9.0
_LETTER_WIDTH, _MOST_LETTERS = 0.62, 16
_ALWAYS_NAMED = 12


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


def graph_figure(graph: Graph, topologies: Mapping[str, Links], lost: Collection[str] = ()) -> Figure:
    """A panel for each topology, under its name."""
    points = positions(graph)
    span = np.ptp(points, axis=0) + np.array([1.0, 0.5])
    is_wide = span[0] > 2 * span[1] or len(graph) > 25
    columns = min(len(topologies), 2 if is_wide or len(topologies) == 4 else 3)
    width = WIDTH / columns - 0.15
    wanted = max(_LINK_INCHES, _LARGEST_FONT * _spacing_per_font_size(graph) / _POINTS_PER_INCH)
    inches = min(wanted, width / span[0], _TALLEST_INCHES / span[1])
    height = max(inches * span[1], 0.4) + 0.3 * any(topologies)
    figure, all_axes = panels(len(topologies), columns, height)

    room = KDTree(points).query(points, k=2)[0][:, 1].clip(max=1)
    spacing = float(np.median(room)) * inches * _POINTS_PER_INCH
    places, centre = dict(zip(graph, points, strict=True)), (points.min(axis=0) + points.max(axis=0)) / 2
    left, right = centre[0] + np.array([-0.5, 0.5]) * width / inches
    bottom, top = centre[1] + np.array([-0.5, 0.5]) * max(span[1], 0.4 / inches)
    entries: list[Artist] = []
    for axes, (name, links) in zip(all_axes, topologies.items(), strict=True):
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", title=shortened(name, 30))
        axes.set_axis_off()
        entries += _draw_links(axes, graph, links, places, weight=min(1.0, spacing / 25 + 0.2))
        entries += _draw_arrows(axes, links, places, length=min(0.3, 0.13 / inches))
        entries += _draw_nodes(axes, places, lost, spacing)
    add_legend(figure, entries)
    return figure


def _spacing_per_font_size(names: Collection[str]) -> float:
    """How far apart nodes must be for the longest name, in its box, to leave a third of a link in view."""
    return 1.5 * _LETTER_WIDTH * (min(max(map(len, names)), _MOST_LETTERS) + 1)


def _stroke(links: Links, i: str, j: str) -> _Stroke:
    kept = [links[link] for link in ((i, j), (j, i)) if link in links]
    if not kept:
        return _CUT
    return _KEPT if all(limits == Impairment() for limits in kept) else _LIMITED


def _draw_links(
    axes: Axes, graph: Graph, links: Links, places: Mapping[str, Array], weight: float
) -> list[Artist]:
    pairs: dict[_Stroke, list[Link]] = {_KEPT: [], _LIMITED: [], _CUT: []}
    for i, j in every_link(graph):
        if i < j:
            pairs[_stroke(links, i, j)].append((i, j))
    lines: list[Artist] = []
    for stroke, ends in pairs.items():
        if ends:
            # One line with gaps is far quicker to draw than a line for each link.
            x, y = np.array([point for i, j in ends for point in (places[i], places[j], [np.nan] * 2)]).T
            width = weight * stroke.width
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


def _draw_nodes(
    axes: Axes, places: Mapping[str, Array], lost: Collection[str], spacing: float
) -> list[Artist]:
    """Names where they fit in `spacing` points, and otherwise dots."""
    size = spacing / _spacing_per_font_size(places)
    if size >= _SMALLEST_FONT or len(places) <= _ALWAYS_NAMED:
        size = min(max(size, _SMALLEST_FONT), _LARGEST_FONT)
        for name, (x, y) in places.items():
            fill, edge, ink = (RED, RED, "white") if name in lost else ("white", INK, INK)
            box = {"boxstyle": "round,pad=0.3", "facecolor": fill, "edgecolor": edge, "linewidth": 0.7}
            label = shortened(name, _MOST_LETTERS)
            text = axes.text(x, y, label, size=size, color=ink, ha="center", va="center", bbox=box)
            text.set(in_layout=False, zorder=4)
    else:
        dot = min(5.0, 0.3 * spacing)
        axes.plot(*np.array(list(places.values())).T, "o", color=INK, markersize=dot, markeredgewidth=0)
        for name in lost:
            axes.plot(*places[name], "s", color=RED, markersize=dot + 3)
    return [Line2D([], [], color=RED, marker="s", linestyle="", markersize=7, label="lost node")] * bool(lost)
