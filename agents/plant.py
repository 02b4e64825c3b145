"""The plant process. It stands for physics: it takes u_i from node i, gives it y_i, and does nothing else."""

import signal
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents.plant_lines import Deadlines, Lockstep
from agents.rigs.process import RigProcess
from agents.rigs.rest import FEWEST_SAMPLES, changes, drifts
from agents.serving import serve
from dvrft_core.arrays import Array
from dvrft_core.errors import InputError, RunError
from dvrft_core.loop.plant import PlantModel
from dvrft_core.loop.rig import Rig, RigSource
from dvrft_core.lti.simulation import simulate
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.lti.structure import delays_to_outputs
from protocol import messages as m
from protocol.endpoint import PeerLostError
from protocol.member import LaunchSpec, MemberEndpoint

_GROWTH_IN_SECOND_HALF = 30.0
"""An unstable network still gives a usable record if its outputs grow by less than this."""


def serve_plant(launch: LaunchSpec, rig: Rig | None = None) -> None:
    """Be the plant for one run: the rig if there is one, or else the model that the coordinator sends."""
    # A rig in this very process is never cut short in the middle of a step.
    serve(launch, lambda endpoint: _Plant(endpoint, rig).handle, may_interrupt=rig is None)


def serve_source(launch: LaunchSpec, source: RigSource, scratch: Path | None = None) -> None:
    """Be the plant for one run, with the user's own in a child process that ends with it."""
    rig = RigProcess(source, scratch)
    try:
        serve(launch, lambda endpoint: _Plant(endpoint, rig).handle)
    finally:
        # A second signal must not cut short the plant's chance to make itself safe.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        rig.close()


class _Simulated:
    def __init__(self, system: StateSpace) -> None:
        self._system, self._state = system, np.zeros(system.A.shape[0])

    def outputs(self, inputs: Array) -> Array:
        return self._system.C @ self._state + self._system.D @ inputs

    def advance(self, inputs: Array) -> None:
        self._state = self._system.A @ self._state + self._system.B @ inputs


class _Real:
    """Once an output passes its `largest_y`, the loop is opened. The nodes go on with the last readings."""

    def __init__(self, rig: Rig, nodes: Sequence[str], largest_y: Mapping[str, float] | None = None) -> None:
        self._rig, self._nodes = rig, nodes
        self._largest = np.array([(largest_y or {}).get(name, np.inf) for name in nodes])
        self._y, self.is_open, self.samples = np.zeros(len(nodes)), False, 0
        rig.reset()

    def outputs(self, u: Array) -> Array:
        if not self.is_open:
            readings = self._rig.read()
            self._y = np.array([readings.get(name, np.nan) for name in self._nodes], float)
        if not (is_finite := np.isfinite(self._y)).all():
            raise RunError(f"the rig gave no finite reading for {self._nodes[int(is_finite.argmin())]!r}")
        return self._y

    def advance(self, u: Array) -> None:
        if not self.is_open:
            self.is_open = bool(np.any(abs(self._y) > self._largest))
            applied = np.zeros(len(u)) if self.is_open else u
            self._rig.write(dict(zip(self._nodes, applied.tolist(), strict=True)))
            self.samples += 1


class _Plant:
    def __init__(self, endpoint: MemberEndpoint, rig: Rig | None) -> None:
        self._endpoint, self._rig = endpoint, rig
        self._given: PlantModel | None = None

    def handle(self, command: m.Message) -> m.Message:
        match command:
            case m.Model() if self._rig is None:
                self._given = command.plant()
                return m.Done()
            case m.Model():
                raise InputError(
                    "it is a rig, but the scenario has a model; remove that, and set external_plant = true"
                )
            case m.Drive():
                if isinstance(self._rig, RigProcess):
                    self._rig.prepare(command)
                return self._drive(command)
        raise RunError(f"the plant cannot obey {type(command).__name__}")

    def _drive(self, job: m.Drive) -> m.Driven:
        if self._given and job.is_experiment and not job.disturbances.noise_std:
            _require_response(job.samples, self._given)
        loads = self._loads(job)
        noise = job.disturbances.noise(job.nodes, job.samples, job.seeds)
        if job.stages is None:
            self._at_once(job, loads, noise)
            return m.Driven({}, {}, {})
        physics = (
            _Real(self._rig, job.nodes, job.largest_y) if self._rig else _Simulated(self._model().system)
        )
        if job.period and not job.is_experiment:
            lines: Lockstep = Deadlines(self._endpoint, job, job.period)
        else:  # An FMU's time is its own, so its experiment need not wait for ours.
            is_fmu = isinstance(self._rig, RigProcess) and self._rig.is_fmu
            lines = Lockstep(self._endpoint, job, None if is_fmu else job.period)
        u, y = _sample_by_sample(physics, lines, job, loads, noise)
        if not job.is_experiment:
            u_by_node, y_by_node = (dict(zip(job.nodes, x.T, strict=True)) for x in (u, y))
            driven = m.Driven(u_by_node, y_by_node, {job.nodes[k]: t for k, t in lines.lost.items()})
            if isinstance(lines, Deadlines):
                overruns = dict(zip(job.nodes, lines.overruns.tolist(), strict=True))
                return replace(driven, overruns=overruns, starts=lines.starts - lines.starts[0])
            return driven
        if self._rig is None:
            _require_bounded(y, job, self._model())
        if job.checks_rest and isinstance(self._rig, RigProcess) and self._rig.is_fmu:
            return m.Driven({}, {}, {}, _drift(self._rig, job, y), _step_change(self._rig, job, u + loads, y))
        return m.Driven({}, {}, {})

    def _loads(self, job: m.Drive) -> Array:
        """What is added to each input of the plant. The nodes' own come first."""
        if self._given is None:
            return job.disturbances.loads(job.nodes, job.samples, job.seeds)
        loads = np.zeros((job.samples, len(self._given.inputs)))
        loads[:, self._given.load_columns] = job.disturbances.loads(
            list(self._given.loads), job.samples, job.seeds
        )
        return loads

    def _at_once(self, job: m.Drive, loads: Array, noise: Array) -> None:
        u = np.array([self._endpoint.receive(m.role_of(name), m.Series).values for name in job.nodes]).T
        y = simulate(self._model().system, np.pad(u, ((0, 0), (0, loads.shape[1] - u.shape[1]))) + loads)
        _require_bounded(y, job, self._model())
        for name, measured in zip(job.nodes, (y + noise).T, strict=True):
            self._endpoint.send(m.role_of(name), m.Series(measured))

    def _model(self) -> PlantModel:
        if self._given is None:
            raise InputError(
                "the scenario has an external plant; give it with --plant, or serve it with dvrft.serve_plant"
            )
        return self._given


