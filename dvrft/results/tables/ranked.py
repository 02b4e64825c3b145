"""The columns that a comparison and a search share."""

from collections.abc import Sequence

from dvrft.results.fields import BestGains
from dvrft.results.tables.cells import Cell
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
