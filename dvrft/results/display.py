"""A result in a terminal or a notebook: its main tables, kept short, and then its verdict."""

import io
from html import escape

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table as RichTable
from rich.text import Text

from dvrft.results.answers import against_present
from dvrft.results.cells import Cell, Table, format_cell
from dvrft.results.fields import Gains, assessment_of
from dvrft.results.model import Outcome, RankedOutcome, RunData, SearchData
from dvrft.results.tables import tables
from dvrft.results.tables.design import design_tables
from dvrft.results.tables.performance import quality_table, safety_table
from dvrft.results.tables.run import clock_tables
from dvrft.results.tables.settings import FORM, is_pid, marked, settings_table, summing_table
from dvrft.results.words import headline, loop_title

_MOST_ROWS, _LONGEST_NAME = 30, 16
_NOTABLE_SHARE = 0.02
"""Of Ti. With a shorter sample, how a controller sums its integral changes Kp by under this share."""


def show(result: Outcome, console: Console, is_verbose: bool = True) -> None:
    """Unless it `is_verbose`, a run shows only what to type in and its key figures."""
    if isinstance(result, RunData) and result.closed_loop:
        tone, title = loop_title(assessment_of(result.closed_loop))
        if tone != "good":
            console.print(
                Text(f"{title}. Read the verdict below before you use these gains.\n", style="bold")
            )
    for table in _main_tables(result, is_verbose):
        drawn = RichTable(title=Text(table.title), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
        drawn.min_width = min(len(table.title), console.width)
        for heading, cells in zip(table.header, zip(*table.rows, strict=True), strict=True):
            if len(table.header) > 5:
                heading = "\n".join(heading.rsplit(" ", 1))
            is_text = all(isinstance(cell, str) for cell in cells)
            is_name = not drawn.columns and all(len(format_cell(cell)) <= _LONGEST_NAME for cell in cells)
            justify: JustifyMethod = "left" if is_text else "right"
            drawn.add_column(Text(heading), justify=justify, overflow="fold", no_wrap=is_name)
        for row in table.rows:
            drawn.add_row(*(Text(format_cell(cell)) for cell in row))
        console.print(drawn)
    console.print(Text(headline(result), style="bold"), soft_wrap=True)
    for remark in _remarks(result, is_verbose):
        console.print(Text(remark), soft_wrap=True)
    if isinstance(result, SearchData) and result.block:
        console.print(Text(f"\n{result.block}"), soft_wrap=True)


def as_text(result: Outcome) -> str:
    text = io.StringIO()
    show(result, Console(file=text, width=110, force_jupyter=False, color_system=None))
    lines = [line.rstrip() for line in text.getvalue().splitlines()]
    return "\n".join(lines + [f"warning: {warning}" for warning in result.warnings])


def as_html(result: Outcome) -> str:
    parts = [f"<p><strong>{escape(headline(result))}</strong></p>"]
    parts += [f"<p>{escape(remark)}</p>" for remark in _remarks(result)]
    for table in _main_tables(result):
        head = "".join(f"<th>{escape(heading)}</th>" for heading in table.header)
        rows = ("".join(f"<td>{escape(format_cell(cell))}</td>" for cell in row) for row in table.rows)
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        parts.append(f"<table><caption>{escape(table.title)}</caption><tr>{head}</tr>{body}</table>")
    if isinstance(result, SearchData):
        parts.append(f"<pre>{escape(result.block)}</pre>")
    return "".join(parts + [f"<p>Warning: {escape(warning)}</p>" for warning in result.warnings])


def _main_tables(result: Outcome, is_verbose: bool = True) -> list[Table]:
    if isinstance(result, RunData):
        chosen = _every_table(result) if is_verbose else _to_type_in(result)
        chosen += [_figures(result), *clock_tables(result).values()]
    else:
        chosen = list(tables(result, is_brief=True).values())[:2]
        chosen += [] if isinstance(result, RankedOutcome) else design_tables(result.design)
    return [_shortened(table) for table in chosen if table.rows]


def _every_table(result: RunData) -> list[Table]:
    chosen = [_gains_by_node(result), *_choices(result), *design_tables(result.design)]
    summing = [_without_empty_columns(summing_table(result))] if _summing_matters(result) else []
    return [*chosen, _settings(result), *summing]


def _to_type_in(result: RunData) -> list[Table]:
    """A row for each node. A term with several gains of its own kind has no such form, so all are listed."""
    table, count = settings_table(result), len(result.nodes)
    heard: dict[Cell, list[str]] = {name: [] for name in result.nodes}
    for node, signal, *numbers, _, _, note in table.rows[count:]:
        named = (
            f"{name} {format_cell(x)}"
            for name, x in zip(("Kc", "Ti", "Td", "Tf"), numbers, strict=True)
            if x is not None
        )
        heard[node].append(f"{signal}: {note or ', '.join(named)}")
    header, rows = ["node", *table.header[2:]], [[node, *rest] for node, _, *rest in table.rows[:count]]
    links: list[list[Cell]] = [[node, "\n".join(terms)] for node, terms in heard.items() if terms]
    # Beside a filter there is no room for the links, and a number would be broken across lines.
    if not any(node.setpoint_filter for node in result.nodes.values()):
        header, rows = [*header, "from neighbours"], [[*row, "\n".join(heard[row[0]])] for row in rows]
        links = []
    terms = (gains for node in result.nodes.values() for gains in node.terms().values())
    is_listed = any(len(gains.names) > 1 and not is_pid(gains) for gains in terms)
    title = f"Gains as {FORM} ({result.name}, {result.topology})"
    return [
        *([_gains_by_node(result)] if is_listed else []),
        _without_empty_columns(marked(title, header, rows, result)),
        Table("Add to each node's u", ["node", "from neighbours"], links),
    ]


def _remarks(result: Outcome, is_verbose: bool = True) -> list[str]:
    remarks = [against_present(result)] if isinstance(result, RunData) and result.present else []
    if isinstance(result, RunData) and not is_verbose:
        if _summing_matters(result):
            remarks.append(
                f"The gains are for a sample time of {result.sample_time:g} s and a forward Euler integral. "
                "For backward Euler, as in Arduino's PID, take those of --verbose."
            )
        return [
            *remarks,
            "--verbose adds the standard errors, what was chosen, and other forms of the gains.",
        ]
    if result.design and isinstance(result, RankedOutcome):
        remarks.append("The settings chosen for each topology are in its design.block.")
    elif result.design:
        remarks.append("The chosen settings, as a block to paste, are in the report and in design.block.")
    return remarks


def _settings(result: RunData) -> Table:
    """Without empty columns, and without the neighbours' terms that Kp alone describes."""
    table = settings_table(result)
    own, heard = table.rows[: len(result.nodes)], table.rows[len(result.nodes) :]
    dynamic = [row for row in heard if row[3] or row[4]]
    rows = [row for row in own if row[2] is not None] + dynamic
    if result.design:  # Its set-point filter stands in the block of chosen settings.
        column = table.header.index("set-point filter")
        rows = [[*row[:column], "", *row[column + 1 :]] for row in rows]
    title = table.title + ("; add the neighbours' gains above" if len(dynamic) < len(heard) else "")
    return _without_empty_columns(Table(title, table.header, rows))


def _summing_matters(result: RunData) -> bool:
    """Whether the other way of summing would change some node's Kp by much."""
    forms = (node.C.standard for node in result.nodes.values())
    return any(form and form.Ti and result.sample_time > _NOTABLE_SHARE * abs(form.Ti) for form in forms)


def _without_empty_columns(table: Table) -> Table:
    used = [k for k in range(len(table.header)) if any(row[k] not in (None, "") for row in table.rows)]
    return Table(table.title, [table.header[k] for k in used], [[row[k] for k in used] for row in table.rows])


def _figures(result: RunData) -> Table:
    safety, quality = safety_table(result), quality_table(result)
    has_ranges = bool(result.closed_loop and result.closed_loop.ranges)
    title = "The linear loop" + (" (range over the models)" if has_ranges else "")
    return Table(title, safety.header, safety.rows + quality.rows)


def _gains_by_node(result: RunData) -> Table:
    rows: list[list[Cell]] = []
    for name, node in result.nodes.items():
        own, *heard = node.terms().items()
        from_neighbours = "\n".join(f"{term} {_listed(gains, ', ')}" for term, gains in heard if gains.names)
        rows.append(
            [name, _listed(own[1], "\n" if heard[1:] else ", "), from_neighbours, node.relative_residual]
        )
    return marked(
        f"Gains ± standard errors ({result.name}, {result.topology})",
        ["node", "C", "from neighbours", "residual"],
        rows,
        result,
    )


def _choices(result: RunData) -> list[Table]:
    groups: dict[tuple[str, str, str], list[str]] = {}
    for name, node in result.nodes.items():
        if node.reason != "as asked":
            groups.setdefault((node.method, node.prefilter, node.reason), []).append(name)
    rows: list[list[Cell]] = [
        [", ".join(names) if len(names) < 7 else f"{len(names)} nodes", *choice]
        for choice, names in groups.items()
    ]
    return [Table("Chosen automatically", ["nodes", "method", "prefilter", "why"], rows)]


def _listed(gains: Gains, separator: str) -> str:
    entries = zip(gains.names, gains.rho, gains.std, strict=True)
    return separator.join(f"{name} {rho:.4g} ± {std:.2g}" for name, rho, std in entries)


def _shortened(table: Table) -> Table:
    if len(table.rows) <= _MOST_ROWS:
        return table
    shown = _MOST_ROWS // 2
    return Table(
        f"{table.title}: the first {shown} of {len(table.rows):,} rows", table.header, table.rows[:shown]
    )
