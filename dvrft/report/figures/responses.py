"""The closed loop over time: outputs against the reference, errors and inputs."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dvrft.report.figures.style import (
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    SERIES,
    SKY,
    add_legend,
    panels,
    shortened,
    use_log_scale,
)
from dvrft.report.signals import RunSignals
from dvrft_core.arrays import Array

_MOST_PANELS, _PANELS_OF_MANY = 12, 6
_MOST_LINES, _LINES_OF_MANY = 4, 3
_MOST_BAND_POINTS = 1000
_DASHES = ("-", "--", "-.", ":")


def shown_nodes(trial: RunSignals) -> list[str]:
    """All of a few nodes, or the worst of many."""
    return trial.nodes if len(trial.nodes) <= _MOST_PANELS else trial.worst_first[:_PANELS_OF_MANY]


def named_nodes(trial: RunSignals) -> list[str]:
    """Those that get a line of their own where the nodes share a panel."""
    return trial.nodes if len(trial.nodes) <= _MOST_LINES else trial.worst_first[:_LINES_OF_MANY]


def responses_figure(trial: RunSignals, present: RunSignals | None = None) -> Figure:
    names = shown_nodes(trial)
    columns = 2 if len(names) in (2, 4) else 3
    figure, all_axes = panels(len(names), columns, 2.2 if len(names) <= columns else 1.5)
    entries: list[Artist] = []
    for k, (axes, name) in enumerate(zip(all_axes, names, strict=True)):
        output = trial.y[name]
        if trial.runs_away:
            frame = 3 * (trial.peak(trial.y_d[name]) or trial.asked or 1)
            axes.set_ylim(-frame, frame)
            output = _until_beyond(output, 10 * frame)
        entries += [
            *axes.plot(trial.time, output, color=SKY, linewidth=2, label="output y"),
            *axes.plot(trial.time, trial.y_d[name], "--", color=INK, linewidth=1, label="reference model"),
            *axes.step(trial.time, trial.r[name], ":", where="post", color=GREY, label="reference r"),
            *_mark_losses(axes, trial),
        ]
        if present:
            line = _draw_present(axes, present, present.y[name], trial.runs_away, ORANGE)
            line.set_label("present tuning")
            entries.append(line)
        axes.set_title(f"node {shortened(name)}")
        _time_axis(axes, trial, is_labelled=k >= len(names) - columns)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    add_legend(figure, entries)
    return figure


def errors_figure(trial: RunSignals, present: RunSignals | None = None) -> Figure:
    named = named_nodes(trial)
    figure, all_axes = panels(2, 2, 2.2)
    entries: list[Artist] = []
    for axes, title, signals in zip(all_axes, ("error", "input u"), (trial.error, trial.u), strict=True):
        if trial.runs_away:
            signals, title = _on_log_scale(axes, signals), f"size of the {title}"
        for name, colour, dashes in zip(named, SERIES, _DASHES, strict=False):
            label = f"node {shortened(name)}"
            entries += axes.plot(trial.time, signals[name], dashes, color=colour, label=label)
        if len(named) < len(signals):
            entries.append(_draw_range(axes, trial.time, list(signals.values())))
        for name, colour in zip(named, SERIES, strict=False) if present else ():
            assert present is not None
            old = (present.error if axes is all_axes[0] else present.u)[name]
            _draw_present(axes, present, abs(old) if trial.runs_away else old, trial.runs_away, colour, 0.35)
        entries += _mark_losses(axes, trial)
        axes.set_ylabel(title)
        _time_axis(axes, trial, is_labelled=True)
    add_legend(figure, entries)
    return figure


def _draw_present(
    axes: Axes, present: RunSignals, signal: Array, is_framed: bool, colour: str, alpha: float = 1.0
) -> Artist:
    """Where either tuning runs away, the frame stays that of the new one."""
    if present.runs_away or is_framed:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high)
        signal = _until_beyond(signal, 10 * max(abs(low), abs(high)))
    return axes.plot(present.time, signal, color=colour, alpha=alpha, linewidth=1.1, zorder=1.9)[0]


def _until_beyond(signal: Array, bound: float) -> Array:
    """The line ends once it has left for good, or a growing oscillation would paint the whole frame."""
    is_gone = np.logical_and.accumulate(~(abs(signal[::-1]) <= bound))[::-1]
    return np.where(is_gone.cumsum() > 1, np.nan, signal.clip(-bound, bound))


def _on_log_scale(axes: Axes, signals: Mapping[str, Array]) -> dict[str, Array]:
    sizes = {name: np.where(x == 0, np.nan, abs(x)) for name, x in signals.items()}
    known = np.concatenate([x[x > 0] for x in sizes.values()])
    if known.size:
        # A signal passes near zero as it changes sign, which says nothing of its growth.
        use_log_scale(axes, float(np.quantile(known, 0.01)) / 3, 3 * known.max())
    return sizes


def _draw_range(axes: Axes, time: Array, signals: Sequence[Array]) -> Artist:
    """A long run is cut into bins, each with its extremes, so that no peak goes missing."""
    starts = np.arange(0, len(time), -(-len(time) // _MOST_BAND_POINTS))
    low, high = (extreme.reduceat(extreme.reduce(signals), starts) for extreme in (np.fmin, np.fmax))
    label = f"range of all {len(signals):,} nodes"
    return axes.fill_between(time[starts], low, high, color=PALE, linewidth=0, label=label)


def _mark_losses(axes: Axes, trial: RunSignals) -> list[Artist]:
    return [
        axes.axvline(sample * trial.sample_time, color=RED, linewidth=1, label="a node is lost")
        for sample in set(trial.lost.values())
    ]


def _time_axis(axes: Axes, trial: RunSignals, is_labelled: bool) -> None:
    axes.set_xlim(0, trial.time[-1] or trial.sample_time)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.tick_params(labelbottom=is_labelled)
    axes.set_xlabel("time (s)" if is_labelled else "")
