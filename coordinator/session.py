"""The phases of a run, in order: start, load, experiment, tune, gather, close the loop.

The processes are started once. A study may then go through the later phases any number of times.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from coordinator.dispatch import Answer, Dispatcher
from coordinator.launch import Remote, start_processes
from coordinator.loading import load_commands
from coordinator.progress import announce
from coordinator.resources import require_memory
from dvrft_core.analysis.response import Response, Timing
from dvrft_core.arrays import Array, Signals
from dvrft_core.errors import at
from dvrft_core.loop.controller import lone_controller, tuned_controller
from dvrft_core.loop.disturbances import Disturbances
from dvrft_core.loop.excitation import Excitation
from dvrft_core.loop.measured_links import replayed
from dvrft_core.loop.plant import PlantModel
from dvrft_core.loop.rig import RigSettings, RigSource
from dvrft_core.loop.schedule import schedule
from dvrft_core.lti.simulation import simulate
from dvrft_core.lti.wiring import Block
from dvrft_core.randomness import Seeds
from dvrft_core.scenario.measurements import Alignment, align
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.references import references, trial_disturbances
from dvrft_core.scenario.resolve import resolve
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Link, Topology
from dvrft_core.vrft.problem import Fit, NodeProblem
from dvrft_core.warning import RunWarning, warning
from protocol import messages as m

LinkTraffic = dict[Link, m.Traffic]
_RUNAWAY = 5.0
"""Times the larger of the experiment's y and the set point. A short pulse moves y less than a step does."""


@dataclass(frozen=True)
class TuningOutcome:
    network: Network
    topology: Topology
    problems: dict[str, NodeProblem]
    fits: dict[str, Fit]
    traffic: LinkTraffic

    @cached_property
    def controllers(self) -> dict[str, Block]:
        return {name: tuned_controller(self.problems[name], fit.rho) for name, fit in self.fits.items()}

    @property
    def warnings(self) -> list[RunWarning]:
        # A node of release 1.0 sends no kinds.
        return [
            RunWarning(kind, name, text)
            for name, fit in self.fits.items()
            for kind, text in zip(fit.warning_kinds or fit.warnings, fit.warnings, strict=True)
        ]


@contextmanager
def open_session(
    spec: ScenarioSpec, closes_loop: bool, remote: Remote | None = None, rig: RigSource | None = None
) -> Iterator["Session"]:
    """Start the processes, or wait for them, and load the scenario. They end with the block."""
    # Where the records give the sample time, the transfer functions must wait for them.
    network = None if spec.has_records and spec.document.sample_time is None else resolve(spec, None)
    with start_processes(spec, closes_loop or not spec.has_records, remote, rig) as hub:
        session = Session(Dispatcher(hub, list(spec.nodes)), not remote, closes_loop)
        session.load(spec, network)
        yield session


