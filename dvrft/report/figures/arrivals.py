"""Each link's delays and losses over a run on the wall clock."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dvrft.report.figures.style import BLUE, RED, add_legend, panels, shortened
from dvrft.results.model import RunData
from dvrft_core.arrays import Array
from dvrft_core.scenario.topology import Link

MOST_LINKS = 24


def arrivals_figure(result: RunData) -> Figure:
    """Of many links, the worst. All panels have one scale."""
    links = result.tuned_for.links
    due = {
        link: np.arange(len(own))[links[link].phase :: links[link].period]
        for link, own in result.arrivals.items()
    }
    sent = _worst({link: result.arrivals[link][times] for link, times in due.items()})
    top = max(1.0, *(np.nan_to_num(delays).max(initial=0) for delays in sent.values()))
    columns = 1 if len(sent) <= 4 else 2 if len(sent) <= 12 else 3
    figure, all_axes = panels(len(sent), columns, max(0.85, 2.2 / len(sent)))
    entries: list[Artist] = []
    for k, (axes, ((i, j), delays)) in enumerate(zip(all_axes, sent.items(), strict=True)):
        times, is_lost = due[i, j], np.isnan(delays)
        dots: dict[str, Any] = {"linestyle": "none", "rasterized": len(times) > 500}
        entries += axes.plot(times, delays, marker=".", markersize=2, color=BLUE, label="delay", **dots)
        marks = np.full(is_lost.sum(), 1.25 * top)
        entries += axes.plot(times[is_lost], marks, marker="|", markersize=5, color=RED, label="lost", **dots)
        axes.set_title(f"{shortened(i, 14)} → {shortened(j, 14)}", loc="left", size=8, pad=2)
        axes.set(xlim=(-0.5, len(result.arrivals[i, j])), ylim=(-0.15 * top, 1.4 * top))
        axes.yaxis.set_major_locator(MaxNLocator(2, integer=True))
        axes.tick_params(labelbottom=k >= len(sent) - columns, labelleft=k % columns == 0)
    figure.supxlabel("sample at which it was sent", size=8.5)
    figure.supylabel("delay (samples)", size=8.5)
    add_legend(figure, entries)
    return figure


def _worst(sent: Mapping[Link, Array]) -> dict[Link, Array]:
    """In their own order."""
    ranked = sorted(sent, key=lambda link: -np.sum(sent[link] != 0))
    return {link: delays for link, delays in sent.items() if link in ranked[:MOST_LINKS]}
