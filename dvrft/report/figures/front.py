"""What a search found: its figure against the number of links, and the cost of cutting each one."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dvrft.report.figures.style import (
    BLUE,
    GREY,
    HALF_WIDTH,
    INK,
    ORANGE,
    RED,
    add_legend,
    panels,
    scale_to_scores,
    shortened,
)
from dvrft.results.model import SearchData

MOST_RANKED = 20


def front_figure(result: SearchData) -> Figure:
    figure, (axes,) = panels(1, 1, 2.3, HALF_WIDTH)
    measure, size = result.measure, result.worth.size
    sizes, scores = list(map(size, result.front)), list(map(measure.of, result.front))
    # A yardstick has no figure for limited links, or for the mismatch to T.
    best = [measure.of(row.best) for row in result.front]
    top = scale_to_scores(axes, [*scores, *best, result.target])
    marker = "o" if len(sizes) <= 60 else ""
    entries: list[Artist] = [
        *axes.plot(sizes, np.array(scores, dtype=float), marker=marker, color=BLUE, label="tuned")
    ]
    if any(best):
        entries += axes.plot(sizes, np.array(best, float), "--", color=ORANGE, label="model-based best")
    if outside := [
        (x, y)
        for x, y, row in zip(sizes, scores, result.front, strict=True)
        if row.within_limits is False and y
    ]:
        entries += axes.plot(*zip(*outside, strict=True), "s", color=RED, ms=5, label="outside the limits")
    for stable, label, colour in ((False, "unstable", RED), (None, "stability not known", GREY)):
        if failed := [size(row) for row in result.front if row.stable is stable]:
            entries += axes.plot(
                failed, [top] * len(failed), "X", color=colour, ms=7, clip_on=False, label=label
            )
    if choice := result.choice:
        place = size(choice), result.worth.figure(choice)
        entries += axes.plot(*place, "o", color=INK, fillstyle="none", ms=11, label="chosen")
    if result.target is not None:
        entries.append(axes.axhline(result.target, color=GREY, linestyle="--", label="target"))
    if result.max_links is not None and not result.periods and result.max_links <= max(sizes, default=0):
        entries.append(axes.axvline(result.max_links, color=GREY, linestyle=":", label="most links"))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.set(xlabel="messages per sample" if result.periods else "number of links", ylabel=_label(result))
    add_legend(figure, entries)
    return figure


def ranking_figure(result: SearchData) -> Figure:
    ranked = result.ranking[:MOST_RANKED]
    figure, (axes,) = panels(1, 1, 0.5 + 0.19 * len(ranked))
    figures = [entry.h2_without if result.by == "h2" else entry.without for entry in ranked]
    axes.barh(range(len(ranked)), [own or 0 for own in figures], 0.65, color=BLUE)
    for place, (entry, own) in enumerate(zip(ranked, figures, strict=True)):
        if own is None and not entry.stable_without:
            axes.text(0, place, " unstable without it", color=RED, weight="bold", va="center")
    wholes = [row for row in result.front if row.links == result.every_link and not result.periods]
    if wholes and (whole := result.measure.of(wholes[0])) is not None:
        add_legend(figure, [axes.axvline(whole, color=INK, linestyle="--", label="with every link")])
    axes.set_yticks(range(len(ranked)), [shortened(entry.link, 36) for entry in ranked])
    axes.set(xlim=(0, None), ylim=(len(ranked) - 0.4, -0.6), xlabel=f"{_label(result)} with that link cut")
    axes.grid(axis="x")
    axes.grid(False, axis="y")
    return figure


def _label(result: SearchData) -> str:
    is_estimated = result.source == "estimated" or not result.exact
    return f"{result.measure} (estimated)" if is_estimated else str(result.measure)
