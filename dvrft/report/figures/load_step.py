"""Every node's y after a step in one disturbance, under few, some and all links."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from dvrft.report.figures.style import HALF_WIDTH, PALE, SERIES, add_legend, panels, shortened
from dvrft.results.model import SearchData


def load_step_figure(result: SearchData) -> Figure:
    """The nodes that move most have colours. All panels have one scale."""
    assert result.load_step is not None
    places, interval = result.load_step.entries, result.load_step.interval
    responses = [result.load_responses[f"y{place}"] for place in places]
    peaks = {i: max(abs(own[i]).max() for own in responses) for i in responses[0]}
    named = [i for i in peaks if i in sorted(peaks, key=peaks.__getitem__)[-len(SERIES) :]]
    figure, all_axes = panels(len(places), 1, 2.7 / len(places), HALF_WIDTH)
    entries: list[Artist] = []
    for axes, place, own in zip(all_axes, places, responses, strict=True):
        times, row = interval * np.arange(len(own[named[0]])), result.front[place]
        for i in (i for i in own if i not in named):
            axes.plot(times, own[i], color=PALE, linewidth=0.8)
        for i, colour in zip(named, SERIES, strict=False):
            entries += axes.plot(times, own[i], color=colour, linewidth=1.1, label=shortened(i, 12))
        rate = f", {row.messages:.3g} messages" if result.periods and row.links else ""
        label = f"{len(row.links) or 'no'} link{'' if len(row.links) == 1 else 's'}{rate}"
        axes.set_title(label, loc="right", size=8, weight="bold", pad=1)
        axes.set(xlim=(0, times[-1]), ylabel="y")
        axes.tick_params(labelbottom=axes is all_axes[-1])
    for axes in all_axes[1:]:
        axes.sharey(all_axes[0])
    all_axes[0].autoscale(axis="y")
    all_axes[-1].set_xlabel("time (s)")
    add_legend(figure, entries)
    return figure
