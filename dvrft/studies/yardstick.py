"""Beside a tuned loop, the best that its links allow on the model."""

from dvrft.results.fields import BestGains
from dvrft.studies.design import Designed
from dvrft.studies.study import Study, TunedNetwork
from dvrft_core.analysis.measure import Measure
from dvrft_core.analysis.performance.loop import Controller
from dvrft_core.analysis.scoring import Wanted
from dvrft_core.design.best_gains import MOST_NODES, GainSet, best_gains
from dvrft_core.errors import InputError
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.loop.links import only_delayed
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Topology


def require_small(spec: ScenarioSpec) -> None:
    if len(spec.nodes) > MOST_NODES:
        raise InputError(
            f"{spec.origin}: the best gains are sought for up to {MOST_NODES} nodes, and it has "
            f"{len(spec.nodes):,}; leave out --best, or study a part of the network"
        )


class Yardstick:
    """Each search may start where an earlier one ended, so ask first for the fewest links."""

    def __init__(self, study: Study, measure: Measure) -> None:
        self._study, self._found = study, list[GainSet]()
        self._aim = study.spec.document.design.aim if measure.by == "h2" else measure.by

    def beside(self, designed: Designed, tuned: TunedNetwork, topology: Topology) -> BestGains | None:
        """It uses every link, even where the design leaves some unused."""
        study, own = self._study, tuned.controller
        if study.models.warnings:
            return None
        networks = study.designer.classes(topology, designed.candidate) if designed.candidate else []
        classes = [network.problems(topology) for network in networks or [tuned.network]]
        starts = [GainSet(own.problems, own.rho), *self._found]
        found = best_gains(study.designer.screen.aimed_at(self._aim), classes, starts)
        return next(filter(None, (self._scored(gains, tuned.network, topology) for gains in found)), None)

    def _scored(self, gains: GainSet, network: Network, topology: Topology) -> BestGains | None:
        """None if the exact analysis finds the loop unstable after all."""
        problems, rho = gains
        blocks = {i: tuned_controller(problem, rho[i]) for i, problem in problems.items()}
        controller = Controller(problems, rho, blocks, only_delayed(topology.links), filters={})
        if not (found := self._study.score(TunedNetwork(network, controller), Wanted()).performance):
            return None
        self._found.append(gains)
        return BestGains(
            aim=self._aim,
            max_sensitivity=found.max_sensitivity,
            load_iae=found.load_iae,
            setpoint_iae=found.setpoint_iae,
            link_signal=next(iter(problems.values())).settings.link_signal,
            rho={
                i: {str(term): part.tolist() for term, part in problem.split(rho[i]).items()}
                for i, problem in problems.items()
            },
        )
