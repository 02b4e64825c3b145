"""Lines of `name:value` or `name=value` pairs, as from a serial port, and JSON lines of numbers."""

import re
from collections import Counter
from collections.abc import Iterator

from dvrft_core.records.table.cells import Kind, kind_of
from dvrft_core.records.table.grid import CellGrid, grid_of
from dvrft_core.records.table.headings import seconds_in

_CLOCK = r"(?:\d[\d./-]{5,9}[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+)?Z?"
# The stamp that a serial monitor puts before each line, as in "12:00:01.250 -> ".
_MONITOR_STAMP = re.compile(rf"\s*\[?({_CLOCK})\]?\s*(?:->|>|:|,|;)?")
_MONITOR_COLUMN = "Timestamp"
# A unit may follow a number. After a space, only a common one is told from the start of the next name.
_UNIT = r"(?:[%°*º]\w?|[^\W\d_]{1,4}| (?:[%°*º]\w?|deg ?[CF]?|[CFK]|m?[VAWsm]|cm|rpm|RPM|bar|k?Pa|Hz))"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(
    r"""(?<!\w)(?P<name>[^\W\d](?:[\w.()\[\]/%°-]| (?! )){0,40}?)["']? ?[:=][ \t]*["']?"""
    rf"(?:(?P<clock>{_CLOCK})|(?P<number>{_NUMBER})(?:(?P<unit>{_UNIT})(?!\w| ?[:=]))?"
    r"|(?P<word>[^\W\d]+)(?!\w| ?[:=]))"
)
# A name on fewer rows than this share comes from a banner or a garbled line.
_RARE = 0.05


def is_labelled(lines: CellGrid) -> bool:
    """Whether most lines have a labelled number, and no number stands without a label."""
    sample = lines.sample()
    return 2 * sum(_is_labelled(lines.line(index)[:2000]) for index in sample) > len(sample)


def read_labelled(lines: CellGrid) -> CellGrid:
    """A grid with a column for each name."""
    rows = list(_rows(lines))
    counts = Counter(name for _, row in rows for name in row)
    names = [name for name, count in counts.items() if count > _RARE * len(rows)]
    # A device that is reset or plugged in cuts the first and the last row short.
    whole = [k for k, (_, row) in enumerate(rows) if all(name in row for name in names)]
    if 2 * len(whole) > len(rows):
        rows = rows[whole[0] : whole[-1] + 1]
    return grid_of([(0, names), *((number, [row.get(name, "") for name in names]) for number, row in rows)])


def _is_labelled(line: str) -> bool:
    if (":" not in line and "=" not in line) or not any(pair["number"] for pair in _PAIR.finditer(line)):
        return False
    rest = _PAIR.sub(" ", line[stamp.end() :] if (stamp := _MONITOR_STAMP.match(line)) else line)
    return not any(kind_of(cell) is Kind.VALUE for cell in re.split(r"[\s,;|]+", rest))


def _name(label: str, unit: str) -> str:
    """Only a unit of time is kept, since no other changes what a number means here."""
    return f"{label.strip()} ({unit.strip()})" if unit and seconds_in(unit) else label.strip()


def _rows(lines: CellGrid) -> Iterator[tuple[int, dict[str, str]]]:
    """Numbered rows. A row goes on over the lines below it until one of its names comes again."""
    first = 0
    row: dict[str, str] = {}
    for index, number in enumerate(lines.numbers.tolist()):
        line = lines.line(index)
        stamp = _MONITOR_STAMP.match(line)
        found = _PAIR.findall(line, stamp.end() if stamp else 0)
        pairs = {_name(name, unit): clock or value or word for name, clock, value, unit, word in found}
        if not pairs.keys().isdisjoint(row):
            yield first, row
            row = {}
        if pairs and not row:
            first, row = number, {_MONITOR_COLUMN: stamp[1]} if stamp else {}
        row |= pairs
    yield first, row
