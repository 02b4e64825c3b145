"""Parquet files, read by pyarrow one column at a time."""

from dataclasses import replace
from functools import cache

import numpy as np

from dvrft_core.arrays import Array, as_floats
from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_RECORD_BYTES
from dvrft_core.records.formats.extras import require
from dvrft_core.records.table.columns import Series, Table, array_series
from dvrft_core.records.table.headings import Heading

# What pandas calls an index that has no name.
_INDEX = "__index_level_"


class ParquetTable(Table):
    def __init__(self, path: str, data: bytes) -> None:
        parquet = require("pyarrow.parquet", "parquet", f"{path}: this is a Parquet file", "export it as CSV")
        import pyarrow

        self._file = parquet.ParquetFile(pyarrow.BufferReader(data))
        self._fields = list(self._file.schema_arrow)
        if 8 * self._file.metadata.num_rows > MAX_RECORD_BYTES or not self._file.metadata.num_rows:
            raise InputError(f"{path}: it has {self._file.metadata.num_rows:,} rows; save another stretch.")
        headings = [
            Heading(
                "" if field.name.startswith(_INDEX) else field.name,
                is_time=pyarrow.types.is_temporal(field.type),
            )
            for field in self._fields
        ]
        super().__init__(origin=path, headings=headings)
        self._cells = cache(self._read)

    def series(self, index: int, rows: tuple[int, int] | None = None) -> Series:
        series = array_series(self.origin, self.title(index), self._cells(index), rows)
        return replace(series, heading=self.headings[index])

    def sample(self, index: int) -> list[str]:
        import pyarrow

        kind = self._fields[index].type
        if pyarrow.types.is_floating(kind) or pyarrow.types.is_temporal(kind):
            return []
        cells = self._cells(index)
        return [str(cell) for cell in cells[:: len(cells) // 60 + 1]]

    def _read(self, index: int) -> list[str] | Array:
        import pyarrow
        from pyarrow import types

        try:
            column = self._file.read([self._fields[index].name], use_threads=False).column(0)
            if (
                types.is_timestamp(column.type)
                or types.is_date(column.type)
                or types.is_duration(column.type)
            ):
                return as_floats(column.to_numpy())
            if types.is_time(column.type):
                return np.asarray(column.cast(pyarrow.time64("ns")).cast("int64").to_numpy()) / 1e9
            if types.is_primitive(column.type) or types.is_decimal(column.type):
                return column.cast("float64", safe=False).to_numpy()
            return ["" if cell is None else str(cell) for cell in column.to_pylist()]
        except (pyarrow.ArrowException, OSError, ValueError):
            raise InputError(
                f"{self.origin}: {self.title(index)} is damaged or cut short; save or copy the file again."
            ) from None
