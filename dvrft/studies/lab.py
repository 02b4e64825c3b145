"""A scenario's processes, started once and then used for any number of records, tunings and closed loops."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from coordinator.conductor import Conductor
from coordinator.launch import Remote, local_processes, remote_processes
from coordinator.resources import require_descriptors, require_memory
from dvrft.results.fields import Signals
from dvrft.scenario import Scenario
from dvrft.studies.preparation import common_spans, resolve
from dvrft.studies.progress import announce
from dvrft_core.arrays import Array
from dvrft_core.errors import at
from dvrft_core.loop.controller import lone_controller, tuned_controller
from dvrft_core.loop.disturbances import Disturbances
from dvrft_core.loop.excitation import Excitation
from dvrft_core.loop.plant import PlantModel, plant_system
from dvrft_core.loop.schedule import Stages, schedule
from dvrft_core.loop.wiring import Block
from dvrft_core.randomness import Seeds
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.references import references
from dvrft_core.scenario.topology import Link, Topology
from dvrft_core.tuning.problem import Fit, NodeProblem
from protocol import messages as m


@dataclass(frozen=True)
class Tuning:
    topology: Topology
    problems: dict[str, NodeProblem]
    fits: dict[str, Fit]
    traffic: dict[Link, m.Traffic]

    def controllers(self) -> dict[str, Block]:
        return {name: tuned_controller(self.problems[name], fit.rho) for name, fit in self.fits.items()}

    @property
    def warnings(self) -> list[str]:
        return [f"node {name}: {warning}" for name, fit in self.fits.items() for warning in fit.warnings]


@dataclass(frozen=True)
class Operation:
    """A closed-loop run: a column of u and y for each node, and when each lost node fell silent."""

    u: Array
    y: Array
    traffic: dict[Link, m.Traffic]
    lost: dict[str, int]


@contextmanager
def open_lab(scenario: Scenario, closes_loop: bool, remote: Remote | None = None) -> Iterator["Lab"]:
    outline, document = scenario._outline, scenario._outline.document
    # Where the records give the sample time, the transfer functions must wait for them.
    network = None if outline.has_records and document.sample_time is None else resolve(scenario, None)
    with_plant = closes_loop or not outline.has_records
    if remote:
        announce(f"waiting for {len(outline.nodes)} nodes{' and the plant' * with_plant}")
        processes = remote_processes(scenario.nodes, with_plant, remote)
    else:
        with at(scenario._origin):
            outline.require_no_rig()
        samples = 0 if outline.has_records else document.experiment.samples
        require_memory(len(outline.nodes), samples, document.tuning.method == "ls")
        require_descriptors(len(outline.nodes), max(map(len, outline.graph.values())))
        announce(f"starting {len(outline.nodes) + with_plant} processes")
        processes = local_processes(scenario.nodes, with_plant)
    with processes as hub:
        yield Lab(Conductor(hub, scenario.nodes), scenario, network, not remote, closes_loop)


class Lab:
    def __init__(
        self,
        conductor: Conductor,
        scenario: Scenario,
        network: Network | None,
        is_local: bool,
        closes_loop: bool,
    ) -> None:
        self.conductor, self._is_local, self._closes_loop = conductor, is_local, closes_loop
        self._plant_now: PlantModel | None = None
        self.use(scenario, network)

    def use(self, scenario: Scenario, network: Network | None = None) -> None:
        """Go on with this scenario, which must have the same nodes. Records are read now."""
        self.scenario, self._outline = scenario, scenario._outline
        self.warnings: list[str] = []
        self._seeds = Seeds(self._outline.document.seed)
        sample_time = self._load_records() if self._outline.has_records else None
        self.network = network or resolve(scenario, sample_time)
        if self._closes_loop:  # Refuse a bad reference now, before an experiment is spent.
            with at(scenario._origin):
                references(self.network)

    def take_record(self, run: int) -> None:
        """Run the experiment, unless the nodes have records of their own."""
        self._seeds = Seeds(self._outline.document.seed, run)
        if self._outline.has_records:
            return
        network, settings = self.network, self._outline.document.experiment
        self.conductor.wire_plant()
        self._set_plant(network.plant)
        stages = None
        if network.plant is None or any(node.stabiliser for node in network.nodes.values()):
            holders = {name: lone_controller(name, node.stabiliser) for name, node in network.nodes.items()}
            stages = self._schedule(network.plant, holders, Topology("", {}))
        excitation = Excitation(settings.input, settings.samples, settings.input_std, settings.hold)
        for occasion in ("experiment", "repeat")[: 1 + settings.repeat]:
            disturbances = Disturbances(
                occasion, settings.noise_std, settings.disturbance_std, network.load_filter
            )
            job = m.Drive(
                nodes=tuple(network.nodes),
                samples=settings.samples,
                stages=stages[None] if stages else None,
                disturbances=disturbances,
                seeds=self._seeds,
                is_experiment=True,
                carry_on=False,
            )
            commands = {
                name: m.Excite(
                    name=name,
                    excitation=excitation,
                    seeds=self._seeds,
                    stabiliser=node.stabiliser,
                    stages=stages[name] if stages else None,
                    is_repeat=occasion == "repeat",
                    from_rest=network.plant is not None,
                )
                for name, node in network.nodes.items()
            }
            with at(self.scenario._origin):
                self.conductor.drive(job, commands, m.Done, "the experiment")

    def tune(self, topology: Topology) -> Tuning:
        with at(self.scenario._origin):
            problems = self.network.problems(topology)
            self.conductor.wire(topology.links)
            answers = self.conductor.ask_nodes({i: m.Tune(p) for i, p in problems.items()}, m.Tuned, "tuning")
        return Tuning(
            topology, problems, {name: answer.fit for name, answer in answers.items()}, _heard(answers)
        )

    def fetch_record(self) -> Signals:
        answers = self.conductor.ask_nodes(
            dict.fromkeys(self.network.nodes, m.Fetch()), m.Fetched, "gathering"
        )
        return {
            "u": {i: answer.u for i, answer in answers.items()},
            "y": {i: answer.y for i, answer in answers.items()},
        }

    def operate(
        self, tuning: Tuning, plant: PlantModel | None, reference: Array, may_lose_nodes: bool
    ) -> Operation:
        """Close the loop across the processes, on this model or, given none, on the user's own plant."""
        settings, links, names = (
            self._outline.document.closed_loop,
            tuning.topology.links,
            tuple(self.network.nodes),
        )
        stages = self._schedule(plant, tuning.controllers(), tuning.topology)
        carry_on = may_lose_nodes and settings.on_node_loss == "continue"
        job = m.Drive(
            nodes=names,
            samples=len(reference),
            stages=stages[None],
            disturbances=Disturbances("closed loop", settings.noise_std, load_step=settings.disturbance),
            seeds=self._seeds,
            is_experiment=False,
            carry_on=carry_on,
        )
        commands = {
            i: m.Operate(
                problem=problem,
                rho=tuning.fits[i].rho,
                reference=own_reference,
                limits=self._outline.nodes[i].limits,
                incoming={j: links[j, i] for j in problem.incoming},
                outgoing={j: links[i, j] for j in problem.outgoing},
                stages=stages[i],
                seeds=self._seeds,
                carry_on=carry_on,
            )
            for (i, problem), own_reference in zip(tuning.problems.items(), reference.T, strict=True)
        }
        self.conductor.wire(links)
        self._set_plant(plant)
        driven, answers = self.conductor.drive(job, commands, m.Operated, "the closed loop")
        u, y = (np.array([signals[name] for name in names]).T for signals in (driven.u, driven.y))
        return Operation(u, y, _heard(answers), driven.lost)

    def _load_records(self) -> float | None:
        announce("reading the records")
        commands = {
            name: m.Load(sources.data, sources.repeat) for name, sources in self._outline.sources.items()
        }
        with at(self.scenario._origin):
            loaded = self.conductor.ask_nodes(commands, m.Loaded, "the reading of the records")
            repeats = {name: answer.repeat for name, answer in loaded.items() if answer.repeat}
            span, repeat, warnings = common_spans(
                self._outline, {i: a.data for i, a in loaded.items()}, repeats
            )
            if self._is_local:
                require_memory(len(loaded), span.samples, self._outline.document.tuning.method == "ls")
            self.conductor.ask_nodes(
                dict.fromkeys(loaded, m.Align(span, repeat)), m.Done, "the reading of the records"
            )
        self.warnings += [*dict.fromkeys(w for answer in loaded.values() for w in answer.warnings), *warnings]
        return span.step

    def _set_plant(self, plant: PlantModel | None) -> None:
        if plant is not None and plant is not self._plant_now:
            self.conductor.set_model(m.Model(plant))
            self._plant_now = plant

    def _schedule(
        self, plant: PlantModel | None, controllers: Mapping[str, Block], topology: Topology
    ) -> dict[str | None, Stages]:
        with at(self.scenario._origin):
            return schedule(plant_system(plant) if plant else None, controllers, topology.links)


def _heard(answers: Mapping[str, m.Tuned | m.Operated]) -> dict[Link, m.Traffic]:
    return {(j, i): traffic for i, answer in answers.items() for j, traffic in answer.heard.items()}
