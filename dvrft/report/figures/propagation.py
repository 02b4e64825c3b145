"""How a step in each disturbance spreads: a map of the peak error, and one of the peak u."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dvrft.report.figures.style import INK, panels, shortened
from dvrft_core.analysis.performance.figures import Propagation
from dvrft_core.analysis.scale import Scale
from dvrft_core.arrays import Array

MOST_NUMBERED = 8
"""With more nodes or disturbances, the cells have no room for their figures."""

_MOST_TICKS = 12


def propagation_figure(found: Mapping[str, Propagation], scale: Scale) -> Figure:
    nodes, loads = list(scale.y), list(found)
    figure, all_axes = panels(2, 2, min(0.8 + 0.3 * len(loads), 3.0))
    maps = {
        "peak error": ([own.peak_error for own in found.values()], scale.y),
        "peak u": ([own.peak_u for own in found.values()], scale.u),
    }
    for axes, (title, (rows, sizes)) in zip(all_axes, maps.items(), strict=True):
        peaks = np.array([[row.get(i, np.nan) for i in nodes] for row in rows])
        scaled = peaks / [sizes.get(i, np.nan) for i in nodes]
        shares = scaled / np.maximum(scaled.max(axis=1, keepdims=True), 1e-300)
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
        if max(shares.shape) <= MOST_NUMBERED:
            _write_figures(axes, peaks, shares)
        places, labels = _ticks(nodes)
        axes.set_xticks(places, labels, rotation=90 * (len(labels) * (max(map(len, labels)) + 1) > 36))
        axes.set_yticks(*(_ticks(loads) if axes is all_axes[0] else ([], [])))
        axes.set(title=title, xlabel="at node")
        axes.grid(False)
    all_axes[0].set_ylabel("step in disturbance")
    bar = figure.colorbar(image, ax=all_axes, format=PercentFormatter(1), fraction=0.03, pad=0.02, aspect=25)
    bar.set_label("scaled, of its row's peak", size=7)
    return figure


def _write_figures(axes: Axes, peaks: Array, shares: Array) -> None:
    size = min(8.0, 42 / peaks.shape[1])
    for (row, column), share in np.ndenumerate(shares):
        text = f"{peaks[row, column]:.2g}".replace("e-0", "e-").replace("e+0", "e") if share > 1e-6 else "0"
        axes.text(
            column, row, text, ha="center", va="center", size=size, color="white" if share > 0.6 else INK
        )


def _ticks(names: Sequence[str]) -> tuple[range, list[str]]:
    step = ceil(len(names) / _MOST_TICKS)
    return range(0, len(names), step), [shortened(name, 14) for name in names[::step]]
