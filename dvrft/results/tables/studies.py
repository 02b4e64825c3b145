"""The tables of a comparison, a search or a set of margins."""

from collections.abc import Callable, Sequence
from operator import attrgetter, methodcaller

from dvrft.results.cells import Cell, Table, quantile, yes_or_no
from dvrft.results.fields import BestGains, FrontRow, Limits, RankedLink, TopologyRuns
from dvrft.results.model import ComparisonData, MarginsData, SearchData
from dvrft_core.analysis.measure import Measure

Columns = dict[str, list[Cell]]


def step_measures(ranking: Measure, is_brief: bool) -> list[Measure]:
    """The one that ranks comes first. In brief, the IAE gives way to the ISE, and to a ranking by H2."""
    norms = {ranking.is_squared} if is_brief else {ranking.is_squared, False}
    others = [Measure(by, squared) for squared in sorted(norms, reverse=True) for by in ("load", "setpoint")]
    return list(dict.fromkeys([ranking, *others])) if ranking.steps else [] if is_brief else others


def figure_columns(loops: Sequence[object], ranking: Measure, is_brief: bool) -> Columns:
    columns: Columns = {str(own): list(map(own.of, loops)) for own in step_measures(ranking, is_brief)}
    return columns | {"Ms": [getattr(loop, "max_sensitivity", None) for loop in loops]}


def best_columns(best: Sequence[BestGains | None]) -> Columns:
    if not (aim := next((own.aim for own in best if own), None)):
        return {}
    return {f"model-based best {Measure(aim)}": [Measure(aim).of(own) for own in best]}


_LABELS = {"h2": "H2", "hinf": "H∞", "mismatch": "mismatch", "h2_on_links": "H2 on links"}


def comparison_tables(result: ComparisonData, is_brief: bool) -> dict[str, Table]:
    return {"summary": _summary(result, is_brief), "traffic": _traffic(result), "runs": _runs(result)}


def _summary(result: ComparisonData, is_brief: bool) -> Table:
    """The quartiles are of the measure that ranks the topologies."""
    topologies, timed = list(result.topologies.values()), result.by_response

    def column(of: Callable[[TopologyRuns], Sequence[float | None]], share: float = 0.5) -> list[Cell]:
        return [quantile(of(runs), share) for runs in topologies]

    median = "" if is_brief and result.runs == 1 else "median "
    main = _LABELS[result.ranked_by] if result.by == "h2" else str(result.measure)
    columns: Columns = {
        "topology": [*result.topologies],
        "directed links": [len(t.links) for t in topologies],
    }
    columns[f"{median}{main}"] = column(result.scores)
    if median:
        columns |= {
            "lower quartile": column(result.scores, 0.25),
            "upper quartile": column(result.scores, 0.75),
        }
    mismatches = [
        result.ranked_by,
        *(["mismatch", *(["h2_on_links"] if _has_limited_links(result) else []), "h2"] if timed else []),
        "hinf",
    ]
    for name in mismatches if result.by == "h2" or not is_brief else ():
        columns[f"{median}{_LABELS[name]}"] = column(attrgetter(name))
    unstable: Columns = {"unstable or diverged" if timed else "unstable": [_unstable(t) for t in topologies]}
    figures: Columns = {}
    if any(runs.max_sensitivity for runs in topologies):
        for own in step_measures(result.measure, is_brief):
            figures[f"{median}{own}"] = column(methodcaller("figures", own))
        figures[f"{median}Ms"] = column(attrgetter("max_sensitivity"))
    figures |= best_columns([runs.best for runs in topologies])
    # Scripts may read summary.csv by position, so there the later columns come last.
    columns |= {**figures, **unstable} if is_brief else {**unstable, **figures}
    return Table.of_columns("Topologies", columns)


def _unstable(runs: TopologyRuns) -> str:
    is_known = None not in runs.stable_on_ideal_links or None not in runs.stability
    return f"{runs.unstable_runs / len(runs.stable):.0%}" if is_known else "not known"


def _traffic(result: ComparisonData) -> Table:
    header = ["topology", "tuning messages", "tuning bytes", "loop messages", "loop bytes", "lost"]
    rows: list[list[Cell]] = [
        [name, t.tuning.messages, t.tuning.bytes, t.operation.messages, t.operation.bytes, t.operation.lost]
        for name, t in result.topologies.items()
    ]
    return Table("Traffic in one run", header, rows)


def _runs(result: ComparisonData) -> Table:
    is_limited = _has_limited_links(result)
    rows: list[list[Cell]] = []
    for name, runs in result.topologies.items():
        for k in range(result.runs):
            mismatch = runs.mismatch[k] if runs.mismatch else None
            rows.append([name, k + 1, yes_or_no(runs.stable[k]), runs.h2[k], runs.hinf[k], mismatch])
            if is_limited:
                rows[-1] += [yes_or_no(runs.on_links[k].stable), runs.on_links[k].h2, runs.on_links[k].method]
            if runs.max_sensitivity:
                rows[-1] += [runs.max_sensitivity[k], runs.load_iae[k], runs.setpoint_iae[k]]
                rows[-1] += [runs.on_links[k].load_ise, runs.on_links[k].setpoint_ise] if is_limited else []
    on_links = ["stable on links", "H2 on links", "method"] if is_limited else []
    header = ["topology", "run", "stable", "H2", "H∞", "mismatch", *on_links]
    if any(runs.max_sensitivity for runs in result.topologies.values()):
        header += ["Ms", "load IAE", "set-point IAE", *(["load ISE", "set-point ISE"] if is_limited else [])]
    return Table("Runs", header, rows)


def _has_limited_links(result: ComparisonData) -> bool:
    return any(runs.on_links and not runs.linear for runs in result.topologies.values())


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
    gain: Columns = {"share of improvement": [None if share is None else f"{share:.0%}" for share in shares]}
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


def margins_tables(result: MarginsData) -> dict[str, Table]:
    return {"margins": _link_margins(result), "nodes": _silent_nodes(result)}


def _link_margins(result: MarginsData) -> Table:
    def shown(limits: Limits) -> list[Cell]:
        return [
            f"> {getattr(result.range, key)}" if (value := getattr(limits, key)) is None else value
            for key in ("delay", "loss", "period")
        ]

    rows: list[list[Cell]] = [
        [link.sender, link.receiver, *shown(link), _outcome(link.stable_without, link.h2_without)]
        for link in result.links
    ]
    if result.together:
        silent = _outcome(result.together.stable_without, result.together.h2_without)
        rows.insert(0, ["all", "together", *shown(result.together), silent])
    header = ["from", "to", "extra delay", "loss", "period", "H2 if silent"]
    return Table("How bad each link may get, the weakest first", header, rows)


def _silent_nodes(result: MarginsData) -> Table:
    rows: list[list[Cell]] = [
        [n.node, _outcome(n.stable_without, n.h2_without), _outcome(n.stable_stopped, n.h2_stopped)]
        for n in result.nodes
    ]
    header = ["node", "H2 if it sends nothing", "H2 if it stops"]
    return Table("If one node falls silent, the worst first", header, rows)


def _outcome(stable: bool | None, h2: float | None) -> Cell:
    return h2 if stable else "not known" if stable is None else "unstable"
