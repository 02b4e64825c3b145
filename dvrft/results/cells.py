"""A table of plain values, and how a figure is rounded for the reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    """Gains may be copied without their verdict, so a table of them has a `mark`, empty if all is well."""

    title: str
    header: list[str]
    rows: list[list[Cell]]
    mark: str | None = None

    @staticmethod
    def of_columns(title: str, columns: Mapping[str, Sequence[Cell]]) -> "Table":
        return Table(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def format_cell(cell: Cell) -> str:
    if cell is None:
        return "–"
    if isinstance(cell, float):
        return rounded(cell, 4)
    return f"{cell:,}" if isinstance(cell, int) else cell


def quantile(values: Sequence[float | None], share: float) -> float | None:
    """A run with no value counts as worse than any other, so failures cannot flatter a median."""
    if not values:
        return None
    worst = np.finfo(float).max
    ordered = [worst if value is None else value for value in values]
    return (
        None if np.quantile(ordered, share, method="higher") == worst else float(np.quantile(ordered, share))
    )


def yes_or_no(answer: bool | None) -> str:
    return {True: "yes", False: "no", None: "not known"}[answer]


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, and without an exponent where thousands read better."""
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if 1000 <= abs(float(text)) < 1e7 else text
