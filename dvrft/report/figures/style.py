"""What the figures share: colours, sizes, axes and files."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
INK, GREY, PALE = "#1f2933", "#8a949e", "#dde2e7"

WIDTH = 7.0
"""In inches: the two columns of a paper."""
HALF_WIDTH = 3.6

LETTERS_ACROSS = 88
"""About how many letters of a label fit in that width."""

ROUNDING = 1e-10
"""A relative error below this comes from the arithmetic alone."""

_LETTERS_IN_A_KEY = 8
_LOG_ABOVE_RATIO = 20

_STYLE: dict[str, Any] = {
    # A user's name is text, whatever dollar signs it holds.
    "text.parse_math": False,
    # Text stays text in an SVG, so a browser finds the glyphs that our font lacks.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    # A true minus sign needs a second subset of the font in a PDF, which is a third of a figure's time.
    "axes.unicode_minus": False,
    # Fitting glyphs to pixels takes time, and does nothing for vector files or at 200 dots an inch.
    "text.hinting": "none",
    "svg.hashsalt": "dvrft",
    "font.size": 8.5,
    "text.color": INK,
    "axes.titlesize": 9,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 6),
    # Otherwise matplotlib searches for a free place for each title, which is slow.
    "axes.titley": 1.0,
    "grid.color": PALE,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("color", GREY), ("labelcolor", INK))},
}

_STYLE_LOCK = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Our look in place of the user's own settings, which come back afterwards.

    matplotlib has one set of settings for the whole process, so threads take turns here.
    """
    with _STYLE_LOCK, style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


def panels(count: int, columns: int, height: float, width: float = WIDTH) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, in rows that are each `height` inches, with room for a legend."""
    columns = min(columns, count)
    rows = ceil(count / columns)
    figure = Figure(figsize=(width, rows * height + 0.4))
    grid = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(grid[divmod(k, columns)]) for k in range(count)]


def add_legend(figure: Figure, entries: Iterable[Any]) -> None:
    """One entry for each label. The texts are set last, since a legend drops those that start with _."""
    if labelled := {entry.get_label(): entry for entry in entries}:
        letters = sum(len(label) + _LETTERS_IN_A_KEY for label in labelled)
        columns = ceil(len(labelled) / ceil(letters / LETTERS_ACROSS * WIDTH / figure.get_figwidth()))
        blanks = [""] * len(labelled)
        legend = figure.legend(labelled.values(), blanks, loc="outside upper center", ncols=columns)
        for text, label in zip(legend.get_texts(), labelled, strict=True):
            text.set_text(label)


def shortened(name: str, most: int = 22) -> str:
    """Cut out the middle of a long name, since names that are alike often differ at the end."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[most // 2 + 1 - most :]}"


def scale_to_scores(axes: Axes, scores: Iterable[float | None]) -> float:
    """Fit the y axis to these scores, and return its top.

    It is logarithmic where they span decades, unless some are mere rounding, which belongs at zero.
    """
    known = [score for score in scores if score is not None]
    least, most = min(known, default=0.0), max(known, default=0.0)
    if least > ROUNDING and most > _LOG_ABOVE_RATIO * least:
        margin = (most / least) ** 0.08
        use_log_scale(axes, least / margin, most * margin)
    else:
        axes.set_ylim(-0.03 * (most or 1), 1.12 * (most or 1))
    if not known:
        axes.set_yticks([])
    return axes.get_ylim()[1]


def use_log_scale(axes: Axes, bottom: float, top: float) -> None:
    axes.set_ylim(bottom, top)
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 1000 * bottom else (1,), numticks=8))
    axes.yaxis.set_minor_locator(NullLocator())
    # The default labels of a log axis are mathtext, which our style turns off.
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def save_figure(figure: Figure, stem: Path) -> None:
    """As PNG, PDF and SVG."""
    # Laid out once here; an engine on the figure would do it again for each file.
    ConstrainedLayoutEngine(h_pad=0.05, w_pad=0.05, wspace=0.05).execute(figure)
    figure.savefig(stem.with_suffix(".png"), dpi=200, pil_kwargs={"compress_level": 3})
    figure.savefig(stem.with_suffix(".pdf"), dpi=200, metadata={"CreationDate": None})
    figure.savefig(stem.with_suffix(".svg"), dpi=200, metadata={"Date": None})
