"""The paper's box plot: how each topology scored over the runs."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dvrft.report.figures.style import BLUE, INK, LETTERS_ACROSS, RED, panels, scale_to_scores, shortened
from dvrft.results.cells import quantile
from dvrft.results.fields import TopologyRuns

Scores = Sequence[float | None]

_BOX_WIDTH = 0.44


@dataclass(frozen=True)
class Quantity:
    label: str
    of: Callable[[TopologyRuns], Scores]


def distribution_figure(topologies: Mapping[str, TopologyRuns], measures: Sequence[Quantity]) -> Figure:
    columns = len(measures) if len(topologies) <= 3 else 1
    letters = max(LETTERS_ACROSS // columns // len(topologies), 1)
    is_crowded = letters < 10
    labels = [shortened(name) if is_crowded else textwrap.fill(name, letters) for name in topologies]
    figure, all_axes = panels(len(measures), columns, 2.9)
    for axes, measure in zip(all_axes, measures, strict=True):
        top = scale_to_scores(axes, (score for runs in topologies.values() for score in measure.of(runs)))
        for place, runs in enumerate(topologies.values()):
            _draw_box(axes, place, measure.of(runs), top)
            _count_failures(axes, place, runs, measure.of(runs))
        axes.set_xticks(range(len(labels)), labels, rotation=90 * is_crowded)
        axes.set(xlim=(-0.5, len(labels) - 0.3), ylabel=measure.label)
    return figure


def _draw_box(axes: Axes, place: int, scores: Scores, top: float) -> None:
    """A quantile that falls among the failed runs has no value, so its part runs off the top."""
    known = [score for score in scores if score is not None]
    if len(scores) > 1 and known:
        low, lower, upper, high = (
            top if (value := quantile(scores, share)) is None else value for share in (0.05, 0.25, 0.75, 0.95)
        )
        axes.vlines([place, place], [low, upper], [lower, high], color=INK, linewidth=0.8)
        axes.bar(place, upper - lower, _BOX_WIDTH, lower, color="#dcebf5", edgecolor=INK, linewidth=0.8)
    spread = _BOX_WIDTH * 0.8 * ((np.arange(len(known)) + 0.5) / max(len(known), 1) - 0.5)
    size = np.clip(14 / np.sqrt(len(scores)), 2, 6)
    axes.plot(place + spread, known, "o", color=BLUE, alpha=0.65, markersize=size, markeredgewidth=0)
    if (median := quantile(scores, 0.5)) is not None:
        axes.hlines(
            median, place - _BOX_WIDTH / 2, place + _BOX_WIDTH / 2, color=INK, linewidth=1.6, zorder=3
        )
        axes.text(place + _BOX_WIDTH / 2 + 0.03, median, f"{median:.3g}", size=7.5, va="center")


def _count_failures(axes: Axes, place: int, runs: TopologyRuns, scores: Scores) -> None:
    unscored = max(scores.count(None) - runs.unstable_runs, 0)
    counts = {"unstable": runs.unstable_runs, "not scored": unscored}
    if text := "\n".join(f"{count} of {len(scores)}\n{what}" for what, count in counts.items() if count):
        above = axes.get_xaxis_transform()
        axes.text(place, 1.01, text, transform=above, color=RED, weight="bold", ha="center", va="bottom")
