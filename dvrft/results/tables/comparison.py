"""The tables of a comparison."""

from collections.abc import Callable, Sequence
from operator import attrgetter, methodcaller

from dvrft.results.fields import TopologyRuns
from dvrft.results.model import ComparisonData
from dvrft.results.tables.cells import Cell, Table, quantile, yes_or_no
from dvrft.results.tables.ranked import Columns, best_columns, step_measures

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
        *["mismatch", *["h2_on_links"] * _has_limited_links(result), "h2"] * timed,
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
    on_links = ["stable on links", "H2 on links", "method"] * is_limited
    header = ["topology", "run", "stable", "H2", "H∞", "mismatch", *on_links]
    if any(runs.max_sensitivity for runs in result.topologies.values()):
        header += ["Ms", "load IAE", "set-point IAE", *(["load ISE", "set-point ISE"] if is_limited else [])]
    return Table("Runs", header, rows)


def _has_limited_links(result: ComparisonData) -> bool:
    return any(runs.on_links and not runs.linear for runs in result.topologies.values())
