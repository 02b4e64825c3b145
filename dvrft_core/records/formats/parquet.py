"""Parquet files, read by pyarrow one column at a time."""

import re
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from dvrft_core.arrays import Array, as_floats
from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_RECORD_BYTES
from dvrft_core.records.formats.extras import require
from dvrft_core.records.table.columns import DataTable, RawColumn, array_series
from dvrft_core.records.table.headings import Heading, seconds_in

# What pandas calls an index that has no name.
_INDEX = "__index_level_"
# The names of periods that are no usual unit: the week, and those of pandas before 2.2.
_PERIODS = {"W": 604_800.0, "T": 60.0, "L": 1e-3, "U": 1e-6, "N": 1e-9}


class ParquetTable(DataTable):
    def __init__(self, path: str, data: bytes) -> None:
        parquet = require("pyarrow.parquet", "parquet", f"{path}: this is a Parquet file", "export it as CSV")
        import pyarrow

        self._file = parquet.ParquetFile(pyarrow.BufferReader(data))
        self._fields = list(self._file.schema_arrow)
        if 8 * self._file.metadata.num_rows > MAX_RECORD_BYTES or not self._file.metadata.num_rows:
            raise InputError(f"{path}: it has {self._file.metadata.num_rows:,} rows; save another stretch.")
        frame = self._file.schema_arrow.pandas_metadata or {}
        units = _period_units(frame)
        headings = [
            Heading(
                "" if field.name.startswith(_INDEX) else field.name,
                is_time=pyarrow.types.is_temporal(field.type) or field.name in units,
                time_unit=units.get(field.name, 1.0),
            )
            for field in self._fields
        ]
        self._ranges = _named_ranges(frame, self._file.schema_arrow.names, self._file.metadata.num_rows)
        headings += map(Heading, self._ranges)
        super().__init__(origin=path, headings=headings)
        self._cells = cache(self._read)

    def series(self, index: int, rows: tuple[int, int] | None = None) -> RawColumn:
        series = array_series(self.origin, self.title(index), self._cells(index), rows)
        return replace(series, heading=self.headings[index])

    def sample(self, index: int) -> list[str]:
        import pyarrow

        kind = self._fields[index].type if index < len(self._fields) else pyarrow.float64()
        if pyarrow.types.is_floating(kind) or pyarrow.types.is_temporal(kind):
            return []
        cells = self._cells(index)
        return [str(cell) for cell in cells[:: len(cells) // 60 + 1]]

    def _read(self, index: int) -> list[str] | Array:
        import pyarrow
        from pyarrow import types

        if index >= len(self._fields):
            return self._ranges[self.headings[index].name]
        try:
            column = self._file.read([self._fields[index].name], use_threads=False).column(0)
            if storage := getattr(column.type, "storage_type", None):  # A period, once pandas is imported.
                column = column.cast(storage)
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


def _period_units(frame: dict[str, Any]) -> dict[str, float]:
    """The seconds in what each column of pandas periods counts. Months and years have no one length."""
    kinds = {column["field_name"]: column["numpy_type"] for column in frame.get("columns", ())}
    found = {name: re.fullmatch(r"period\[\d*(\w+)(-\w+)?]", kind or "") for name, kind in kinds.items()}
    units = {name: _PERIODS.get(match[1]) or seconds_in(match[1]) for name, match in found.items() if match}
    return {name: seconds for name, seconds in units.items() if seconds}


def _named_ranges(frame: dict[str, Any], taken: list[str], rows: int) -> dict[str, Array]:
    """pandas stores an evenly spaced index as its ends alone. One without a name only numbers the rows."""
    return {
        str(index["name"]): index["start"] + index["step"] * np.arange(float(rows))
        for index in frame.get("index_columns", ())
        if isinstance(index, dict)
        and index["name"] not in (None, *taken)
        and len(range(index["start"], index["stop"], index["step"])) == rows
    }
