"""Which lines of a grid are the title, the header, the data and the footer.

The columns that hold values on most lines set the pattern. The data start at the first line that follows it,
and take in the faulty lines next to it, so that a fault is reported and never mistaken for a title.
"""

from dataclasses import dataclass
from itertools import zip_longest

from dvrft_core.records.table.cells import Kind
from dvrft_core.records.table.grid import CellGrid
from dvrft_core.records.table.headings import Heading, looks_like_units
from dvrft_core.records.table.pattern import Pattern, trimmed

_MAX_HEADER_LINES = 4
_MAX_LINES_BETWEEN = 20


@dataclass(frozen=True)
class TableLayout:
    body: range
    headings: list[Heading]
    # A line of data has at least this many cells.
    least_width: int
    # The place of a line that may be meant as the header, but does not fit the data.
    misfit: str | None


def find_structure(origin: str, grid: CellGrid) -> TableLayout:
    pattern = Pattern(origin, grid)
    indices = range(len(grid))
    start = next((i for i in indices if pattern.is_clean(grid.cells(i))), None)
    if start is None:
        start = next(i for i in indices if Kind.VALUE in pattern.kinds(grid.cells(i)))
    stop = next(i for i in reversed(indices) if i == start or pattern.is_data(grid.cells(i))) + 1
    start, last_heading = _top_of_data(grid, pattern, start)
    names, units = _header(grid, pattern, last_heading, start)

    width = max(pattern.width, len(names))
    cells = zip_longest(range(width), names, units[:width], fillvalue="")
    headings = [Heading(" ".join(name.split()), unit.strip()) for _, name, unit in cells]
    unexplained = not names and start > 0 and len(trimmed(grid.cells(start - 1))) > 1
    misfit = grid.place(start - 1) if unexplained else None
    return TableLayout(range(start, stop), headings, pattern.least_width, misfit)


def _top_of_data(grid: CellGrid, pattern: Pattern, first_clean: int) -> tuple[int, int | None]:
    """The first line of data, and the lowest line above it that can head the columns."""
    start = first_clean
    while start > 0 and pattern.fills(row := grid.cells(start - 1)) and pattern.is_data(row):
        start -= 1
    above = {index: grid.cells(index) for index in range(max(start - _MAX_LINES_BETWEEN, 0), start)}
    headings = [index for index, row in above.items() if pattern.names_in(row)]
    # "time,1,2" is a header, unless it lies right below one.
    while len(headings) > 1 and headings[-2] == headings[-1] - 1 and pattern.has_values(above[headings[-1]]):
        headings.pop()

    # What lies between the header and the first sound line is data too, however broken.
    last_heading = headings[-1] if headings else None
    for index in range(max(start - 1, 0) if last_heading is None else last_heading + 1, start):
        row = above[index]
        if (pattern.fills(row) and pattern.has_values(row)) or (headings and pattern.is_data(row)):
            return index, last_heading
    return start, last_heading


def _header(grid: CellGrid, pattern: Pattern, last: int | None, start: int) -> tuple[list[str], list[str]]:
    """The names and the units. `last` is the lowest line that can head the columns."""
    if last is None:
        rows = [row for number, row in grid.comments.items() if number < grid.numbers[start]]
        rows = rows[-_MAX_HEADER_LINES:]
    else:
        rows = [grid.cells(i) for i in range(max(last + 1 - _MAX_HEADER_LINES, 0), start)]
    names: list[str] = []
    units: list[str] = []
    for row in rows:
        if names and pattern.fills(row) and looks_like_units(row):
            units = row
            break
        # One word all along a line, such as a status, does not replace the names above it.
        if (found := pattern.names_in(row)) and not (names and len(set(found)) == 1 < len(found)):
            names = found
    return names, units
