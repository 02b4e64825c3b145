"""Files of arrivals: a column for each link, and a row for each sample with a delay, or empty for a loss."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError, at
from dvrft_core.limits import MAX_DELAY, MAX_RECORD_BYTES
from dvrft_core.loop.measured_links import as_measured
from dvrft_core.records.formats.decoding import to_utf8
from dvrft_core.scenario.topology import Graph, Link, Topology, parse_link

MEDIUM_KEYS = ("delay", "jitter", "loss", "burst", "outage")
"""The link keys for which the arrivals stand."""
_FOR_ALL = ("all", "delay")
_COUNTERS = ("", "t", "time", "timestamp", "sample", "samples", "seq", "step", "index", "k", "n")
"""The names of a first column that only counts the rows."""


def with_arrivals(topology: Topology, folder: Path, graph: Graph) -> Topology:
    files = {file: read_arrivals(folder / file, graph) for file in dict.fromkeys(topology.files.values())}
    arrivals = {}
    for (i, j), file in topology.files.items():
        if (delays := files[file].get((i, j), files[file].get(None))) is None:
            raise InputError(
                f"{folder / file}: has no column {i} -> {j}; add one, cut that link, or give the file only "
                "to the other links under per_link"
            )
        arrivals[i, j] = delays
    return (
        replace(topology, links=as_measured(topology.links, arrivals), arrivals=arrivals)
        if files
        else topology
    )


def read_arrivals(path: Path, graph: Graph) -> dict[Link | None, Array]:
    """By link, with NaN for a loss. Under None is the one column, if any, that names no link."""
    rows = _rows(path)
    with at(path):
        if not rows:
            raise InputError("is empty; give each sample's delay on a line of its own")
        has_header = len(rows[0]) > 1 or not _is_figure(*rows[0])
        header = rows.pop(0) if has_header else ["all"]
        # With several columns, even a row of losses has its separators.
        lines = {
            line: row for line, row in enumerate(rows, 1 + has_header) if row != [""] or len(header) == 1
        }
        if not lines:
            raise InputError("has only a header; add a row for each sample")
        for line, row in lines.items():
            if len(row) != len(header):
                raise InputError(
                    f"line {line}: has {len(row)} cell(s), and the header {len(header)}; give each link a "
                    "cell, empty for a loss"
                )
        has_counter = len(header) > 1 and header[0].lower() in _COUNTERS
        if has_counter:
            _require_no_gap({line: row[0] for line, row in lines.items()})
        columns: dict[Link | None, Array] = {}
        for k, links in _links(header, has_counter, graph):
            delays = np.array([_delay(row[k], line, header[k]) for line, row in lines.items()])
            if any(link in columns for link in links):
                raise InputError(
                    f"line 1: the column {header[k]!r} serves the same link as another; name each as "
                    'in "a -> b"'
                )
            columns |= dict.fromkeys(links, delays)
    return columns


def arrivals_tables(table: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Those of a scenario's tables that name a file of arrivals."""
    for topology in table.get("topologies", {}).values():
        yield from (
            keys for keys in (topology, *topology.get("per_link", {}).values()) if keys.get("arrivals")
        )


def arrivals_text(arrivals: Mapping[Link, Array]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    # A spreadsheet would run a name that starts like a formula.
    writer.writerow(f"'{i} -> {j}" if i[0] in "=+-@'" else f"{i} -> {j}" for i, j in arrivals)
    rows = np.transpose(list(arrivals.values())).tolist()
    writer.writerows(["" if math.isnan(delay) else int(delay) for delay in row] for row in rows)
    return text.getvalue()


def _rows(path: Path) -> list[list[str]]:
    """An empty line is a row too: all that was sent then was lost."""
    try:
        if path.stat().st_size > MAX_RECORD_BYTES:
            raise InputError(f"{path}: is over {MAX_RECORD_BYTES / 1e6:g} MB; keep fewer rows")
        text = to_utf8(str(path), path.read_bytes(), None)[0].decode("utf-8-sig")
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        point = "," if delimiter == "," else "."
        return [[re.sub(r"(?<=\d),(?=\d)", point, cell.strip()) for cell in row] or [""] for row in rows]
    except (OSError, ValueError, csv.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as CSV ({cause}); check the path and the file") from None


def _links(header: list[str], first: int, graph: Graph) -> list[tuple[int, list[Link] | list[None]]]:
    """Of the columns from the `first` on. One that names no link counts only if it is alone or is for all."""
    found: list[tuple[int, list[Link] | list[None]]] = []
    for k, name in list(enumerate(header))[first:]:
        if any(arrow in name for arrow in ("->", "--", "<-")):
            with at("line 1"):
                found.append((k, parse_link(name.removeprefix("'"), graph)))
        elif name.lower() in _FOR_ALL or len(header) == first + 1:
            found.append((k, [None]))
    if not found:
        raise InputError('line 1: no column names a link; write "a -> b", or "all" for every link')
    return found


def _require_no_gap(counts: Mapping[int, str]) -> None:
    """A logger that leaves out what was lost would show a link with no loss."""
    if len(counts) > 2 and all(cell and _is_figure(cell) for cell in counts.values()):
        steps = np.diff([float(cell) for cell in counts.values()])
        for k in np.flatnonzero(steps > 1.75 * np.median(steps))[:1]:
            raise InputError(
                f"line {list(counts)[k + 1]}: the first column jumps, so rows are missing; give every "
                "sample a row, with empty cells for a loss"
            )


def _is_figure(cell: str) -> bool:
    try:
        float(cell or 0)
    except ValueError:
        return False
    return True


def _delay(cell: str, line: int, column: str) -> float:
    """pandas and NumPy write a loss as nan, and a whole number with a point."""
    delay = float(cell or "nan") if _is_figure(cell) else -1.0
    if math.isnan(delay) or (0 <= delay <= MAX_DELAY and delay.is_integer()):
        return delay
    raise InputError(
        f"line {line}, column {column!r}: {cell[:30]!r} is not a delay; write a whole number of samples "
        f"from 0 to {MAX_DELAY:,}, or leave the cell empty for a loss"
    )
