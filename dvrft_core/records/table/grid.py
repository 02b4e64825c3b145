"""Lines of cells, from a text file or a worksheet, before anything is known of their meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dvrft_core.arrays import Indices

# Stands for a delimiter within a cell. Text that has this character is refused when it is decoded.
_ESCAPE = "\0"

_SAMPLED_LINES = 60
"""Enough to tell each column's kind. Of a wide table, fewer are taken."""
_SAMPLED_BYTES = 10_000
# Lines that are cut at once, few enough for their offsets to stay in the processor's cache.
_BLOCK = 8192


@dataclass(frozen=True)
class CellGrid:
    """The text stays one block of UTF-8, since a node needs few of a wide file's columns."""

    text: bytes
    # Where each line starts and ends in the text. Blank lines and comments are left out.
    starts: Indices
    ends: Indices
    # Where each line is in the file, from 1.
    numbers: Indices
    delimiter: str
    line_word: str = "line"
    # Whether white space separates the cells in the file, and so may also have split a name.
    is_spaced: bool = False
    # Comment lines by number, without their marks: one of them may be the header.
    comments: dict[int, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.starts)

    def line(self, index: int) -> str:
        return self.text[self.starts[index] : self.ends[index]].decode()

    def cells(self, index: int) -> list[str]:
        line = self.line(index)
        cells = line.split(self.delimiter)
        return [cell.replace(_ESCAPE, self.delimiter) for cell in cells] if _ESCAPE in line else cells

    def place(self, index: int) -> str:
        return f"{self.line_word} {self.numbers[index]}"

    def sample(self, lines: range | None = None) -> list[int]:
        """Indices spread over these lines, few enough to examine cell by cell."""
        lines = range(len(self)) if lines is None else lines
        if not lines:
            return []
        middle = lines[len(lines) // 2]
        affordable = _SAMPLED_BYTES // int(self.ends[middle] - self.starts[middle] + 1)
        count = min(len(lines), _SAMPLED_LINES, max(affordable, 5))
        return [lines[(2 * k + 1) * len(lines) // (2 * count)] for k in range(count)]

    @cached_property
    def widths(self) -> Indices:
        return np.searchsorted(self._delimiters, self.ends) - self._delimiters_before + 1

    def column(self, index: int, lines: slice) -> list[str]:
        """One cell from each line; empty where the line is too short."""
        blocks = (slice(k, min(k + _BLOCK, lines.stop)) for k in range(lines.start, lines.stop, _BLOCK))
        text = b"".join(self._column_text(index, block) for block in blocks).decode()
        return text.replace(_ESCAPE, self.delimiter).split("\n")[:-1]

    def _column_text(self, index: int, lines: slice) -> bytes:
        """The cells, each with a line feed after it."""
        starts, ends, widths = self.starts[lines].copy(), self.ends[lines].copy(), self.widths[lines]
        next_delimiter = self._delimiters_before[lines] + index
        if index:
            starts[widths > index] = self._delimiters[next_delimiter[widths > index] - 1] + 1
        ends[widths > index + 1] = self._delimiters[next_delimiter[widths > index + 1]]
        sizes = np.where(widths > index, ends - starts, 0) + 1
        stops = np.cumsum(sizes)
        offsets = np.repeat(starts - stops + sizes, sizes) + np.arange(stops[-1])
        codes = np.frombuffer(self.text, np.uint8).take(offsets, mode="clip")
        codes[stops - 1] = ord("\n")
        return codes.tobytes()

    @cached_property
    def _delimiters(self) -> Indices:
        return np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord(self.delimiter))

    @cached_property
    def _delimiters_before(self) -> Indices:
        return np.searchsorted(self._delimiters, self.starts)


def joined(cells: Sequence[str], delimiter: str) -> bytes:
    """The line that a grid splits into just these cells."""
    line = delimiter.join(cells)
    if line.count(delimiter) >= len(cells):
        line = delimiter.join(cell.replace(delimiter, _ESCAPE) for cell in cells)
    return line.replace("\n", " ").encode(errors="replace")


def grid_of(rows: Iterable[tuple[int, Sequence[str]]], line_word: str = "line") -> CellGrid:
    """A grid from numbered rows that are already split."""
    lines = {number: joined(row, "\t") for number, row in rows if any(map(str.strip, row))}
    lengths = np.array([len(line) for line in lines.values()], dtype=np.intp)
    ends = np.cumsum(lengths + 1) - 1
    numbers = np.array(list(lines), dtype=np.intp)
    return CellGrid(b"\n".join(lines.values()), ends - lengths, ends, numbers, "\t", line_word)
