"""Every key of a scenario file, with its type and default. The JSON Schema is drawn from these classes."""

from os import PathLike, fsdecode
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from dvrft_core.limits import MAX_DELAY, MAX_JITTER, MAX_MAGNITUDE, MAX_NODES, MAX_SAMPLES
from dvrft_core.scenario.values import (
    IN_SECONDS,
    BasisSpec,
    Bound,
    Column,
    FunctionSpec,
    LoadSteps,
    Matrix,
    Name,
)
from dvrft_core.vrft.problem import LinkSignal, Method, Offset

FORMAT = 1

Finite = Annotated[float, Field(allow_inf_nan=False, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[Finite, Field(gt=0)]
NonNegative = Annotated[Finite, Field(ge=0)]
Count = Annotated[int, Field(ge=1, le=MAX_SAMPLES)]
Index = Annotated[int, Field(ge=0, le=MAX_SAMPLES)]


class KeyTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _no_stray_value(cls, value: Any, field: ValidationInfo) -> Any:
        is_switch = cls.model_fields[field.field_name or ""].annotation in (bool, bool | None)
        if isinstance(value, bool) and not is_switch:
            raise ValueError("is not a switch; give it a value in place of true or false")
        if isinstance(value, PathLike):
            value = fsdecode(value)
        if isinstance(value, str) and value.encode(errors="replace").decode() != value:
            raise ValueError("is not UTF-8 text; write it again, or rename the file")
        return value

    def given(self) -> dict[str, Any]:
        """The keys that the user wrote."""
        return {key: getattr(self, key) for key in self.model_fields_set}


class Data(KeyTable):
    """Where a node's record is, and how to read it."""

    file: str | None = None
    u: Column | None = None
    y: Column | None = None
    r: Column | None = None
    time: Column | None = None
    rows: tuple[Count, Count] | None = None
    decimate: Count = 1
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    time_format: str | None = None
    gaps: Literal["refuse", "interpolate"] = "refuse"
    disturbances: tuple[Column, ...] = ()
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "days"] | Positive | None = None
    resample: Positive | None = None
    antialias: bool = False


class Bounds(KeyTable):
    """For each gain by name, [lower, upper] or a fixed value."""

    C: dict[str, Bound] = {}
    CW: dict[Name, dict[str, Bound]] = {}
    CQ: dict[Name, dict[str, Bound]] = {}


class FmuVariables(KeyTable):
    """A node's input and output in an FMU, and their values at the operating point."""

    u: str | None = None
    y: str | None = None
    u0: Finite | None = None
    y0: Finite | None = None


class Present(KeyTable):
    """Today's tuning, Kc·(1 + 1/(Ti·s) + Td·s/(filter_time·s + 1)), in seconds. Ti = 0 is no integral."""

    Kc: Finite = 0.0
    Ti: Annotated[float, Field(ge=0)] = 0.0
    Td: NonNegative = 0.0
    filter_time: NonNegative = 0.0

    @property
    def gains(self) -> tuple[float, float, float]:
        """Kp, Ki and Kd."""
        return self.Kc, self.Kc / self.Ti if self.Ti else 0.0, self.Kc * self.Td

    @model_validator(mode="after")
    def _has_a_gain(self) -> "Present":
        if not self.Kc:
            raise ValueError("has no gain; write { Kc = 2, Ti = 60 }, or leave it out for a loop in manual")
        if not all(gain == 0 or 1e-30 < abs(gain) < 1e30 for gain in self.gains):
            raise ValueError("holds a number too large or too small to work with; rescale it")
        return self


class NodeScale(KeyTable):
    """The sizes of a node's u and y that count as 1 in Ms and the IAE."""

    u: Positive | None = None
    y: Positive | None = None

    @model_validator(mode="after")
    def _is_within_range(self) -> "NodeScale":
        if not all(1e-30 < size < 1e30 for size in (self.u, self.y) if size):
            raise ValueError("holds a number too large or too small to work with; rescale the signal")
        return self


class NodeKeys(KeyTable):
    """One node: its plant or its record, its reference model and its controller class."""

    G: FunctionSpec | None = None
    W: dict[Name, FunctionSpec] = {}
    F: dict[Name, FunctionSpec] = {}
    cross: dict[Name, FunctionSpec] = {}
    H: FunctionSpec | None = None
    data: Data | None = None
    repeat: Data | None = None
    neighbours: list[Name] = []
    T: FunctionSpec | None = None
    Q: dict[Name, FunctionSpec] = {}
    P: dict[Name, FunctionSpec] = {}
    controller: BasisSpec = "pi"
    coupling: BasisSpec = "p"
    reference_coupling: BasisSpec = "p"
    filter_time: NonNegative | None = None
    weight: FunctionSpec | None = None
    decoupling: Annotated[float, Field(ge=0, le=1)] | None = None
    setpoint_filter: FunctionSpec | None = None
    present: Present | None = None
    bounds: Bounds = Bounds()
    stabiliser: FunctionSpec | None = None
    step: Finite | None = None
    limits: tuple[float, float] | None = None
    fmu: FmuVariables | None = None
    scale: NodeScale | None = None

    @model_validator(mode="after")
    def _limits_hold_zero(self) -> "NodeKeys":
        if self.limits and not (self.limits[0] <= 0 <= self.limits[1] and self.limits[0] < self.limits[1]):
            raise ValueError("limits are deviations from the operating point; write [below 0, above 0]")
        return self


class Model(KeyTable):
    """The whole network in state space: x' = A·x + B·u + E·d and y = C·x + D·u."""

    file: str | None = None
    A: Matrix | None = None
    B: Matrix | None = None
    C: Matrix | None = None
    D: Matrix | None = None
    E: Matrix | None = None
    dt: Annotated[Finite, IN_SECONDS] | None = None


class Experiment(KeyTable):
    """How the record is taken, where the scenario has no data."""

    samples: Count = 1000
    input: Literal["white", "prbs", "step", "multisine"] = "white"
    input_std: Positive = 1.0
    hold: Count = 1
    noise_std: NonNegative = 0.0
    disturbance_std: NonNegative = 0.0
    disturbance_filter: FunctionSpec = 1.0
    repeat: bool = False


class Tuning(KeyTable):
    """How each node forms and minimises its criterion."""

    method: Method = "auto"
    prefilter: FunctionSpec = "auto"
    weight: FunctionSpec = 1.0
    offset: Offset = "auto"
    link_signal: Literal[LinkSignal, "auto"] = "output"
    ridge: NonNegative = 0.0
    link_aware: bool | None = None
    whiten_instruments: bool | None = None


class Design(KeyTable):
    """What the settings that are left at "auto" are chosen for."""

    aim: Literal["balanced", "setpoint", "load"] = "balanced"
    max_sensitivity: Annotated[Finite, Field(gt=1)] = 1.6
    max_noise: Positive = 0.2


class ClosedLoop(KeyTable):
    """The trial of the tuned controller."""

    samples: Count | None = None
    reference: str = "together"
    disturbance: LoadSteps = 0.0
    noise_std: NonNegative = 0.0
    on_node_loss: Literal["stop", "continue"] = "stop"
    clock: Literal["simulated", "wall"] = "simulated"
    speed: Annotated[float, Field(ge=1e-3, le=1e9)] = 1.0

    @property
    def has_load(self) -> bool:
        return (
            any(self.disturbance.values()) if isinstance(self.disturbance, dict) else bool(self.disturbance)
        )


_StartValue = bool | Annotated[int, Field(ge=-(2**63), lt=2**63)] | Finite


class Fmu(KeyTable):
    """How an FMU is run, if one is given as the plant."""

    parameters: dict[str, _StartValue | str | Annotated[list[_StartValue], Field(min_length=1)]] = {}
    settle: Annotated[NonNegative, IN_SECONDS] = 0.0
    step: Annotated[Finite, Field(ge=1e-12), IN_SECONDS] | None = None


class Doubts(KeyTable):
    """What `dvrft init` could not settle. Each run repeats them, and `other_inputs` withholds the verdict."""

    roles: str = ""
    time: str = ""
    other_inputs: str = ""


class LinkKeys(KeyTable):
    """What is wrong with a link, and what it costs. Times are in samples."""

    delay: Annotated[int, Field(ge=0, le=MAX_DELAY)] = 0
    loss: Annotated[float, Field(ge=0, le=1)] = 0.0
    burst: Annotated[Finite, Field(ge=1)] | None = None
    quantum: NonNegative = 0.0
    period: Count = 1
    threshold: NonNegative = 0.0
    outage: tuple[Index, Index] | None = None
    jitter: Annotated[list[NonNegative], Field(max_length=MAX_JITTER)] = []
    phase: Index = 0
    arrivals: str | None = None
    cost: NonNegative = 1.0

    @field_validator("jitter")
    @classmethod
    def _chances_add_up(cls, chances: list[float]) -> list[float]:
        if chances and abs(sum(chances) - 1) > 0.011:
            raise ValueError(
                f"the chances add up to {sum(chances):g}; give those of 0, 1, … samples more than delay, as "
                "in [0.6, 0.3, 0.1], and any loss under its own key"
            )
        return chances

    @model_validator(mode="after")
    def _outage_runs_forwards(self) -> "LinkKeys":
        if self.outage and self.outage[0] >= self.outage[1]:
            raise ValueError("the outage ends before it starts; write [first sample down, first sample up]")
        return self


class TopologyKeys(LinkKeys):
    """Which links the controller may use. Link keys here hold for them all, unless `per_link` differs."""

    links: list[str] | None = None
    without: list[str] | None = None
    per_link: dict[str, LinkKeys] = {}

    @field_validator("links", mode="before")
    @classmethod
    def _all_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) and value == "all" else value


class Document(KeyTable):
    """A dvrft scenario."""

    format: Literal[1] = 1
    description: str = ""
    sample_time: Annotated[Finite, Field(ge=1e-12), IN_SECONDS] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    external_plant: bool = False
    plant_timeout: Annotated[Positive, IN_SECONDS] = 30.0
    sampling: Literal["whole", "each"] = "whole"
    doubts: Doubts = Doubts()
    model: Model | None = None
    defaults: NodeKeys = NodeKeys()
    nodes: Annotated[dict[Name, NodeKeys], Field(min_length=1, max_length=MAX_NODES)]
    experiment: Experiment = Experiment()
    tuning: Tuning = Tuning()
    design: Design = Design()
    closed_loop: ClosedLoop = ClosedLoop()
    fmu: Fmu = Fmu()
    topologies: dict[Name, TopologyKeys] = {}
