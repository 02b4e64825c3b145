"""The tables of one run."""

from dvrft.results.cells import Cell, Table
from dvrft.results.model import RunData
from dvrft.results.tables.performance import performance_table, performances, propagation_table
from dvrft.results.tables.settings import marked, settings_table, summing_table
from dvrft_core.scenario.topology import impairment


def run_tables(result: RunData) -> dict[str, Table]:
    others = {"performance": performance_table(result)} if performances(result) else {}
    if (propagation := propagation_table(result)).rows:
        others["propagation"] = propagation
    if (summing := summing_table(result)).rows:
        others["summing"] = summing
    others |= {name: table for name, table in clock_tables(result).items() if table.rows}
    tuned = {"gains": _gains(result), "fits": _fits(result), "links": _links(result)}
    return {**tuned, "settings": settings_table(result), **others}


def clock_tables(result: RunData) -> dict[str, Table]:
    """Of the links that were measured, in this run or in a file, and of the nodes that overran."""
    links: list[list[Cell]] = []
    for link in (link for link in result.links if link.measured is not None or link.arrivals):
        own = impairment(link.impairments if link.measured is None else link.measured)
        jitter = ", ".join(f"{share:.3g}" for share in own.jitter) or None
        links.append([f"{link.sender} -> {link.receiver}", own.delay, jitter, own.loss, own.burst])
    timing = result.closed_loop.timing if result.closed_loop else None
    overruns: list[list[Cell]] = (
        [[name, count, f"{count / timing.samples:.1%}"] for name, count in timing.overruns.items() if count]
        if timing
        else []
    )
    return {
        "measured": Table(
            "Links as measured, in samples", ["link", "delay", "jitter", "loss", "burst"], links
        ),
        "overruns": Table("Inputs that were late, and held", ["node", "overruns", "share"], overruns),
    }


def _gains(result: RunData) -> Table:
    rows: list[list[Cell]] = [
        [name, term, *gain]
        for name, node in result.nodes.items()
        for term, gains in node.terms().items()
        for gain in zip(gains.names, gains.rho, gains.std, strict=True)
    ]
    return marked("Gains", ["node", "term", "gain", "value", "standard error"], rows, result)


def _fits(result: RunData) -> Table:
    header = [
        "node",
        "method",
        "prefilter",
        "offset",
        "samples",
        "rank",
        "condition",
        "cost",
        "residual",
        "why",
    ]
    rows: list[list[Cell]] = [
        [
            name,
            n.method,
            n.prefilter,
            n.offset,
            n.samples,
            n.rank,
            n.condition,
            n.cost,
            n.relative_residual,
            n.reason,
        ]
        for name, n in result.nodes.items()
    ]
    return Table("Fits", header, rows)


def _links(result: RunData) -> Table:
    header = [
        "from",
        "to",
        "impairments",
        "tuning messages",
        "tuning bytes",
        "loop messages",
        "loop bytes",
        "lost",
    ]
    rows: list[list[Cell]] = [
        [
            *(
                link.sender,
                link.receiver,
                ", ".join(f"{key} {value}" for key, value in link.impairments.items()),
            ),
            *(link.tuning.messages, link.tuning.bytes),
            *(link.operation.messages, link.operation.bytes, link.operation.lost),
        ]
        for link in result.links
    ]
    return Table("Traffic", header, rows)
