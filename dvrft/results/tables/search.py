"""The tables of a search."""

from dvrft.results.fields import FrontRow, RankedLink
from dvrft.results.model import SearchData
from dvrft.results.tables.cells import Cell, Table, yes_or_no
from dvrft.results.tables.ranked import Columns, best_columns, figure_columns


def search_tables(result: SearchData, is_brief: bool) -> dict[str, Table]:
    return {"front": _front(result, is_brief), "ranking": _ranking(result, is_brief)}


def _front(result: SearchData, is_brief: bool) -> Table:
    front, is_by_h2 = result.front, result.by == "h2"
    sizes: Columns = {"links": [len(row.links) for row in front]}
    if result.periods:
        sizes["messages"] = [row.messages for row in front]
    if result.budget is not None or any(row.cost not in (None, len(row.links)) for row in front):
        sizes["cost"] = [row.cost for row in front]
    mismatch: Columns = {"H2": [row.h2 for row in front], "relative": [row.relative_h2 for row in front]}
    stable: Columns = {"stable": [yes_or_no(row.stable) for row in front]}
    change: Columns = {"change": [_change(*pair) for pair in zip([None, *front], front, strict=False)]}
    figures = figure_columns(front, result.measure, is_brief)
    shares = (result.worth.share(row) for row in front)
    gain: Columns = {"share of gain": [None if share is None else f"{share:.0%}" for share in shares]}
    if any(row.within_limits is False for row in front):
        gain["within limits"] = [yes_or_no(row.within_limits) for row in front]
    best = best_columns([row.best for row in front])

    columns = sizes | mismatch | stable | change | figures | gain | best
    if is_brief:
        shown = mismatch | figures if is_by_h2 else figures
        columns = (
            sizes | shown | gain | (stable if not all(row.stable for row in front) else {}) | best | change
        )
    title = "The best topology " + ("for its messages per sample" if result.periods else "of each size")
    return Table.of_columns(title, columns)


def _change(before: FrontRow | None, row: FrontRow) -> str:
    links, periods, unused = (before.links, before.periods, before.unused) if before else ([], {}, [])
    change = []
    for link in row.links:
        rate = f" at period {row.periods[link]}" if row.periods else ""
        if link not in links:
            change.append(f"add {link}{rate}{', unused' if link in row.unused else ''}")
        elif row.periods.get(link) != periods.get(link):
            change.append(f"{link}{rate}")
        elif (link in unused) != (link in row.unused):
            change.append(f"{'use' if link in unused else 'leave unused'} {link}")
    return "; ".join(change + [f"drop {link}" for link in links if link not in row.links])


def _ranking(result: SearchData, is_brief: bool) -> Table:
    def cell(link: RankedLink, figure: float | None) -> Cell:
        return "unstable" if figure is None and not link.stable_without else figure

    ranking = result.ranking
    columns: Columns = {"rank": [*range(1, len(ranking) + 1)], "link": [entry.link for entry in ranking]}
    if result.by == "h2" or not is_brief:
        columns["H2 with it alone cut"] = [cell(entry, entry.h2_without) for entry in ranking]
    if result.by != "h2":
        columns[f"{result.measure} with it alone cut"] = [cell(entry, entry.without) for entry in ranking]
    return Table.of_columns("Links, the most needed first", columns)
