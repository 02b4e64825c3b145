"""What every kind of file is turned into: columns that can be found by name and read one at a time."""

import difflib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dvrft_core.arrays import Array, Indices
from dvrft_core.errors import InputError, first_few
from dvrft_core.records.table.cells import Context, quoted
from dvrft_core.records.table.headings import Heading, fold
from dvrft_core.warning import record_warning


@dataclass(frozen=True)
class RawColumn:
    """The rows in use of one column, not yet converted, with the means to say where a cell is."""

    origin: str
    title: str
    cells: list[str] | Array
    place: Callable[[int], str]
    heading: Heading = field(default_factory=Heading)
    context: Context = field(default_factory=Context)
    # The decimal mark, where the file states it.
    decimal: str | None = None
    # Lines with too few or too many cells are left empty. This is the complaint about the first.
    damage: str | None = None
    # For a tag of a long table, the rows of the time column that are its own.
    rows: Indices | None = None
    # For a time column of whole seconds, the fractions that the column beside it holds.
    fractions: Array | None = None
    # The seconds and warnings that its stamps have been read as, by the options that they were read with.
    readings: dict[object, tuple[Array, list[str]]] = field(default_factory=dict, init=False)

    def take(self, rows: Indices) -> "RawColumn":
        cells = (
            [self.cells[row] for row in rows.tolist()] if isinstance(self.cells, list) else self.cells[rows]
        )
        return replace(self, cells=cells, place=lambda row: self.place(int(rows[row])))

    def warning(self, row: int, wording: str, **facts: object) -> str:
        return record_warning(wording, cell=self._cell(row), **facts)

    def error(self, row: int, finding: str, cure: str) -> InputError:
        return InputError(f"{self._cell(row)} {finding}", f"{cure}.")

    def _cell(self, row: int) -> str:
        return f"{self.origin}, {self.place(row)}: {self.title}"


@dataclass(kw_only=True)
class DataTable(ABC):
    origin: str
    headings: Sequence[Heading]
    # Seconds between rows, where the file states it.
    step: float | None = None
    # Doubts about how the file was understood, as whole sentences.
    warnings: list[str] = field(default_factory=list)
    # A further cure to offer when a name is not found.
    naming_hint: str = ""
    # The worksheets or variables that `sheet` could choose among, if there are several.
    sheets: Sequence[str] = ()
    # Variables can also be read together, unlike worksheets.
    spans_sheets: bool = False
    # In a long table, the column of the tag that each row belongs to.
    tags: Indices | None = None
    # The clocks that its time columns have been read as, by the options that they were read with.
    clocks: dict[object, Any] = field(default_factory=dict, init=False)

    @abstractmethod
    def series(self, index: int, rows: tuple[int, int] | None = None) -> RawColumn:
        """A column by its index from 0, cut to `rows`."""

    def signal(self, index: int, rows: tuple[int, int] | None, decimal: str | None) -> RawColumn:
        """As `series`, for a reader that wants only numbers, and so may be given them at once."""
        return self.series(index, rows)

    def first_cell(self, index: int) -> str:
        """The first cell of a column, if it is text."""
        return next(iter(self.sample(index)), "")

    def sample(self, index: int) -> list[str]:
        """A few cells from all over a column, if it is text."""
        return []

    def holes(self, rows: tuple[int, int] | None) -> list[str]:
        """Warnings on places where samples may be missing, which only time stamps could settle."""
        return []

    def title(self, index: int) -> str:
        name = self.headings[index].name
        return f"column {quoted(name) if name else index + 1}"

    def has(self, name: str) -> bool:
        return any(self._matches(name))

    def find(self, column: str | int) -> int:
        """The index of a column that is given by name, or by its number from 1."""
        if not isinstance(column, str):
            if not 1 <= column <= len(self.headings):
                raise InputError(
                    f"{self.origin}: there is no column {column}; "
                    f"give a number from 1 to {len(self.headings)}."
                )
            return column - 1
        found = next(filter(None, self._matches(column)), None)
        if found is None:
            raise InputError(f"{self.origin}: there is no column {quoted(column)}; {self._suggest(column)}")
        if len(found) > 1:
            candidates = " and ".join(f"{i + 1} ({quoted(self.headings[i].name)})" for i in found[:3])
            raise InputError(
                f"{self.origin}: the name {quoted(column)} fits columns {candidates}; "
                "give the full name or the number of the one you mean."
            )
        return found[0]

    @cached_property
    def named_as_time(self) -> list[int]:
        return [index for index, heading in enumerate(self.headings) if heading.names_time()]

    def _matches(self, name: str) -> Iterator[list[int]]:
        """The columns that fit a name, from the strictest sense to the loosest."""
        tight = _tight(name)
        for key, columns in zip((name.strip(), tight, tight), self._by_name, strict=True):
            yield columns.get(key, [])

    @cached_property
    def _by_name(self) -> list[dict[str, list[int]]]:
        """In each sense. A network's log has thousands of columns, and every one is looked up."""
        senses: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
        for index, heading in enumerate(self.headings):
            if heading.name:
                for columns, keys in zip(senses, _spellings(heading), strict=True):
                    for key in keys:
                        columns[key].append(index)
        return senses

    def _suggest(self, name: str) -> str:
        names = [heading.name for heading in self.headings if heading.name]
        hint = f" ({self.naming_hint})" if self.naming_hint else ""
        if not names:
            return f"no header was found{hint}, so give a number from 1 to {len(self.headings)}."
        spellings = {
            spelling: heading.name
            for heading in self.headings
            for spelling in (heading.parts()[0], fold(heading.name))
        }
        if close := difflib.get_close_matches(fold(name), spellings, n=1):
            return f"did you mean {quoted(spellings[close[0]])}{hint}?"
        return f"choose among {listed(names)}{hint}."


def row_range(origin: str, length: int, rows: tuple[int, int] | None) -> range:
    """Indices from 0 of the data rows in use."""
    first, last = rows or (1, length)
    if last > length:
        raise InputError(
            f"{origin}: `rows` ends at {last} but there are {length} rows of data; end it by {length}."
        )
    return range(first - 1, last)


def array_series(
    origin: str, title: str, values: list[str] | Array, rows: tuple[int, int] | None
) -> RawColumn:
    used = row_range(origin, len(values), rows)
    return RawColumn(origin, title, values[used.start : used.stop], lambda row: f"row {used.start + row + 1}")


def listed(names: Sequence[str | int]) -> str:
    return first_few([quoted(name) if isinstance(name, str) else f"column {name}" for name in names], 12)


def _tight(name: str) -> str:
    return fold(name).replace(" ", "").replace("[", "(").replace("]", ")")


def _spellings(heading: Heading) -> tuple[set[str], set[str], set[str]]:
    """As it is written; as the eye reads it or an alias; and without its unit, or with that in brackets."""
    stem, unit = heading.parts()
    as_read = set(map(_tight, (heading.name, *heading.aliases)))
    return {heading.name}, as_read, {_tight(stem), _tight(f"{stem}({unit})")}
