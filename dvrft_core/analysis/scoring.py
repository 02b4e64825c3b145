"""The one scorer of a tuned loop: its verdict, its performance, and each figure's range over the models."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

from dvrft_core.analysis.assessment import Assessment, assess, link_scorers
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.on_links.held_loop import OutOfReachError
from dvrft_core.analysis.on_links.step_errors import step_ise
from dvrft_core.analysis.on_links.verdict import simplified
from dvrft_core.analysis.performance.figures import Range, range_of
from dvrft_core.analysis.performance.loop import Controller, Loop
from dvrft_core.analysis.performance.study import STEPS, Curves, performance_of, whole_loop_figures
from dvrft_core.analysis.response import Response
from dvrft_core.analysis.scale import Scale
from dvrft_core.lti.norms import Score
from dvrft_core.lti.simulation import simulate
from dvrft_core.scenario.topology import Topology
from dvrft_core.warning import warning


@dataclass(frozen=True)
class Wanted:
    """What to find beside the verdict and the H2 mismatch.

    `figures` are Ms and the IAE on the best model. With `nodes` to examine, the most needed first, every
    model is examined, and each node too. `ise` is the expected one on the links as they are.
    """

    hinf: bool = False
    figures: bool = True
    ise: bool = False
    nodes: Sequence[str] = ()


def score_loop(
    models: ModelSet, controller: Controller, scale: Scale, response: Response | None, wanted: Wanted
) -> tuple[Assessment, Curves]:
    """There are no figures unless every model's loop is stable, and no curves unless nodes are examined."""
    blocks, sample_time = controller.blocks.values(), models.network.sample_time
    assessment = assess(models, blocks, Topology("", controller.links), response, wanted.hinf)
    if wanted.ise:
        assessment = _with_ise(assessment, models, controller, scale)
    linear = assessment.linear
    if not (wanted.figures and linear.stable) or linear.largest_pole is None:
        return assessment, {}
    if not wanted.nodes:
        loop = Loop(models.plants[0], controller, scale, linear.largest_pole)
        return replace(assessment, performance=whole_loop_figures(loop, sample_time)), {}
    scores = [Score(linear.largest_pole, linear.h2, linear.hinf)]
    scores += [rival.score(blocks, controller.links) for rival in models.scorers[1:]]
    loops = [Loop(G, controller, scale, score.radius) for G, score in zip(models.plants, scores, strict=True)]
    performance, curves = performance_of(loops, wanted.nodes, sample_time)
    ranges = dict(_ranges(assessment, models, controller, scores, response)) if scores[1:] else {}
    return replace(assessment, performance=performance, ranges=ranges), curves


def _with_ise(assessment: Assessment, models: ModelSet, controller: Controller, scale: Scale) -> Assessment:
    """Where the bursts are too many to follow, the losses are taken as independent."""
    if not (assessment.on_links and assessment.stable):
        return assessment
    plant, blocks, warnings = models.plants[0], controller.blocks.values(), assessment.warnings
    for links in (controller.links, simplified(controller.links)):
        with suppress(OutOfReachError):
            found = (step_ise(plant, blocks, links, scale, step) for step in STEPS)
            setpoint, load = (None if x in (None, inf) else x * models.network.sample_time for x in found)
            on_links = replace(assessment.on_links, setpoint_ise=setpoint, load_ise=load)
            return replace(assessment, on_links=on_links, warnings=warnings)
        warnings += (warning("simplified: bursts in the ISE"),)
    return assessment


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
