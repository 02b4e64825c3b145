"""The way into every study: a record and its models, and for each topology a design, gains and a score."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from coordinator.launch import Remote
from coordinator.progress import announce
from coordinator.session import Session, TuningOutcome, open_session
from dvrft.studies.design import MOST_NODES, Designed, cautious_design, checked_design
from dvrft_core.analysis.assessment import Assessment
from dvrft_core.analysis.models import ModelSet, estimate_models, given_model
from dvrft_core.analysis.performance.loop import Controller
from dvrft_core.analysis.performance.study import Curves
from dvrft_core.analysis.response import Response
from dvrft_core.analysis.scale import Scale, scale_of
from dvrft_core.analysis.scoring import Wanted, score_loop
from dvrft_core.arrays import Signals
from dvrft_core.design.candidates import ChosenKeys
from dvrft_core.design.choice import Designer
from dvrft_core.loop.links import Links
from dvrft_core.loop.measured_links import as_measured
from dvrft_core.loop.rig import RigSource
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.resolve import redesigned, scenario_warnings
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Topology
from dvrft_core.warning import RunWarning


class TunedNetwork(NamedTuple):
    """The scenario with every setting chosen, and the controller that the nodes tuned for it."""

    network: Network
    controller: Controller

    @staticmethod
    def of(tuning: TuningOutcome) -> "TunedNetwork":
        rho = {i: fit.rho for i, fit in tuning.fits.items()}
        filters = {i: node.setpoint_filter for i, node in tuning.network.nodes.items()}
        controller = Controller(tuning.problems, rho, tuning.controllers, tuning.topology.links, filters)
        return TunedNetwork(tuning.network, controller)

    def on(self, links: Links) -> "TunedNetwork":
        """The same gains, on the same links with other limits."""
        return TunedNetwork(self.network, replace(self.controller, links=links))

    def as_in(self, response: Response | None) -> "TunedNetwork":
        """On the links as they were in that run, if it measured them."""
        return self.on(as_measured(self.controller.links, response.arrivals)) if response else self


@contextmanager
def open_study(
    spec: ScenarioSpec, closes_loop: bool, rig: RigSource | None, remote: Remote | None = None
) -> Iterator["Study"]:
    """Its processes end with the block."""
    with open_session(spec, closes_loop, remote, rig) as session:
        yield Study(session)


class Study:
    """Of the scenario that the session has loaded, whose `network` keeps every "auto".

    Each step is taken when it is first needed, so no record leaves its node until something is judged.
    """

    def __init__(self, session: Session) -> None:
        self.session, self.spec, self.network = session, session.spec, session.network
        self._run: int | None = None
        self._latest_models: ModelSet | None = None

    def with_scenario(self, spec: ScenarioSpec) -> "Study":
        """On the same processes, so it must have the same nodes."""
        self.session.load(spec)
        return Study(self.session)

    def take_record(self, run: int = 0) -> None:
        """Unless the nodes hold this run's already. What was found from the last one is forgotten."""
        if run == self._run:
            return
        self._run = run
        self.session.experiment(run)
        for name in ("record", "designer", *(() if self.spec.has_model else ("models", "scale"))):
            vars(self).pop(name, None)

    @cached_property
    def record(self) -> Signals:
        return self.session.gather_record()

    @cached_property
    def models(self) -> ModelSet:
        """The scenario's own or, failing that, estimates from the record."""
        return given_model(self.network) if self.spec.has_model else self._estimated()

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.network, self.record)

    @cached_property
    def designer(self) -> Designer:
        models = self.models
        if self.spec.has_model and self.spec.has_records:  # A model does not tell how noisy the sensors are.
            models = replace(models, noise=self._estimated().noise)
        return Designer(models, self.record)

    def design(self, topology: Topology, may_judge: bool = True, is_brief: bool = False) -> Designed:
        """What to ask of the nodes. A design that `is_brief` has no slower and faster options."""
        if not self.spec.needs_design:
            return Designed()
        if not may_judge or self.models.warnings or len(self.spec.nodes) > MOST_NODES:
            cause = "tune" if not may_judge else "poor model" if self.models.warnings else "size"
            self.session.use(self.network)
            return cautious_design(self.session, topology, cause)
        return checked_design(self.designer, topology, self.tune, is_brief)

    def asked(self, settings: ChosenKeys | None) -> Network:
        return redesigned(self.network, settings) if settings else self.network

    def tune(self, topology: Topology, settings: ChosenKeys | None) -> TuningOutcome:
        """The session is left with these settings, ready to close the loop."""
        self.session.use(self.asked(settings))
        return self.session.tune(topology)

    def score(self, tuned: TunedNetwork, wanted: Wanted, response: Response | None = None) -> Assessment:
        return self.score_with_steps(tuned.as_in(response), wanted, response)[0]

    def score_with_steps(
        self, tuned: TunedNetwork, wanted: Wanted, response: Response | None
    ) -> tuple[Assessment, Curves]:
        """On the links that `tuned` has, whatever the run measured."""
        return score_loop(self.models_for(tuned.network), tuned.controller, self.scale, response, wanted)

    def models_for(self, network: Network) -> ModelSet:
        """The same plants, with that network's reference model."""
        latest = self._latest_models
        if not (latest and latest.network is network and latest.plants is self.models.plants):
            latest = self._latest_models = replace(self.models, network=network)
        return latest

    def warnings(self, designed: Designed, tuning: TuningOutcome) -> list[RunWarning]:
        """Of the record, the scenario, the design and the nodes' fits."""
        return [
            *self.session.warnings,
            *scenario_warnings(tuning.network, tuning.topology),
            *designed.warnings,
            *filter(designed.still_applies, tuning.warnings),
        ]

    def _estimated(self) -> ModelSet:
        announce("estimating a model to judge by")
        return estimate_models(self.network, self.record)
