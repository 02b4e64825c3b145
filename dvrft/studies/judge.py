"""Scoring tuned controllers, on the scenario's model or else on one estimated from the records."""

from collections.abc import Iterable
from functools import cached_property

from dvrft.results.fields import Norms, Signals, Source
from dvrft.studies.lab import Lab
from dvrft.studies.progress import announce
from dvrft_core.analysis.identify import POOR_FIT, identify
from dvrft_core.analysis.response import has_diverged, relative_error
from dvrft_core.analysis.score import Scorer, h2, is_stable
from dvrft_core.arrays import Array
from dvrft_core.errors import at
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import plant_system, simulate
from dvrft_core.loop.wiring import Block
from dvrft_core.scenario.references import references


class Judge:
    def __init__(self, lab: Lab, record: Signals | None = None) -> None:
        network = self._network = lab.network
        self._origin = lab.scenario._origin
        self.source: Source = "model" if network.plant else "estimated"
        self.model_fit: dict[str, float] | None = None
        self.warnings: list[str] = []
        self._rivals: list[Scorer] = []
        if network.plant:
            self.plant = network.plant
        else:
            announce("estimating a model to judge by")
            record = record or lab.fetch_record()
            reference = {name: node.T for name, node in network.nodes.items()}
            identified = identify(record["u"], record["y"], network.outline.graph, reference)
            self.plant, self.model_fit = identified.model, identified.fits
            self._rivals = [Scorer(rival, network.reference_model) for rival in identified.rivals]
            self.warnings = [
                f"node {name}: the estimated model explains only {max(fit, 0):.0%} of its held-out output, "
                "which is too poor to judge by; take a longer record, and check its columns, its neighbours, "
                "and that y does not react to u within the same row"
                for name, fit in identified.fits.items()
                if fit < POOR_FIT
            ]
        self.scorer = Scorer(self.plant, network.reference_model)
        self._wanted = plant_system(network.reference_model)

    def norms(self, controllers: Iterable[Block], links: Links, with_hinf: bool = True) -> Norms:
        """Of the loop whose links do no more than delay.

        `stable` is None where the estimated model cannot say.
        """
        controllers = list(controllers)
        with at(self._origin):
            score = self.scorer.score(controllers, links, with_hinf)
        if self.warnings or self._dissent(controllers, links, score.stable):
            return Norms()
        return Norms(
            stable=score.stable,
            h2=score.h2,
            hinf=score.hinf,
            relative_h2=None if score.h2 is None else score.h2 / self._wanted_h2,
            largest_pole=score.radius,
            exact=score.exact,
        )

    @cached_property
    def reference(self) -> Array:
        with at(self._origin):
            return references(self._network)

    @cached_property
    def wanted_response(self) -> Array:
        return simulate(self._wanted, self.reference)

    def doubts(self, controllers: Iterable[Block], links: Links) -> list[str]:
        """Why `norms` gives no verdict, where it gives none."""
        if self.warnings:
            return self.warnings
        controllers = list(controllers)
        unstable = self._dissent(controllers, links, True) + (
            not is_stable(self.scorer.radius(controllers, links))
        )
        return [
            f"the estimated models disagree: {unstable} of {1 + len(self._rivals)} that fit the records "
            "about equally well give an UNSTABLE loop; take a longer or richer record, or ask for a slower T"
        ]

    def trial(self, y: Array, could_diverge: bool) -> tuple[float | None, bool]:
        """A closed-loop run's mismatch, and whether it diverged."""
        load_comes = len(y) // 2 if self._network.outline.document.closed_loop.disturbance else 0
        if could_diverge and has_diverged(y, self.wanted_response, since=load_comes):
            return None, True
        return relative_error(y, self.wanted_response), False

    def _dissent(self, controllers: list[Block], links: Links, stable: bool) -> int:
        return sum(is_stable(rival.radius(controllers, links)) != stable for rival in self._rivals)

    @cached_property
    def _wanted_h2(self) -> float:
        return h2(self._wanted)