def _sample_by_sample(
    physics: _Real | _Simulated, lines: Lockstep, job: m.Drive, loads: Array, noise: Array
) -> tuple[Array, Array]:
    column = {name: k for k, name in enumerate(job.nodes)}
    stages = [
        [[column[port.node] for port in stage if port.kind == kind] for kind in "yu"]
        for stage in job.stages or ()
    ]
    u, y = np.zeros((2, job.samples, len(job.nodes)))
    held = np.zeros(loads.shape[1])
    for t in range(job.samples):
        lines.start_sample(t)
        for given, taken in stages:
            if given:
                y[t] = physics.outputs(held + loads[t])
                lines.send_y(t, given, (y[t] + noise[t]).tolist())
            if taken:
                lines.take_u(t, taken, held)
        u[t] = held[: len(job.nodes)]
        physics.advance(held + loads[t])
    lines.finish()
    if isinstance(physics, _Real) and physics.is_open:
        u[physics.samples - 1 :], y[physics.samples :] = 0.0, np.nan
    return u, y


def _drift(rig: RigProcess, job: m.Drive, record: Array) -> dict[str, float] | None:
    """Of the outputs that move with the inputs held. Watching a twin leaves the run's numbers alone."""
    idle = _on_twin(rig, job, np.zeros((max(job.samples, FEWEST_SAMPLES), len(job.nodes))))
    return None if idle is None else _where_nonzero(job.nodes, drifts(idle, record))


def _step_change(rig: RigProcess, job: m.Drive, u: Array, y: Array) -> dict[str, float] | None:
    """Of the outputs that the same inputs move otherwise if the FMU takes half the step."""
    assert job.rig
    halved = replace(job.rig, step=(job.rig.step or job.rig.sample_time) / 2)
    finer = _on_twin(rig, replace(job, rig=halved), u)
    return None if finer is None else _where_nonzero(job.nodes, changes(y, finer))


def _on_twin(rig: RigProcess, job: m.Drive, inputs: Array) -> Array | None:
    """The outputs of another copy of the plant, or None if it fails."""
    outputs = []
    try:
        with closing(rig.twin()) as twin:
            twin.prepare(job)
            physics = _Real(twin, job.nodes)
            for u in inputs:
                outputs.append(physics.outputs(u))
                physics.advance(u)
    except PeerLostError:
        raise
    except (InputError, RunError):
        return None  # A model may have a licence for one instance, and that must not end a run.
    return np.array(outputs)


def _where_nonzero(nodes: Sequence[str], values: Array) -> dict[str, float] | None:
    return {name: value for name, value in zip(nodes, values.tolist(), strict=True) if value} or None


def _require_response(samples: int, plant: PlantModel) -> None:
    """Else the node would find its output constant, and blame the sensor."""
    lags = delays_to_outputs(plant.system, len(plant.nodes))
    for name, lag in zip(plant.nodes, lags, strict=True):
        if lag == np.inf:
            raise InputError(f"no input of the model reaches the output of node {name}; correct the model")
        if lag >= samples:
            raise InputError(
                f"the experiment's {samples:,} samples end before node {name}'s dead time of {lag:,.0f}; set "
                f"experiment.samples to {6 * lag:,.0f} or more"
            )


def _require_bounded(y: Array, job: m.Drive, plant: PlantModel) -> None:
    size = np.nan_to_num(abs(y), nan=np.inf, posinf=np.inf)
    early, overall = size[: (len(y) + 1) // 2].max(axis=0), size.max(axis=0)
    diverged = (overall > 1e150) | ((early > 0) & (overall > _GROWTH_IN_SECOND_HALF * early) & (len(y) >= 20))
    if not diverged.any():
        return
    from dvrft_core.loop.closing import experiment_pole  # Slow to import, and seldom needed.

    # Slow lags and dead times also make a stable plant's output grow throughout a record.
    stabilisers = dict(zip(job.nodes, job.stabilisers, strict=False))
    is_unknown = job.stages is not None and not stabilisers
    if overall.max() > 1e150 or is_unknown or experiment_pole(plant, stabilisers):
        worst = job.nodes[int(np.argmax(np.where(diverged, overall, 0)))]
        raise InputError(
            f"the experiment diverges at node {worst}, so the network is unstable as it was run; "
            "give its nodes a stabiliser (a controller that holds it steady)"
        )
