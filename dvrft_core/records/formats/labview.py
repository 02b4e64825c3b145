"""LabVIEW measurement files (.lvm): segments of delimited data, between headers of tagged lines."""

import re
from dataclasses import replace

import numpy as np

from dvrft_core.records.table.grid import CellGrid
from dvrft_core.records.table.grid_table import GridTable

SIGNATURE = b"LabVIEW Measurement"
_DATA_LINE = re.compile(r"[\s,]*([-+]?(\d|\.\d|Inf\b)|NaN\b)")


def read_labview(path: str, lines: CellGrid) -> GridTable:
    grid = replace(lines, delimiter="," if re.search(rb"\nSeparator.Comma", lines.text[:1000]) else "\t")
    kept = np.array([_DATA_LINE.match(grid.line(index)) is not None for index in range(len(grid))])
    # The first cell of a header line is its tag. Every segment may repeat the header.
    tagged = {grid.cells(index)[0]: index for index in np.flatnonzero(~kept).tolist()[::-1]}
    if "X_Value" in tagged:
        kept[tagged["X_Value"]] = True
    tags = {tag: [*grid.cells(index), ""][1].strip() for tag, index in tagged.items()}

    # The last column holds comments, and most lines have no cell for it.
    names, ends = grid.cells(tagged.get("X_Value", 0)), grid.ends.copy()
    if "Comment" in names:
        width = names.index("Comment")
        for index in np.flatnonzero(kept & (grid.widths > width)).tolist():
            ends[index] = grid.starts[index] + len(grid.delimiter.join(grid.cells(index)[:width]).encode())
    table = GridTable(
        path, CellGrid(grid.text, grid.starts[kept], ends[kept], grid.numbers[kept], grid.delimiter)
    )
    table.skips_lines = True
    if tags.get("Decimal_Separator") in (".", ","):
        table.decimal = tags["Decimal_Separator"]
    if tags.get("X_Columns") == "No":
        table.headings = [replace(table.headings[0], name="", is_internal=True), *table.headings[1:]]
        step = re.fullmatch(r"\d+\.?\d*(E[-+]?\d\d?)?", tags.get("Delta_X", "").replace(",", "."))
        table.step = (float(step[0]) or None) if step else None
    return table
