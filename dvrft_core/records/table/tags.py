"""A historian's long table, which has a row for each tag, time and value."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from dvrft_core.records.table.cells import Kind, is_stamp, kind_of
from dvrft_core.records.table.columns import DataTable, RawColumn
from dvrft_core.records.table.headings import Heading, fold

_MAX_COLUMNS = 20
_MAX_TAGS = 10_000
# Names in order of preference, without spaces or punctuation.
_TAG_NAMES = (
    r"(tag|var|variable)(name|id|index|path)?|field|entityid|(signal|point|item|node|sensor|channel)(name|id)",
    r"name|signal|point|item|pen|sensor|channel|parameter|metric|series|measurement|topic|key|path|id",
)
_VALUE_NAMES = (
    r"(var|tag|float|double|real|numeric)?val(ue)?|(mess)?wert|valeur|valore?|waarde",
    r"reading|state",
)
_NO_SIGNAL = r".*(quality|status|validity|flags?|units?|uom|comment|description|milli\w*|ms)|index|"


class TagTable(DataTable):
    """The columns of the file, and after them a column for each tag, on the rows that are that tag's."""

    def __init__(self, table: DataTable, value_column: int, tags: list[str]) -> None:
        own = [replace(heading, is_internal=True) for heading in table.headings]
        super().__init__(
            origin=table.origin,
            headings=[*own, *map(Heading, sorted(set(tags) - {""}))],
            warnings=table.warnings,
            sheets=table.sheets,
        )
        self._table = table
        places = {heading.name: index for index, heading in enumerate(self.headings)}
        self.tags = np.array([places.get(tag, -1) for tag in tags])
        counts = np.bincount(self.tags + 1, minlength=len(self.headings) + 1)
        self._rows = np.split(np.argsort(self.tags, kind="stable"), np.cumsum(counts))[1:]
        self._values = cache(lambda rows: _with_quality(table, value_column, rows))

    def series(self, index: int, rows: tuple[int, int] | None = None) -> RawColumn:
        if index < len(self._table.headings):
            return self._table.series(index, rows)
        values = self._values(rows)
        own = self._rows[index] - (rows[0] - 1 if rows else 0)
        own = own[(own >= 0) & (own < len(values.cells))]
        if not own.size:
            raise values.error(0, f"has no row of {self.headings[index].name!r}", "choose other `rows`")
        return replace(values.take(own), title=self.title(index), heading=self.headings[index], rows=own)

    def sample(self, index: int) -> list[str]:
        return self._table.sample(index) if index < len(self._table.headings) else []

    def first_cell(self, index: int) -> str:
        return self._table.first_cell(index) if index < len(self._table.headings) else ""


def by_tag(table: DataTable) -> DataTable:
    """The table with a column for each tag if it is a long one, and else as it is."""
    if not 3 <= len(table.headings) <= _MAX_COLUMNS:
        return table
    names = [re.sub(r"[\W_]", "", heading.parts()[0]) for heading in table.headings]
    samples = [[cell.strip() for cell in table.sample(index)] for index in range(len(names))]
    if not any(samples):
        return table
    rest = [
        index
        for index, (heading, sample) in enumerate(zip(table.headings, samples, strict=True))
        if not (heading.names_time() or any(map(is_stamp, sample)))
        and not (names[index] and re.fullmatch(_NO_SIGNAL, names[index]))
    ]
    varying = [index for index in rest if len(set(samples[index])) != 1]
    words = [i for i in varying if 2 * [*map(kind_of, samples[i])].count(Kind.WORD) > len(samples[i])]
    numbers = [index for index in varying if index not in words and (names[index] or not any(names))]
    if len(rest) == len(names) and len(numbers) == 2:  # Time has no name, and comes before the value.
        numbers = numbers[1:]

    value = numbers[0] if len(numbers) == 1 else _named(_VALUE_NAMES, names, numbers)
    tag = _named(_TAG_NAMES[:1], names, varying)
    if tag is None and words:
        tag = _named(_TAG_NAMES, names, words)
        tag = words[0] if tag is None else tag
        # Without a clear name, the table is long only if its other numbers stay the same for each tag.
        others = zip(samples[tag], *(samples[index] for index in numbers if index != value), strict=False)
        tag = tag if len(set(others)) == len(set(samples[tag])) else None
    if tag is None or value is None or tag == value:
        return table
    cells = table.series(tag).cells
    tags = [cell.strip() for cell in cells] if isinstance(cells, list) else [f"{cell:.15g}" for cell in cells]
    return TagTable(table, value, tags) if 2 <= len(set(tags)) <= min(len(tags) / 4, _MAX_TAGS) else table


def _with_quality(table: DataTable, value_column: int, rows: tuple[int, int] | None) -> RawColumn:
    """The values, each replaced by its status where a column beside them says that it is bad."""
    values = table.series(value_column, rows)
    for index, heading in enumerate(table.headings):
        if re.search("quality|status", fold(heading.name)) and isinstance(values.cells, list):
            states = table.series(index, rows).cells
            bad = {state for state in set(states) if str(state).strip().lower().startswith("bad")}
            cells = [str(s) if s in bad else cell for cell, s in zip(values.cells, states, strict=True)]
            values = replace(values, cells=cells)
    return values


def _named(patterns: tuple[str, ...], names: list[str], among: list[int]) -> int | None:
    return next(
        (index for pattern in patterns for index in among if re.fullmatch(pattern, names[index])), None
    )
