"""What a line of data looks like in a grid, and how other lines differ from it."""

import re
from collections import Counter

from dvrft_core.errors import InputError
from dvrft_core.records.table.cells import Kind, is_date, kind_of
from dvrft_core.records.table.grid import CellGrid

_MAX_COLUMNS = 100_000
# Only this many columns are examined to tell a header from data, which keeps wide files fast.
_EXAMINED_COLUMNS = 50


class Pattern:
    """The columns that hold a number or a time stamp on most lines, learnt from a sample."""

    def __init__(self, origin: str, grid: CellGrid) -> None:
        sample = grid.sample()
        if any(grid.widths[sample] > _MAX_COLUMNS):
            raise InputError(
                f"{origin}: there are over {_MAX_COLUMNS:,} columns; put each sample on its own line."
            )
        rows = [grid.cells(index) for index in sample]
        kinds = [[kind_of(cell) for cell in row] for row in rows]
        numeric = [k for k in range(len(rows)) if Kind.VALUE in kinds[k]]
        if not numeric:
            raise InputError(
                f"{origin}: no table of numbers was found; give a file with one sample on each "
                f"{grid.line_word} and one signal in each column."
            )
        # The later lines decide, since the lines above a header may hold numbers too.
        numeric = numeric[len(numeric) // 2 :]
        usual = Counter(len(rows[k]) for k in reversed(numeric[:-1] or numeric)).most_common(1)[0][0]
        typical = [k for k in numeric if len(rows[k]) == usual]
        columns = zip(*(kinds[k] for k in typical), strict=True)
        counts = [(column.count(Kind.VALUE), column.count(Kind.WORD)) for column in columns]
        columns_of_values = [i for i, (values, words) in enumerate(counts) if values and values >= words]
        columns_of_values = columns_of_values or [kinds[typical[0]].index(Kind.VALUE)]
        self._examined = columns_of_values[:_EXAMINED_COLUMNS]
        self.least_width = columns_of_values[-1] + 1
        self.width = max(len(trimmed(rows[k])) for k in typical)
        self._grid = grid
        self._example = rows[typical[0]]
        firsts = [rows[k][0].strip() for k in typical]
        self._is_numbered = len(typical) > 2 and all(
            first.isdecimal() and len(first) < 10 for first in firsts
        )
        self._is_numbered = self._is_numbered and len({int(rows[k][0]) - sample[k] for k in typical}) == 1

    def kinds(self, row: list[str]) -> list[Kind]:
        cells = [row[i] for i in self._examined if i < len(row)]
        return [Kind.WORD] * len(cells) if _is_legend(row) else list(map(kind_of, cells))

    def fills(self, row: list[str]) -> bool:
        return len(row) >= self.least_width

    def is_clean(self, row: list[str]) -> bool:
        return self.fills(row) and all(kind is Kind.VALUE for kind in self.kinds(row))

    def has_values(self, row: list[str]) -> bool:
        return 2 * self.kinds(row).count(Kind.VALUE) >= len(self._examined)

    def is_data(self, row: list[str]) -> bool:
        """Whether this is a line of data, even a faulty one, and not a rule of dashes or a labelled line."""
        kinds = self.kinds(row)
        if not kinds or not "".join(row).strip("- "):
            return False
        if kinds[0] is Kind.VALUE:
            return self.fills(row) or Kind.WORD not in kinds
        return Kind.WORD not in kinds and (Kind.VALUE in kinds or kind_of(row[0]) is not Kind.WORD)

    def names_in(self, row: list[str]) -> list[str]:
        """The cells of a line if it can head the columns, or else nothing."""
        if self._grid.is_spaced:
            row = self._regroup(row)
        # R, and pandas when it prints a table, write no cell above the row numbers.
        if self._is_numbered and len(row) == self.width - 1 > 1 and row == self._grid.cells(0):
            row = ["", *row]
        cells = [row[i].strip() for i in self._examined if i < len(row) and row[i].strip()]
        values = [cell for cell in cells if kind_of(cell) is Kind.VALUE]
        if self.is_data(row) or Kind.WORD not in self.kinds(row) or not all(map(str.isdigit, values)):
            return []
        # A spreadsheet pads a title with empty cells. A column of row numbers often has no name.
        if 2 * len(cells) <= len(self._examined) - (not row[0].strip()):
            return []
        names = trimmed(row)
        return names if self.fills(row) and self._has_room_for(len(names)) else []

    def _has_room_for(self, names: int) -> bool:
        """More names than any line of data has cells would shift the columns."""
        wide = (index for index, width in enumerate(self._grid.widths) if width >= names)
        return names <= self.width or any(self.is_data(self._grid.cells(index)) for index in wide)

    def _regroup(self, words: list[str]) -> list[str]:
        """Names from the words of a header in which spaces separate columns and also occur in names."""
        names: list[str] = []
        for word in words:
            if names and len(words) > self.width and re.fullmatch(r"[(\[].*[)\]]|\d+", word):
                names[-1] += f" {word}"
            else:
                names.append(word)
        # One name may head both halves of "2024-01-31 12:00:00".
        if len(names) == self.width - 1 and is_date(self._example[0]):
            names.insert(0, "date")
        return names


def _is_legend(row: list[str]) -> bool:
    """Column numbers or units in brackets, as in (1), (2), (3), which are no negative numbers."""
    cells = [cell.strip() for cell in row[:_EXAMINED_COLUMNS]]
    if not all(cell.startswith("(") for cell in cells):
        return False
    return cells == [f"({k})" for k in range(1, len(cells) + 1)] or Kind.WORD in map(kind_of, cells)


def trimmed(row: list[str]) -> list[str]:
    """Without the empty cells that trailing delimiters make."""
    filled = [i for i, cell in enumerate(row) if cell.strip()]
    return row[: filled[-1] + 1] if filled else []
