"""The table in a text file or worksheet."""

from functools import lru_cache

import numpy as np

from dvrft_core.records.table.cells import Context, Kind, kind_of
from dvrft_core.records.table.columns import DataTable, RawColumn, row_range
from dvrft_core.records.table.grid import CellGrid
from dvrft_core.records.table.layout import find_structure
from dvrft_core.warning import record_warning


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

    def _series(self, index: int, rows: tuple[int, int] | None) -> RawColumn:
        lines = self._lines(rows)
        if rows not in self._ragged_rows:
            self._ragged_rows[rows] = self._ragged(lines)
        cells, ragged = self._grid.column(index, lines), self._ragged_rows[rows]
        for row in ragged:
            cells[row] = ""
        return RawColumn(
            self.origin,
            self.title(index),
            cells,
            lambda row: self._grid.place(lines.start + row),
            self.headings[index],
            self._context,
            self.decimal,
            self._complaint(lines.start + ragged[0]) if ragged else None,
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
