"""From cells to numbers, with either decimal mark."""

import contextlib

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.records.table.cells import (
    NUMERAL,
    OTHER_MARK,
    SPACERS,
    as_numeral,
    first_evident_mark,
    is_missing,
    quoted,
)
from dvrft_core.records.table.columns import RawColumn

_TO_PYTHON = {
    mark: str.maketrans(f"{mark}−dD", ".-ee", other + SPACERS) for mark, other in OTHER_MARK.items()
}
_SWITCH = {"off": 0.0, "false": 0.0, "on": 1.0, "true": 1.0}


def to_numbers(series: RawColumn, decimal: str | None, *, allow_words: bool = False) -> Array:
    """The values of a column, with NaN or infinity where one is missing or, if allowed, is a word."""
    cells = series.cells
    if not isinstance(cells, list):
        return cells
    text = "".join(cells)
    decimal = decimal or series.decimal
    if decimal is None and "," not in text and not series.context.hints_at_comma:
        with contextlib.suppress(ValueError):
            return _plain_numbers(cells, text, ".")
    mark = decimal or _decimal_mark(series, cells, text)
    with contextlib.suppress(ValueError):
        return _plain_numbers(cells, text, mark)
    # Each spelling is read once, in order, so that the first fault is the one reported.
    first_rows = dict(zip(cells[::-1], range(len(cells) - 1, -1, -1), strict=True))
    if {cell.strip().lower() for cell in first_rows} - {""} <= _SWITCH.keys():
        return np.array([_SWITCH.get(cell.strip().lower(), np.nan) for cell in cells])
    values = {cell: _number(series, first_rows[cell], mark, allow_words) for cell in dict.fromkeys(cells)}
    return np.array([values[cell] for cell in cells])


def _plain_numbers(cells: list[str], text: str, mark: str) -> Array:
    if OTHER_MARK[mark] in text or "_" in text:  # Python would read 1_000 as a number.
        raise ValueError("not plain numbers")
    return np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], dtype=float)


def _number(series: RawColumn, row: int, mark: str, allow_words: bool) -> float:
    cell = str(series.cells[row]).strip()
    if NUMERAL[mark].fullmatch(numeral := cell) or NUMERAL[mark].fullmatch(numeral := as_numeral(cell)):
        return float(numeral.translate(_TO_PYTHON[mark]))
    if NUMERAL[OTHER_MARK[mark]].fullmatch(numeral):
        raise series.error(
            row,
            f"holds {quoted(cell)} but the decimal mark is {mark!r}",
            "use one mark, or correct `decimal`",
        )
    if allow_words or is_missing(cell):
        return np.nan
    raise series.error(
        row,
        f"holds {quoted(cell)}, which is not a number",
        'correct it, leave it out with `rows`, or set gaps = "interpolate"',
    )


def _decimal_mark(series: RawColumn, cells: list[str], text: str) -> str:
    """1,234 fits either mark, so the first unambiguous number in the column, or else the file, decides."""
    if not text.isascii():
        cells = list(map(as_numeral, cells))
        text = "".join(cells)
    if "," not in text and "." not in text:
        return "."
    if mark := first_evident_mark(cells):
        return mark
    elsewhere = series.context.evident_mark
    if "," not in text and elsewhere != ",":
        return "."
    if "." not in text and elsewhere == ",":
        return ","
    for row, cell in enumerate(cells):
        if ("," in cell or "." in cell) and NUMERAL["."].fullmatch(as_numeral(cell)):
            raise series.error(
                row,
                f"holds {quoted(cell)}, where the mark may part decimals or thousands",
                'set decimal = "," or decimal = "."',
            )
    return "."