class Session:
    def __init__(self, dispatcher: Dispatcher, is_local: bool, closes_loop: bool) -> None:
        self.dispatcher, self._is_local, self._closes_loop = dispatcher, is_local, closes_loop

    def load(self, spec: ScenarioSpec, network: Network | None = None) -> None:
        """Go on with this scenario, which must have the same nodes. Each reads its record, if it has one."""
        self.spec, self._seeds = spec, Seeds(spec.document.seed)
        alignment = self._read_records() if spec.has_records else None
        self.warnings = alignment.warnings if alignment else []
        self.use(network or resolve(spec, alignment.span.step if alignment else None))

    def use(self, network: Network) -> None:
        """Go on with the same records, and this reference model and class."""
        self.spec, self.network = network.spec, network
        if self._closes_loop:  # Refuse a bad reference now, before an experiment is spent.
            self._reference = references(network)

    def _read_records(self) -> Alignment:
        announce("reading the records")
        spec, phase = self.spec, "the reading of the records"
        with at(spec.origin):
            commands = {}
            for name, load in load_commands(spec, self._is_local):
                self.dispatcher.watch(phase)
                commands[name] = load
            loaded = self.dispatcher.ask_nodes(commands, m.Loaded, phase)
            alignment = align(
                spec,
                {name: answer.data for name, answer in loaded.items()},
                {name: answer.repeat for name, answer in loaded.items() if answer.repeat},
                (note for answer in loaded.values() for note in answer.warnings),
            )
            if self._is_local:
                require_memory(len(loaded), alignment.span.samples, spec.document.tuning.method == "ls")
            command = m.Align(alignment.span, alignment.repeat)
            self.dispatcher.ask_nodes(dict.fromkeys(loaded, command), m.Done, phase)
        return alignment

    def experiment(self, run: int) -> None:
        """Each node takes a record from the plant, unless it has one of its own."""
        self._seeds = seeds = Seeds(self.spec.document.seed, run)
        if self.spec.has_records:
            return
        network, settings = self.network, self.spec.document.experiment
        self.dispatcher.wire_plant()
        self.dispatcher.set_model(network.plant)
        excitation = Excitation(settings.input, settings.samples, settings.input_std, settings.hold)
        with at(self.spec.origin):
            stages = {}
            is_stabilised = any(node.stabiliser for node in network.nodes.values())
            if network.plant is None or is_stabilised:
                stabilisers = {i: lone_controller(i, node.stabiliser) for i, node in network.nodes.items()}
                stages = schedule(network.plant, stabilisers, {})
            # A plant that needs a stabiliser would run away from rest too.
            may_idle = network.plant is None and not is_stabilised
            for occasion in ("experiment", "repeat")[: 1 + settings.repeat]:
                job = m.Drive(
                    nodes=tuple(network.nodes),
                    samples=settings.samples,
                    stages=stages.get(None),
                    disturbances=Disturbances(
                        occasion, settings.noise_std, settings.disturbance_std, network.load_filter
                    ),
                    seeds=seeds,
                    is_experiment=True,
                    carry_on=False,
                    stabilisers=tuple(
                        n.stabiliser for n in network.nodes.values() if stages and network.plant
                    ),
                    rig=self.spec.rig_settings(network.sample_time),
                    checks_rest=may_idle and run == 0 and occasion == "experiment",
                    period=self.period if network.plant is None else None,
                )
                commands = {
                    name: m.Excite(
                        name=name,
                        excitation=excitation,
                        seeds=seeds,
                        stabiliser=node.stabiliser,
                        stages=stages.get(name),
                        is_repeat=occasion == "repeat",
                        from_rest=network.plant is not None,
                    )
                    for name, node in network.nodes.items()
                }
                driven, _ = self.dispatcher.drive(job, commands, m.Done, "the experiment")
                if job.rig and (doubts := list(_doubts_on_fmu(driven, job.rig))):
                    self.warnings = doubts

    def propose(self, topology: Topology) -> dict[str, m.Proposed]:
        """Each node chooses a cautious T for itself, from what these links bring it."""
        return self._ask_linked(topology, m.Propose, m.Proposed)[1]

    def tune(self, topology: Topology) -> TuningOutcome:
        """Each node minimises its own J_i^VR."""
        problems, answers = self._ask_linked(topology, m.Tune, m.Tuned)
        traffic = _heard(answers)
        traffic |= {link: m.Traffic() for link in topology.links if link not in traffic}
        fits = {i: answer.fit for i, answer in answers.items()}
        return TuningOutcome(self.network, topology, problems, fits, traffic)

    def _ask_linked(
        self, topology: Topology, command: Callable[[NodeProblem], m.Message], kind: type[Answer]
    ) -> tuple[dict[str, NodeProblem], dict[str, Answer]]:
        """The nodes have sockets for these links and no others."""
        with at(self.spec.origin):
            problems = self.network.problems(topology)
            self.dispatcher.wire(topology.links)
            commands = {i: command(problem) for i, problem in problems.items()}
            return problems, self.dispatcher.ask_nodes(commands, kind, "tuning")

    def gather_record(self) -> Signals:
        """Every u and y, any measured disturbances as d, and what drove a closed loop as its excitation."""
        answers = self.dispatcher.ask_nodes(dict.fromkeys(self.spec.nodes, m.Fetch()), m.Fetched, "gathering")
        record = {
            "u": {i: own.u for i, own in answers.items()},
            "y": {i: own.y for i, own in answers.items()},
        }
        others = {
            "d": {f"{i}:{k}": d for i, own in answers.items() for k, d in enumerate(own.disturbances)},
            "excitation": {i: own.excitation for i, own in answers.items() if own.excitation is not None},
        }
        return record | {kind: signals for kind, signals in others.items() if signals}

    def close_loop(
        self,
        tuning: TuningOutcome,
        plant: PlantModel | None,
        may_lose_nodes: bool,
        within: Signals | None = None,
        is_timed: bool = True,
    ) -> tuple[Response, LinkTraffic]:
        """Each node runs its controller: on this model or, given none, on the user's own plant.

        A loop that is not trusted is kept `within` what a record shows to be harmless. Unless it
        `is_timed`, it runs in simulated time whatever the scenario's clock.
        """
        settings, links, r = self.spec.document.closed_loop, tuning.topology.links, self._reference
        period = self.period if is_timed else None
        with at(self.spec.origin):
            stages = schedule(plant, tuning.controllers, links, whole_messages=bool(period))
        delays = {link: replayed(links[link], own, len(r)) for link, own in tuning.topology.arrivals.items()}
        carry_on = may_lose_nodes and settings.on_node_loss == "continue"
        disturbances = trial_disturbances(self.spec)
        ranges, largest_y = _envelope(within, r, self.spec.has_records) if within else ({}, None)
        job = m.Drive(
            nodes=tuple(self.spec.nodes),
            samples=len(r),
            stages=stages[None],
            disturbances=disturbances,
            seeds=self._seeds,
            is_experiment=False,
            carry_on=carry_on,
            rig=self.spec.rig_settings(self.network.sample_time),
            largest_y=largest_y,
            period=period,
        )
        commands = {
            i: m.Operate(
                problem=problem,
                rho=tuning.fits[i].rho,
                reference=r_i,
                limits=self.spec.nodes[i].limits or ranges.get(i),
                incoming={j: links[j, i] for j in problem.incoming},
                outgoing={j: links[i, j] for j in problem.outgoing},
                stages=stages[i],
                seeds=self._seeds,
                carry_on=carry_on,
                arrivals={j: delays[j, i] for j in problem.incoming if (j, i) in delays} or None,
                period=period,
            )
            for (i, problem), r_i in zip(tuning.problems.items(), r.T, strict=True)
        }
        self.dispatcher.wire(links)
        self.dispatcher.set_model(plant)
        driven, answers = self.dispatcher.drive(job, commands, m.Operated, "the closed loop")
        y, u = (np.array([signals[name] for name in job.nodes]).T for signals in (driven.y, driven.u))
        y_d = simulate(self.network.reference_model.system, r)
        d = disturbances.loads(list(plant.loads if plant else job.nodes), len(r), self._seeds)
        arrivals = {
            (j, i): own for i, answer in answers.items() for j, own in (answer.arrivals or {}).items()
        }
        arrivals = {link: arrivals[link] for link in links if link in arrivals}
        return Response(r, y_d, y, u, d, driven.lost, _timing(driven, period), arrivals), _heard(answers)

    @property
    def period(self) -> float | None:
        """The seconds that a sample of the closed loop takes, if it runs on the wall clock."""
        settings = self.spec.document.closed_loop
        return self.network.sample_time / settings.speed if settings.clock == "wall" else None

    @property
    def samples(self) -> int:
        """Of the closed loop."""
        return len(self._reference)


