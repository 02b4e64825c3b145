"""The graph with an arrow for each directed link, drawn by how much the loop leans on it."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dvrft.report.figures.arrangement import POINTS_PER_INCH, arrange, label, spacing
from dvrft.report.figures.graph import draw_nodes
from dvrft.report.figures.style import BLUE, GREY, PURPLE, RED, add_legend, panels
from dvrft.results.fields import LinkMargin
from dvrft.results.model import MarginsData
from dvrft.results.words import margin_words
from dvrft_core.arrays import Array
from dvrft_core.scenario.topology import Graph, every_link, with_links

_HIGHLIGHT = "#ffe95c"
# Each kind of link differs in more than colour, for print.
_NEEDED, _LIMITED, _FREE = "unstable if silent", "has a limit", "no limit in range"
_LOOKS = {_NEEDED: (RED, "-"), _LIMITED: (PURPLE, (0, (2.5, 0.8))), _FREE: (BLUE, "-")}


def margins_figure(graph: Graph, result: MarginsData) -> Figure:
    plan = arrange(with_links(graph, ((link.sender, link.receiver) for link in result.links)), 1)
    figure, (axes,) = panels(1, 1, plan.frame[1] / POINTS_PER_INCH + 0.4)
    places = dict(zip(graph, plan.points, strict=True))
    unit = min(1.0, spacing(plan.points) / 60, plan.dot / 8 if plan.names == "outside" else 1.0)
    draw_nodes(axes, places, plan)

    used = {frozenset((link.sender, link.receiver)) for link in result.links}
    cut = [[places[i], places[j]] for i, j in every_link(graph) if i < j and {i, j} not in used]
    axes.add_collection(LineCollection(cut, colors=GREY, linestyles=":", linewidths=0.8))

    # Each direction keeps to its right, as traffic does.
    ends = np.array([[complex(*places[k.sender]), complex(*places[k.receiver])] for k in result.links])
    heading = np.exp(1j * np.angle(ends[:, 1:] - ends[:, :1]))
    ends -= 4j * unit * heading
    heads = ends @ [[0.42], [0.58]] + 10 * unit * heading * [0.5, -0.5 + 0.42j, -0.5 - 0.42j]
    kinds = list(map(_kind, result.links))
    # Lists, since matplotlib reads a tuple as one style or one colour.
    colours, dashes = map(list, zip(*(_LOOKS[kind] for kind in kinds), strict=True))
    widths = unit * (0.7 + 2.8 * _weights(result))
    axes.plot(*_points(ends[0]).T, color=_HIGHLIGHT, lw=max(13 * unit, 7), solid_capstyle="butt", zorder=1)
    axes.add_collection(LineCollection(list(_points(ends)), colors=colours, linestyles=dashes, lw=widths))
    axes.add_collection(PolyCollection(list(_points(heads)), facecolors=colours, zorder=3))

    weakest = result.links[0]
    title = f"Weakest: {label(weakest.sender)} → {label(weakest.receiver)}"
    axes.set_title(f"{title}\n{margin_words(weakest) or 'its silence costs most'}")
    entries: list[Artist] = [Line2D([], [], color=_HIGHLIGHT, linewidth=8, label="weakest")]
    for kind, (colour, style) in _LOOKS.items():
        entries += [Line2D([], [], color=colour, ls=style, lw=2, label=kind)] if kind in kinds else []
    entries += [Line2D([], [], color=GREY, linestyle=":", label="cut")] if cut else []
    add_legend(figure, entries)
    return figure


def _kind(link: LinkMargin) -> str:
    return _NEEDED if link.stable_without is False else _LIMITED if margin_words(link) else _FREE


def _weights(result: MarginsData) -> Array:
    """From 0 to 1: what each link's silence adds to the mismatch. An unstable loop weighs most."""
    rises = np.array([link.h2_without for link in result.links], float) - (result.h2 or 0.0)
    most = max(rises[rises > 0], default=1.0)
    return np.nan_to_num(rises / most, nan=1.0).clip(0, 1)


def _points(numbers: np.ndarray) -> Array:
    return np.stack([numbers.real, numbers.imag], axis=-1)
