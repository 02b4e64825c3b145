"""What a run adds to its assessment: the loop's performance, and each figure's range over the models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

from dvrft_core.analysis.assessment import Assessment, link_scorers
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.performance.figures import Range, range_of
from dvrft_core.analysis.performance.loop import Controller, Loop
from dvrft_core.analysis.performance.study import Curves, performance_of
from dvrft_core.analysis.response import Response
from dvrft_core.analysis.scale import scale_of
from dvrft_core.analysis.score import Score
from dvrft_core.arrays import Signals
from dvrft_core.loop.plant import simulate


def appraised(
    assessment: Assessment,
    models: ModelSet,
    controller: Controller,
    record: Signals,
    response: Response | None,
    nodes: Sequence[str],
) -> tuple[Assessment, Curves]:
    """Nothing is added unless every model's loop is stable. `nodes` has those to examine, by need."""
    linear = assessment.linear
    if not linear.stable or linear.largest_pole is None:
        return assessment, {}
    scores = [Score(linear.largest_pole, linear.h2, linear.hinf)]
    scores += [rival.score(controller.blocks.values(), controller.links) for rival in models.scorers[1:]]
    scale = scale_of(models.network, record)
    loops = [Loop(G, controller, scale, score.radius) for G, score in zip(models.plants, scores, strict=True)]
    performance, curves = performance_of(loops, nodes, models.network.sample_time)
    ranges = dict(_ranges(assessment, models, controller, scores, response)) if scores[1:] else {}
    return replace(assessment, performance=performance, ranges=ranges), curves


def _ranges(
    assessment: Assessment,
    models: ModelSet,
    controller: Controller,
    scores: Sequence[Score],
    response: Response | None,
) -> Iterator[tuple[str, Range]]:
    blocks, links = controller.blocks.values(), controller.links
    yield "h2", range_of(score.h2 for score in scores)
    yield "hinf", range_of(score.hinf for score in scores)
    yield "largest_pole", range_of(score.radius for score in scores)
    if scale := assessment.reference_h2:
        yield "relative_h2", range_of(score.h2 and score.h2 / scale for score in scores)
    if assessment.has_limited_links and assessment.on_links and assessment.on_links.stable:
        norms = (rival.h2(blocks, links) for rival in link_scorers(models)[1:])
        yield "h2_on_links", range_of([assessment.on_links.h2, *(None if h2 == inf else h2 for h2 in norms)])
    if response and assessment.mismatch is not None and not models.network.spec.document.external_plant:
        # Only the best model was run. A rival moves that run's y by what it changes in the linear loop.
        best, *rivals = (simulate(scorer.mismatch(blocks, links), response.r) for scorer in models.scorers)
        others = (replace(response, y=response.y + rival - best).mismatch for rival in rivals)
        yield "mismatch", range_of([assessment.mismatch, *others])
