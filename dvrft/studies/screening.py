"""Quick scores for the many topologies of a search. Lower is better, and `UNSTABLE` and above is unstable."""

from contextlib import suppress
from math import exp, inf, prod

from dvrft.studies.design import Designed
from dvrft.studies.fit_cache import FitCache
from dvrft.studies.link_choices import LinkChoices
from dvrft.studies.study import Study, TunedNetwork
from dvrft_core.analysis.assessment import link_scorers
from dvrft_core.analysis.frequency import controller_response
from dvrft_core.analysis.measure import Measure
from dvrft_core.analysis.on_links.held_loop import OutOfReachError
from dvrft_core.analysis.on_links.step_errors import step_ise
from dvrft_core.analysis.performance.loop import Controller
from dvrft_core.design.candidates import Candidate
from dvrft_core.design.figures import ScreenedLoop
from dvrft_core.design.link_search import UNSTABLE, Choice
from dvrft_core.errors import InputError, at
from dvrft_core.lti.sweep import UnresolvedError

_EXCESS_EXPONENT = 2.0
"""The IAE grows about as this power of the slowing that would bring a loop within its limits."""


class PredictedScores:
    """Where T is open: the design's rough prediction for each topology, in the class of the one `like` it."""

    is_exact = False

    def __init__(self, study: Study, candidates: LinkChoices, like: Candidate, measure: Measure) -> None:
        self._designer, self._candidates, self._like = study.designer, candidates, like
        self._measure = Measure(study.spec.document.design.aim if measure.by == "h2" else measure.by)

    def __call__(self, choice: Choice) -> float:
        quick_figures = self._designer.quick_figures(self._candidates.simplified(choice), self._like)
        scores = (
            (self._measure.of(own) or exp(own.cost)) * exp(_EXCESS_EXPONENT * max(own.excess.max(), 0))
            for own in quick_figures
        )
        return min(scores, default=UNSTABLE)


class FittedScores:
    """Where T is given: the loops of cached fits. Only their IAE is an estimate."""

    def __init__(self, study: Study, candidates: LinkChoices, designed: Designed, measure: Measure) -> None:
        self._study, self._candidates, self._measure = study, candidates, measure
        self._fits = FitCache(study, designed.settings, candidates.options())
        self._models = study.models_for(self._fits.network)
        self._link_scorer = link_scorers(self._models)[0]
        self.is_exact = measure.by == "h2" or measure.is_squared

    def tuned(self, choice: Choice) -> TunedNetwork:
        """For the links as they are, and then put on those links `simplified`."""
        return self._fits.tuned(self._candidates.topology(choice)).on(
            self._candidates.simplified(choice).links
        )

    def __call__(self, choice: Choice) -> float:
        controller, scorer = self.tuned(choice).controller, self._models.scorers[0]
        loop = controller.blocks.values(), controller.links
        with at(self._study.spec.origin), suppress(UnresolvedError):
            if self._measure.by == "h2" and all(link.is_linear for link in controller.links.values()):
                score = scorer.score(*loop, with_hinf=False)
                return UNSTABLE * (1 + score.radius) if score.h2 is None else score.h2**2
            figure = self._on_links(controller) if self.is_exact else self._iae(controller)
            # The loop on ideal links shows which way stability lies.
            return figure if figure < inf else UNSTABLE * (1 + scorer.radius(*loop))
        return 2 * UNSTABLE

    def _on_links(self, controller: Controller) -> float:
        plant, loop = self._models.plants[0], (controller.blocks.values(), controller.links)
        with suppress(OutOfReachError):
            if steps := self._measure.steps:
                found = (step_ise(plant, *loop, self._study.scale, step) for step in steps)
                return prod(inf if ise is None else ise for ise in found)
            if (h2 := self._link_scorer.h2(*loop)) is not None:
                return h2**2
        raise InputError(
            "these links' losses and periods are too many to score exactly; search on fewer links, or with "
            "periods that divide one another"
        )

    def _iae(self, controller: Controller) -> float:
        screen = self._study.designer.screen
        K = controller_response(controller.problems, controller.rho, screen.grid.z)
        return self._measure.of(ScreenedLoop(screen, K, models=[0]).figures()) or inf
