"""From a source to a record."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.records.record import Record, Span
from dvrft_core.records.source import Column, Source


def read_columns(path: str, columns: Sequence[str | int]) -> Array:
    lines = [line for line in Path(path).read_text().splitlines() if line and line[0] not in "%#"]
    names = [name.strip() for name in lines[0].split(",")]
    indices = [names.index(c) if isinstance(c, str) else c - 1 for c in columns]
    return np.loadtxt(lines[1:], delimiter=",", usecols=indices, ndmin=2)


def read_record(source: Source) -> Record:
    def read(column: Column) -> Array:
        return read_columns(str(source.file), [column])[:, 0] if isinstance(column, str | int) else column

    y = read(source.y)
    u, r, time = (None if c is None else read(c) for c in (source.u, source.r, source.time))
    if time is None:
        return Record(y, u, r, Span(None, None, len(y)))
    return Record(y, u, r, Span(float(time[0]), float(f"{np.median(np.diff(time)):.2g}"), len(y)))
