"""Saving a page's figures, which takes most of its time, on all the cores where that is safe."""

import os
import threading
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from coordinator.forkserver import forks
from dvrft.report.figures.style import save_figure


def save_figures(figures: Mapping[Path, Figure]) -> None:
    """Each under its stem. A child that fails leaves its share to this process, which can say why."""
    # A fork copies any lock that another thread holds, and never its release.
    may_fork = forks() and threading.active_count() == 1 and figures
    workers = min(len(os.sched_getaffinity(0)), len(figures)) if may_fork else 1
    own, *others = (list(figures.items())[k::workers] for k in range(workers))
    children = {_saved_by_a_child(share): share for share in others}
    try:
        _save(own)
    finally:
        failed = [share for child, share in children.items() if os.waitpid(child, 0)[1]]
    for share in failed:
        _save(share)


def _save(share: list[tuple[Path, Figure]]) -> None:
    for stem, figure in share:
        save_figure(figure, stem)


def _saved_by_a_child(share: list[tuple[Path, Figure]]) -> int:
    if child := os.fork():
        return child
    status = 1
    try:
        _save(share)
        status = 0
    finally:
        os._exit(status)  # Nothing of the parent's may be flushed or cleaned up twice.
