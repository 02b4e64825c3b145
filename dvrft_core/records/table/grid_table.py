"""The table in a text file or worksheet."""

from functools import cached_property, lru_cache

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.records.table.cells import NUMERAL, Context, Kind, kind_of
from dvrft_core.records.table.columns import DataTable, RawColumn, row_range
from dvrft_core.records.table.grid import CellGrid
from dvrft_core.records.table.layout import find_structure
from dvrft_core.warning import record_warning

_MANY_COLUMNS, _LARGE_SHARE = 8, 0.05
"""A reader of more columns than these is reading for many nodes, and will probably want the rest too."""
_LARGEST_PLAIN = 1e30
"""A logger's codes for an overload lie above it, and messages quote those as they are written."""


class GridTable(DataTable):
    # What a format may know: its decimal mark, and that lines between the data hide no samples.
    decimal: str | None = None
    skips_lines = False

    def __init__(self, origin: str, grid: CellGrid) -> None:
        structure = find_structure(origin, grid)
        super().__init__(origin=origin, headings=structure.headings)
        self._grid = grid
        self._body = body = structure.body
        self._least_width = structure.least_width
        # Uneven strides, or a table that cycles through its tags might show only one of them.
        sample = grid.sample(body)
        stride = min(len(body) // len(sample), 7)
        self._sample = [grid.cells(index - k % stride // 2) for k, index in enumerate(sample)]
        self._context = Context([cell for row in self._sample for cell in row])
        self._first_row = grid.cells(body.start)
        self._ragged_rows: dict[tuple[int, int] | None, list[int]] = {}
        # The time column is asked for again and again while its form is worked out, and by each node.
        self._recent = lru_cache(maxsize=4)(self._series)
        self._signals_read: set[int] = set()

        if structure.misfit:
            self.naming_hint = f"{structure.misfit} does not have one name for each column"
            self.warnings.append(
                record_warning("title", path=origin, line=structure.misfit, count=len(self.headings))
            )
        for index in range(body.stop, len(grid)):
            if Kind.VALUE in map(kind_of, grid.cells(index)):
                self.warnings.append(record_warning("footer", path=origin, line=grid.place(index)))
                break

    def __len__(self) -> int:
        return len(self._body)

    def series(self, index: int, rows: tuple[int, int] | None = None) -> RawColumn:
        return self._recent(index, rows)

    def signal(self, index: int, rows: tuple[int, int] | None, decimal: str | None) -> RawColumn:
        self._signals_read.add(index)
        is_wanted_whole = len(self._signals_read) > max(_MANY_COLUMNS, _LARGE_SHARE * len(self.headings))
        if is_wanted_whole and "," not in (decimal, self.decimal) and index in self._plain_columns:
            used = row_range(self.origin, len(self), rows)
            return self._column(index, self._plain_columns[index][used.start : used.stop], self._lines(rows))
        return self.series(index, rows)

    @cached_property
    def _plain_columns(self) -> dict[int, Array]:
        """Those of plain numbers throughout, read in one pass. An untidy table has none."""
        grid, columns = self._grid, range(len(self.headings))
        if self._context.hints_at_comma or self._ragged(self._lines(None)):
            return {}
        plain = [k for k in columns if all(map(NUMERAL["."].fullmatch, map(str.strip, self.sample(k))))]
        try:
            lines = map(grid.line, self._body)
            values = np.loadtxt(lines, delimiter=grid.delimiter, usecols=plain, comments=None, ndmin=2)
        except ValueError:
            return {}
        found = zip(plain, np.ascontiguousarray(values.T), strict=True)
        return {k: x for k, x in found if len(x) == len(self) and abs(x).max() < _LARGEST_PLAIN}

    def _series(self, index: int, rows: tuple[int, int] | None) -> RawColumn:
        lines = self._lines(rows)
        if rows not in self._ragged_rows:
            self._ragged_rows[rows] = self._ragged(lines)
        cells, ragged = self._grid.column(index, lines), self._ragged_rows[rows]
        for row in ragged:
            cells[row] = ""
        return self._column(index, cells, lines, self._complaint(lines.start + ragged[0]) if ragged else None)

    def _column(
        self, index: int, cells: list[str] | Array, lines: slice, damage: str | None = None
    ) -> RawColumn:
        return RawColumn(
            self.origin,
            self.title(index),
            cells,
            lambda row: self._grid.place(lines.start + row),
            self.headings[index],
            self._context,
            self.decimal,
            damage,
        )

    def first_cell(self, index: int) -> str:
        return self._first_row[index] if index < len(self._first_row) else ""

    def sample(self, index: int) -> list[str]:
        return [row[index] for row in self._sample if index < len(row)]

    def holes(self, rows: tuple[int, int] | None) -> list[str]:
        lines = self._lines(rows)
        spacing = np.diff(self._grid.numbers[lines])
        if self.skips_lines or not len(spacing) or spacing.min() == spacing.max():
            return []
        place = self._grid.place(lines.start + int(np.argmax(spacing > spacing.min())))
        return [record_warning("skipped line", path=self.origin, line=place, word=self._grid.line_word)]

    def _lines(self, rows: tuple[int, int] | None) -> slice:
        used = row_range(self.origin, len(self), rows)
        return slice(self._body.start + used.start, self._body.start + used.stop)

    def _ragged(self, lines: slice) -> list[int]:
        """A cell too few or too many shifts its neighbours, so nothing on such a line can be trusted."""
        widths, expected = self._grid.widths[lines], len(self.headings)
        return [
            row
            for row in np.flatnonzero((widths < self._least_width) | (widths > expected)).tolist()
            if widths[row] < expected or "".join(self._grid.cells(lines.start + row)[expected:]).strip()
        ]

    def _complaint(self, index: int) -> str:
        row = index - self._body.start + 1
        return (
            f"{self.origin}, {self._grid.place(index)}: expected {len(self.headings)} cells but found "
            f"{self._grid.widths[index]}; mend it, or skip data row {row} with `rows`."
        )
