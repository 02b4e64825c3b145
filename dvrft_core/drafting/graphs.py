"""Graphs from a short description: a named shape, or a list of edges."""

import os
import re
from itertools import pairwise
from pathlib import Path

from dvrft_core.errors import InputError, at
from dvrft_core.limits import MAX_NODES
from dvrft_core.scenario.reading import read_text

_FORMS = "grid:4x4, line:5, ring:6, star:5, edges such as a-b,b-c, or a file with an edge on each line"
_END = r"(from|to|source|target|src|dst)"
_HEADER = re.compile(rf"\W*{_END}\W+{_END}\b", re.IGNORECASE)


def graph_of(shape: str) -> dict[str, list[str]]:
    """Each node's neighbours. A named shape numbers its nodes from 1, and a star's hub is node 1."""
    if os.path.isfile(shape):  # noqa: PTH113 - unlike Path's, it does not raise on a long list of edges
        with at(shape):
            return _graph([], _listed_edges(read_text(Path(shape))))
    if named := re.fullmatch(r"(grid|line|ring|star):([0-9]{1,9})(?:x([0-9]{1,9}))?", shape):
        return _named(named[1], int(named[2]), int(named[3] or (named[2] if named[1] == "grid" else 1)))
    return _graph([], [_edge(text, "--graph") for text in shape.removeprefix("edges:").split(",")])


def _listed_edges(text: str) -> list[tuple[str, str]]:
    """A header such as from,to is not an edge, and nor are the titles above it."""
    lines = list(enumerate((line.partition("#")[0] for line in text.splitlines()), 1))
    header = next((k for k, line in lines if _HEADER.match(line)), 0)
    return [_edge(line, f"line {k}") for k, line in lines[header:] if line.strip(" \t,;")]


def _named(kind: str, rows: int, columns: int) -> dict[str, list[str]]:
    count = rows * columns
    if not 1 <= count <= MAX_NODES or (kind != "grid" and columns != 1):
        raise InputError(f"--graph: a {kind} needs 1 to {MAX_NODES:,} nodes; write {_FORMS}")
    names = [str(k) for k in range(1, count + 1)]
    if kind == "grid":
        lines = [names[k : k + columns] for k in range(0, count, columns)] + [
            names[k::columns] for k in range(columns)
        ]
    elif kind == "star":
        lines = [[names[0], leaf] for leaf in names[1:]]
    else:
        lines = [names + names[:1] * (kind == "ring" and count > 2)]
    return _graph(names, [edge for line in lines for edge in pairwise(line)])


def _edge(text: str, place: str) -> tuple[str, str]:
    for separator in (r"--|->", r"[,;\t]", r"\s-\s", r"\s+", r"-"):
        ends = [end.strip().strip('"') for end in re.split(separator, text.strip(" \t,;"))]
        if len(ends) == 2 and all(ends) and ends[0] != ends[1]:
            return ends[0], ends[1]
    raise InputError(f"{place}: {text.strip()[:60]!r} is not an edge between two nodes; write {_FORMS}")


def _graph(names: list[str], edges: list[tuple[str, str]]) -> dict[str, list[str]]:
    graph: dict[str, dict[str, None]] = {name: {} for name in names}
    for i, j in edges:
        graph.setdefault(i, {})[j] = graph.setdefault(j, {})[i] = None
    if not graph:
        raise InputError("has no edges; write one on each line, such as a,b")
    return {name: list(neighbours) for name, neighbours in graph.items()}
