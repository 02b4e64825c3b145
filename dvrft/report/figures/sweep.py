"""Each topology's score against the value that was swept."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dvrft.report.figures.distribution import Quantity
from dvrft.report.figures.style import RED, SERIES, add_legend, panels, scale_to_scores, shortened
from dvrft.results.cells import quantile
from dvrft.results.fields import TopologyRuns

_MARKERS = "os^DvPX"
_MOST_TICKS = 8
_DASH = 3.0


def sweep_figure(key: str, columns: Sequence[TopologyRuns], measures: Sequence[Quantity]) -> Figure:
    """A panel for each measure, and one for the share of unstable runs if there were any."""
    places = _places(columns)
    curves = defaultdict(list)
    for runs in sorted(columns, key=lambda runs: places[str(runs.value)]):
        curves[runs.topology].append(runs)
    has_failures = any(runs.unstable_runs for runs in columns)
    figure, all_axes = panels(len(measures) + has_failures, 3, 2.8)

    entries: list[Artist] = []
    for axes, measure in zip(all_axes, measures, strict=False):
        entries += _draw_scores(axes, sorted(places.values()), curves, measure)
    if has_failures:
        _draw_failures(all_axes[-1], sorted(places.values()), curves)
    for axes in all_axes:
        axes.set_xlabel(shortened(key, 36))
        _label_values(axes, places, is_numeric=_is_numeric(columns))
    add_legend(figure, entries)
    return figure


def _is_numeric(columns: Sequence[TopologyRuns]) -> bool:
    return all(type(runs.value) in (int, float) for runs in columns)


def _places(columns: Sequence[TopologyRuns]) -> dict[str, float]:
    """By its text, where each swept value stands: at itself if all are numbers, and otherwise in turn."""
    values = {str(runs.value): runs.value for runs in columns}
    return values if _is_numeric(columns) else {text: place for place, text in enumerate(values)}


def _look(k: int, count: int) -> dict[str, Any]:
    """Each curve has shorter dashes and smaller, hollow markers than those under it, so it hides none."""
    return {
        "color": SERIES[k % len(SERIES)],
        "linestyle": (0, (_DASH * (count - k), _DASH * k)) if k else "-",
        "marker": _MARKERS[k % len(_MARKERS)],
        "markersize": 4 + (count - 1 - k) * min(3, 9 / count),
        "fillstyle": "none",
        "clip_on": False,
    }


def _draw_scores(
    axes: Axes, x: Sequence[float], curves: dict[str, list[TopologyRuns]], measure: Quantity
) -> list[Artist]:
    quartiles = {
        name: [[quantile(measure.of(runs), share) for runs in curve] for share in (0.25, 0.5, 0.75)]
        for name, curve in curves.items()
    }
    top = scale_to_scores(axes, (value for rows in quartiles.values() for row in rows for value in row))
    lines: list[Artist] = []
    for k, (name, rows) in enumerate(quartiles.items()):
        look = _look(k, len(curves))
        lower, median, upper = np.array(rows, dtype=float)
        axes.fill_between(
            x, lower, np.nan_to_num(upper, nan=top), color=look["color"], alpha=0.16, linewidth=0
        )
        lines += axes.plot(x, median, label=shortened(name), **look)
    axes.set_ylabel(measure.label)
    return lines


def _draw_failures(axes: Axes, x: Sequence[float], curves: dict[str, list[TopologyRuns]]) -> None:
    for k, curve in enumerate(curves.values()):
        shares = [runs.unstable_runs / len(runs.stable) for runs in curve]
        axes.plot(x, shares, **_look(k, len(curves)))
    axes.set_ylim(-0.03, 1.05)
    axes.set_ylabel("runs unstable or diverged", color=RED, weight="bold")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _label_values(axes: Axes, places: dict[str, float], is_numeric: bool) -> None:
    x = sorted(places.values())
    is_logarithmic = is_numeric and x[-1] >= 50 * x[0] > 0
    if is_logarithmic:
        axes.set_xscale("log")
        axes.minorticks_off()
    # Every value stays in view, even one at which no run has a score.
    axes.update_datalim([(place, 1) for place in x], updatey=False)
    axes.autoscale_view(scaley=False)
    if is_logarithmic or not is_numeric or len(x) <= _MOST_TICKS:
        labels = [shortened(text, 14) for text in _without_shared_folder(list(places))]
        axes.set_xticks(list(places.values()), labels, rotation=90 * (sum(map(len, labels)) > 30))


def _without_shared_folder(texts: list[str]) -> list[str]:
    """Absolute paths lose the folders that they all share. Anything else stays as it was written."""
    paths = list(map(Path, texts))
    for folder in paths[0].parents:
        if folder.is_absolute() and all(folder in path.parents for path in paths):
            return [path.relative_to(folder).as_posix() for path in paths]
    return texts
