"""The tuned gains with their standard errors: a panel for each kind of gain, with the nodes along it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from math import ceil

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dvrft.report.figures.style import BLUE, GREY, LETTERS_ACROSS, ORANGE, panels, shortened
from dvrft.results.fields import TunedNode
from dvrft_core.vrft.terms import by_term

_PRESENT_KINDS = ("C: Kp", "C: Ki", "C: Kd")
_MOST_PANELS = 12
_MOST_TICKS = 12
_MOST_VECTOR_POINTS = 500


def gains_figure(nodes: Mapping[str, TunedNode], present: Mapping[str, Sequence[float]] = {}) -> Figure:
    """`present` has the Kp, Ki and Kd of the nodes whose present tuning is known."""
    kinds = list(_by_kind(nodes).items())[:_MOST_PANELS]
    columns = min(len(kinds), 1 if len(nodes) > 30 else 2 if len(kinds) == 4 else 3)
    step = ceil(len(nodes) / _MOST_TICKS)
    labels = [shortened(name, 14) for name in list(nodes)[::step]]
    is_crowded = len(labels) * (max(map(len, labels)) + 1) > LETTERS_ACROSS / columns - 6
    figure, all_axes = panels(len(kinds), columns, 1.5 if len(kinds) > columns else 2.0)
    for k, (axes, (kind, rows)) in enumerate(zip(all_axes, kinds, strict=True)):
        place, value, error = np.array(rows).T
        is_dense = len(rows) > _MOST_VECTOR_POINTS
        # One line with gaps draws every bar. An infinite error leaves a gap too.
        bars = value[:, None] + error[:, None] * np.array([-2, 2, np.nan])
        axes.plot(place.repeat(3), bars.ravel(), color=GREY, linewidth=0.9, rasterized=is_dense)
        size = np.clip(30 / np.sqrt(len(rows)), 1.5, 4.5)
        axes.plot(place, value, "o", color=BLUE, markersize=size, markeredgewidth=0, rasterized=is_dense)
        if present and kind in _PRESENT_KINDS:
            old = [present[i][_PRESENT_KINDS.index(kind)] if i in present else np.nan for i in nodes]
            axes.plot(old, "x", color=ORANGE, markersize=size + 1, rasterized=is_dense)
        # With zero in view, rounding does not look like spread, and a bar shows whether a gain is needed.
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.update_datalim([(0, 0)])
        axes.set(title=shortened(kind, 30), xlim=(-0.7, len(nodes) - 0.3))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        if k >= len(kinds) - columns:
            axes.set_xticks(range(0, len(nodes), step), labels, rotation=90 * is_crowded)
            axes.set_xlabel("node")
        else:
            axes.set_xticks([])
    return figure


def _by_kind(nodes: Mapping[str, TunedNode]) -> dict[str, list[tuple[float, float, float]]]:
    """(place, value, standard error) of each gain. A node's neighbours stand side by side at its place."""
    kinds = defaultdict(list)
    for place, node in enumerate(nodes.values()):
        for kind, group in groupby(by_term(node).items(), lambda item: item[0].kind.name):
            terms = [gains for _, gains in group]
            for k, gains in enumerate(terms):
                offset = 0.7 * ((k + 0.5) / len(terms) - 0.5)
                for name, value, error in zip(gains.names, gains.rho, gains.std, strict=True):
                    kinds[f"{kind}: {name}"].append((place + offset, value, error))
    return kinds