def _timing(driven: m.Driven, period: float | None) -> Timing | None:
    if period is None or driven.starts is None:
        return None
    periods = np.diff(driven.starts) if len(driven.starts) > 1 else np.array([period])
    return Timing(
        period=period,
        mean_period=float(periods.mean()),
        longest_period=float(periods.max()),
        samples=len(driven.starts),
        overruns=driven.overruns or {},
    )


def summed_traffic(tunings: Sequence[TuningOutcome]) -> LinkTraffic:
    """Of tunings on the same links."""
    return {
        link: m.Traffic(
            *(sum(counts) for counts in zip(*(astuple(t.traffic[link]) for t in tunings), strict=True))
        )
        for link in tunings[0].traffic
    }


def _envelope(
    record: Signals, r: Array, is_measured: bool
) -> tuple[dict[str, tuple[float, float]], dict[str, float]]:
    """By node, the range of u in the record, and the size of y that counts as running away."""
    # A log is in absolute units, and the loop runs in deviations.
    u, y = ({i: x - (x.mean() if is_measured else 0) for i, x in record[kind].items()} for kind in "uy")
    ranges = {i: (float(x.min(initial=0)), float(x.max(initial=0))) for i, x in u.items()}
    asked = dict(zip(y, abs(r).max(axis=0), strict=True))
    return ranges, {i: _RUNAWAY * float(max(abs(x).max(), asked[i])) for i, x in y.items()}


def _doubts_on_fmu(driven: m.Driven, rig: RigSettings) -> Iterator[RunWarning]:
    if drift := driven.drift:
        node = next(iter(drift))
        y = rig.variables[node].y
        yield warning("not at rest", count=len(drift), y=y, drift=drift[node], settle=rig.settle)
    if change := driven.step_change:
        node = max(change, key=change.__getitem__)
        yield warning(
            "coarse step", y=rig.variables[node].y, share=change[node], step=rig.step or rig.sample_time
        )


def _heard(answers: Mapping[str, m.Tuned | m.Operated]) -> LinkTraffic:
    return {(j, i): traffic for i, answer in answers.items() for j, traffic in answer.heard.items()}
