"""From text to a grid: lines, comments, the delimiter and quotes."""

import csv
import re
from dataclasses import replace

import numpy as np

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_SAMPLES
from dvrft_core.records.table.cells import Kind, kind_of
from dvrft_core.records.table.grid import CellGrid, grid_of, joined

# The weight of each delimiter's score. Commas and spaces also occur inside cells, so they weigh less.
# None stands for any run of white space.
_DELIMITERS = {"\t": 1.5, ";": 1.5, "|": 1.5, ",": 1.0, None: 1.0}
# A spreadsheet's error values begin with # too, but they are data.
_COMMENT_MARK = re.compile(r"\s*(#(?!N/A|NV\b|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)#*|%+|//|sep=(?=.$))")
# The first bytes of lines that are surely neither blank nor comments.
_STARTS_A_ROW = np.array([re.match(rb'(?!s)[-"\w]', bytes([byte])) is not None for byte in range(256)])
_MAX_COMMENTS_KEPT = 1000
"""They are kept only since one may be the header, which is near the top."""
# Room for a blank line after every sample.
_MAX_LINES = 2 * MAX_SAMPLES
_MAX_LINES_IN_ROW = 50
_BLOCK = 1 << 17
"""Bytes that are searched at once, so that a file of line breaks is refused before it fills the memory."""


def split_lines(path: str, text: bytes) -> CellGrid:
    """The lines that are neither blank nor comments, each as one cell."""
    codes = np.frombuffer(text, np.uint8)
    breaks, count = [], 0
    for start in range(0, len(codes), _BLOCK):
        breaks.append(start + np.flatnonzero(codes[start : start + _BLOCK] == ord("\n")))
        if (count := count + len(breaks[-1])) > _MAX_LINES:
            raise InputError(f"{path}: there are more than {_MAX_LINES:,} lines; save a shorter stretch.")
    ends = np.concatenate([*breaks, [len(codes)]])
    starts = np.append(0, ends[:-1] + 1)
    numbers = np.flatnonzero(ends > starts) + 1
    starts, ends = starts[numbers - 1], ends[numbers - 1]
    ends -= codes[ends - 1] == ord("\r")

    grid = CellGrid(text, starts, ends, numbers, "\n")
    kept = np.ones(len(grid), bool)
    comments = {}
    for index in np.flatnonzero(~_STARTS_A_ROW[codes[starts]]).tolist():
        line = grid.line(index)
        mark = _COMMENT_MARK.match(line)
        kept[index] = not mark and bool(line.strip(" \t\f\u00a0,;|"))
        if mark and numbers[index] <= _MAX_COMMENTS_KEPT:
            comments[int(numbers[index])] = [line[mark.end() :]]
    return CellGrid(text, starts[kept], ends[kept], numbers[kept], "\n", comments=comments)


def split_cells(lines: CellGrid, decimal: str | None) -> CellGrid:
    """Split the lines at the delimiter that makes the most sense of them."""
    sample = [lines.line(index) for index in lines.sample()]
    has_quotes = b'"' in lines.text
    candidates = [d for d in _DELIMITERS if d is None or d != decimal or has_quotes]
    delimiter = max(candidates, key=lambda candidate: _DELIMITERS[candidate] * _fitness(sample, candidate))
    if delimiter is None:
        grid = grid_of((n, _split(lines.line(i), None)) for i, n in enumerate(lines.numbers.tolist()))
    else:
        grid = replace(lines, delimiter=delimiter)
        grid = _unquoted(grid) if has_quotes else grid
    comments = {number: _split(line, delimiter) for number, (line,) in lines.comments.items()}
    return replace(grid, is_spaced=delimiter is None, comments=comments)


def _fitness(sample: list[str], delimiter: str | None) -> int:
    """How many digits end up in cells that are numbers or time stamps."""
    rows = [_split(line, delimiter) for line in sample if delimiter is None or delimiter in line.strip()]
    later = rows[len(rows) // 2 :]
    if delimiter != "," and all(row and row[0].endswith(",") for row in later):
        return 0  # The white space only pads the commas.
    values = "".join(cell for row in rows for cell in row if kind_of(cell) is Kind.VALUE)
    digits = sum(map(str.isdigit, values))
    # A delimiter that splits nothing scores half, since the line "1,5" would also read as one number.
    return digits // 2 if all(len(row) == 1 for row in later) else digits


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def _unquoted(grid: CellGrid) -> CellGrid:
    """Each line with quotes is written anew after the text, so the other lines cost nothing."""
    starts, ends, kept = grid.starts.copy(), grid.ends.copy(), np.ones(len(grid), bool)
    pieces, size = [grid.text], len(grid.text)
    for index, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        if grid.text.find(b'"', start, end) < 0 or not kept[index]:
            continue
        stop = index + _lines_in_row(grid, index)
        cells = _split(" ".join(map(grid.line, range(index, stop))), grid.delimiter)
        kept[index + 1 : stop] = False
        kept[index] = any(map(str.strip, cells))
        pieces.append(joined(cells, grid.delimiter))
        starts[index], ends[index] = size, (size := size + len(pieces[-1]))
    return CellGrid(b"".join(pieces), starts[kept], ends[kept], grid.numbers[kept], grid.delimiter)


def _lines_in_row(grid: CellGrid, index: int) -> int:
    """A quoted cell may hold line breaks, but a stray quote must not swallow the lines below it."""
    if grid.line(index).count('"') % 2 == 0:
        return 1
    lines = map(grid.line, range(index, min(index + _MAX_LINES_IN_ROW, len(grid))))
    reader = csv.reader(lines, delimiter=grid.delimiter, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except csv.Error:
        return 1
    return reader.line_num
