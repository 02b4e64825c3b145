"""Workbooks. A worksheet becomes a grid of text, so that it is read just as a CSV file is."""

import io
import zipfile
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

from dvrft_core.errors import InputError
from dvrft_core.records.formats.extras import require
from dvrft_core.records.table.columns import DataTable, listed
from dvrft_core.records.table.grid import CellGrid, grid_of
from dvrft_core.records.table.grid_table import GridTable
from dvrft_core.records.table.headings import fold
from dvrft_core.warning import record_warning

_MAX_ROWS = 1_048_576  # Excel's own limit.
_MAX_CELLS = 20_000_000
_STRICT = b"//purl.oclc.org/ooxml/spreadsheetml/main"  # A namespace in which openpyxl finds no sheet.
# The days from which workbooks count, by the year that they start in.
_DAY_ZERO = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}


# The rows of a worksheet, read when they are asked for.
Rows = Callable[[], Iterable[Sequence[object]]]


def read_xlsx(path: str, data: bytes, sheet: str | None) -> DataTable:
    import openpyxl

    def rows(worksheet: Any) -> Iterable[Sequence[object]]:
        worksheet.reset_dimensions()  # Many writers state them wrongly.
        return worksheet.iter_rows(values_only=True)

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if any(_STRICT in archive.read(part) for part in archive.namelist() if part == "xl/workbook.xml"):
            return read_other_workbook(path, data, sheet, "a Strict Open XML")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    worksheets = [each for each in book.worksheets if sheet is not None or each.sheet_state == "visible"]
    return _read(path, {each.title: partial(rows, each) for each in worksheets}, sheet)


def read_other_workbook(
    path: str, data: bytes, sheet: str | None, kind: str = "an .xls, .xlsb or .ods"
) -> DataTable:
    finding, cure = f"{path}: this is {kind} workbook", "save it as a plain .xlsx or as CSV"
    calamine = require("python_calamine", "spreadsheets", finding, cure)

    def rows(title: str) -> Iterable[Sequence[object]]:
        return book.get_sheet_by_name(title).to_python(skip_empty_area=False)

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except calamine.CalamineError:
        raise InputError(f"{path}: this workbook is damaged or has a password; {cure}.") from None
    shown = calamine.SheetVisibleEnum.Visible
    titles = [each.name for each in book.sheets_metadata if sheet is not None or each.visible == shown]
    return _read(path, {title: partial(rows, title) for title in titles}, sheet)


def _read(path: str, worksheets: dict[str, Rows], sheet: str | None) -> DataTable:
    if sheet is None:
        return _first_table(path, worksheets)
    for title, rows in worksheets.items():
        if fold(title) == fold(sheet):
            origin = f"{path}, sheet {title!r}"
            return GridTable(origin, _grid(origin, rows))
    raise InputError(f"{path}: there is no sheet {sheet!r}; choose among {listed(list(worksheets))}.")


def _first_table(path: str, worksheets: dict[str, Rows]) -> DataTable:
    tables = {}
    for title, rows in worksheets.items():
        origin = f"{path}, sheet {title!r}"
        grid = _grid(origin, rows)
        try:
            tables[title] = GridTable(origin, grid)
        except InputError:
            continue  # A cover, or notes.
    if not tables:
        raise InputError(
            f"{path}: no sheet holds a table of numbers; put each signal in a column of its own, "
            "and save the workbook from Excel if it holds formulas."
        )
    # A cover sheet may well hold a date and a run number.
    longest = max(map(len, tables.values()))
    first, *others = (title for title, table in tables.items() if len(table) >= min(longest, 5))
    table = tables[first]
    if others:
        table.sheets = [first, *others]
        table.naming_hint = f"or set `sheet` to {listed(others)}"
        table.warnings.append(record_warning("other sheets", path=path, sheet=first, others=listed(others)))
    return table


def _grid(origin: str, worksheet: Rows) -> CellGrid:
    too_large = InputError(f"{origin}: the sheet spans over {_MAX_CELLS:,} cells; save the log as CSV.")
    rows, cells = {}, 0
    for number, values in enumerate(worksheet(), start=1):
        cells += len(values)
        if number > _MAX_ROWS or cells > _MAX_CELLS:
            raise too_large
        if values:
            rows[number] = [_text(value) for value in values]
    width = max(map(len, rows.values()), default=0)
    if width * len(rows) > _MAX_CELLS:
        raise too_large
    return grid_of(((number, row + [""] * (width - len(row))) for number, row in rows.items()), "row")


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(int(value))
        case float() if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        case float() if str(value)[-4:-3] == ".":
            return f"{value}0"  # As text, 1.234 might be taken for thousands.
        case date() if (
            value.year in _DAY_ZERO and value.month < 3
        ):  # A time of day that has run past midnight.
            return _text(datetime.fromisoformat(value.isoformat()) - _DAY_ZERO[value.year])
        case datetime() if value.time() == time():
            return value.date().isoformat()
        case timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        case _:
            return str(value).replace("\0", "")
