"""What a study ranks by unless it is told, and what the user should know of that."""

from collections.abc import Iterator, Sequence

from dvrft_core.analysis.measure import By, Measure
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.warning import RunWarning, warning


def default_ranking(specs: Sequence[ScenarioSpec]) -> By:
    """Where T is open, each loop has its own, and only the design's aim compares them."""
    return next((spec.document.design.aim for spec in specs if spec.is_T_open), "h2")


def ranking_remarks(
    specs: Sequence[ScenarioSpec], asked: By | None, measure: Measure
) -> Iterator[RunWarning]:
    if (aim := default_ranking(specs)) in ("h2", measure.by):
        return
    if asked is None:
        yield warning("ranking: no figure", wanted=Measure(aim, measure.is_squared), measure=measure)
    elif asked == "h2":
        yield warning("ranking: own T", aim=aim)
    else:
        yield warning("ranking: other aim", aim=aim, by=asked)
