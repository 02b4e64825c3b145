"""A record at every n-th sample, as a slower controller would have had it."""

from dataclasses import replace

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.records.record import Record, Span
from dvrft_core.records.source import Source
from dvrft_core.warning import record_warning


def decimated(record: Record, source: Source) -> Record:
    n, span = source.decimate, record.span
    if span.samples <= n:
        cure = "lower `decimate`" if n > 1 else "give a longer record"
        raise InputError(f"{source.origin}: only one sample is left to use; {cure}.")
    if n == 1:
        return record
    step, apparent = (value and float(f"{value * n:.12g}") for value in (span.step, span.apparent_step))
    if source.antialias:
        y = _centred_means(record.y, n)
        start = None if span.start is None else span.start - (step or 0)
        return record.with_signals(
            y, lambda u: _interval_means(u, n), Span(start, step, len(y), apparent, float(n))
        )

    y = record.y[::n].copy()
    kept = record.with_signals(y, lambda u: u[::n].copy(), Span(span.start, step, len(y), apparent))
    changes = np.flatnonzero(np.diff(record.u)) + 1 if record.u is not None else np.empty(0, int)
    # A few steps that land between kept samples only shift a little; an input that keeps moving is lost.
    share = np.unique(changes[changes % n != 0] // n).size / len(y)
    if share <= 0.1:
        return kept
    warning = record_warning("aliased input", path=source.origin, n=n, share=share)
    return replace(kept, warnings=(*kept.warnings, warning))


def _interval_means(u: Array, n: int) -> Array:
    """The mean from each kept sample to the next: the held input that does the same to a slow plant.

    One sample is put before the first, so that a step within the first interval still starts from rest.
    """
    return np.pad(u, (n, -len(u) % n), mode="edge").reshape(-1, n).mean(axis=1)


def _centred_means(y: Array, n: int) -> Array:
    """The mean over one interval centred on each kept sample, which adds no lag."""
    padded = np.pad(y, (n + n // 2, n), mode="mean", stat_length=(n + 1) // 2)
    size = n * (1 + -(-len(y) // n))
    # For an even n the centre lies between two windows.
    windows = (padded[:size] + padded[1 - n % 2 :][:size]) / 2
    return windows.reshape(-1, n).mean(axis=1)
