"""Where a node's record is, and how to read it."""

from dataclasses import dataclass

from dvrft_core.arrays import Array

# A name, a number from 1, or the values themselves.
Column = str | int | Array


@dataclass(frozen=True)
class Source:
    """The `data` or `repeat` table of a node. docs/records.md describes each key."""

    file: str | None
    y: Column
    u: Column | None = None
    r: Column | None = None
    time: Column | None = None
    rows: tuple[int, int] | None = None
    decimate: int = 1
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    gaps: str = "refuse"
