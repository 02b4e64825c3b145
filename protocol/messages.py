"""Every message on the wire. docs/protocol.md says who sends which, and when."""

from dataclasses import dataclass

from dvrft_core.arrays import Array
from dvrft_core.loop.disturbances import Disturbances
from dvrft_core.loop.excitation import Excitation
from dvrft_core.loop.links import Impairment
from dvrft_core.loop.plant import PlantModel, StateSpacePlant, Subsystem, TransferNetwork
from dvrft_core.loop.rig import RigSettings
from dvrft_core.loop.schedule import Stages
from dvrft_core.lti import TransferFunction
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.lti.wiring import Port
from dvrft_core.randomness import Seeds
from dvrft_core.records import Record, Source, Span
from dvrft_core.vrft.problem import Fit, NodeProblem
from dvrft_core.vrft.signals import Filtered

COORDINATOR = "the coordinator"
PLANT = "the plant"


def role_of(node: str) -> str:
    """A node's name on the wire and in messages, which no name can confuse with the other roles."""
    return f"node {node}"


class Message:
    """The base of all that can be sent. `names` gives each its name on the wire."""


@dataclass(frozen=True)
class Contact:
    """How to reach and recognise a process. The `route` names a connection, and no third node knows it."""

    role: str
    route: str
    address: str
    key: str


@dataclass(frozen=True)
class Traffic:
    messages: int = 0
    bytes: int = 0
    lost: int = 0


# Outside the numbered sequence.


@dataclass(frozen=True)
class Hello(Message):
    """`revision` tells which additions to the protocol it knows. Releases before 1.2 state none."""

    contact: Contact
    pid: int
    host: str
    revision: int = 0


@dataclass(frozen=True)
class Waiting(Message):
    """I am waiting for your next message."""


@dataclass(frozen=True)
class Mark(Message):
    """By now I have sent you this many messages, and obeyed this many requests to send them again."""

    sent: int
    resends: int


@dataclass(frozen=True)
class Resend(Message):
    """The Mark with this count showed a gap: send again whatever this frame does not acknowledge."""

    resends: int


@dataclass(frozen=True)
class Stop(Message):
    """The run is over. `failure` is empty if it went well."""

    failure: str


@dataclass(frozen=True)
class Failed(Message):
    reason: str
    is_bad_input: bool


@dataclass(frozen=True)
class Stamped(Message):
    """On the wall clock: a y, a u, or a link's signals, of this sample. NaN is a value that is held back."""

    sample: int
    values: tuple[float, ...]


# Wiring.


@dataclass(frozen=True)
class Admit(Message):
    """From now on, accept these processes and no others."""

    contacts: tuple[Contact, ...]


@dataclass(frozen=True)
class Dial(Message):
    """From now on, have a socket to these processes, the coordinator, and no others."""

    contacts: tuple[Contact, ...]


@dataclass(frozen=True)
class Done(Message):
    pass


# Commands to a node, each followed by its answer unless that is Done.


@dataclass(frozen=True)
class Load(Message):
    """Where the node's record is or, in a local run, perhaps the record itself."""

    data: Source | Record
    repeat: Source | Record | None


@dataclass(frozen=True)
class Loaded(Message):
    data: Span
    repeat: Span | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Align(Message):
    data: Span
    repeat: Span | None


@dataclass(frozen=True)
class Excite(Message):
    """Take a record. Without `stages` the whole input goes to the plant at once."""

    name: str
    excitation: Excitation
    seeds: Seeds
    stabiliser: TransferFunction
    stages: Stages | None
    is_repeat: bool
    from_rest: bool


@dataclass(frozen=True)
class Propose(Message):
    """Choose a cautious reference model from what these links bring."""

    problem: NodeProblem


@dataclass(frozen=True)
class Proposed(Message):
    """The fields of a `ReferenceShape`."""

    response_time: float
    dead_share: float
    lead: float


@dataclass(frozen=True)
class Tune(Message):
    problem: NodeProblem


@dataclass(frozen=True)
class Tuned(Message):
    fit: Fit
    heard: dict[str, Traffic]


@dataclass(frozen=True)
class Operate(Message):
    """Run the controller with these gains against the plant.

    A link in `arrivals` replays those delays. With a `period`, in seconds, the loop runs on the wall clock.
    """

    problem: NodeProblem
    rho: Array
    reference: Array
    limits: tuple[float, float] | None
    incoming: dict[str, Impairment]
    outgoing: dict[str, Impairment]
    stages: Stages
    seeds: Seeds
    carry_on: bool
    arrivals: dict[str, Array] | None = None
    period: float | None = None


@dataclass(frozen=True)
class Operated(Message):
    """On the wall clock, `arrivals` has the delay of each sender's messages, or NaN for a loss."""

    heard: dict[str, Traffic]
    arrivals: dict[str, Array] | None = None


@dataclass(frozen=True)
class Fetch(Message):
    """Hand over the record, for the verdict and the output folder. It is never sent before tuning is over."""


@dataclass(frozen=True)
class Fetched(Message):
    u: Array
    y: Array
    disturbances: tuple[Array, ...] = ()
    excitation: Array | None = None


# Commands to the plant.


@dataclass(frozen=True)
class PlantMatrices:
    """A `StateSpacePlant`, whose core is [A B; C D], row after row."""

    nodes: tuple[str, ...]
    loads: dict[str, Port]
    order: int
    core: Array
    taps: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Model(Message):
    """The physics to simulate, in one of its two forms. A plant of the user's own is not sent one."""

    subsystems: dict[str, Subsystem]
    matrices: PlantMatrices | None = None

    @staticmethod
    def of(plant: PlantModel) -> "Model":
        if isinstance(plant, TransferNetwork):
            return Model(dict(plant.subsystems))
        assert isinstance(plant, StateSpacePlant)
        return Model(
            {}, PlantMatrices(plant.nodes, plant.loads, plant.core.order, plant.core.whole, plant.taps)
        )

    def plant(self) -> PlantModel:
        if (given := self.matrices) is None:
            return TransferNetwork(self.subsystems)
        core = StateSpace.of(given.core.reshape(-1, given.order + len(given.taps)), given.order)
        return StateSpacePlant(given.nodes, given.loads, core, given.taps)


@dataclass(frozen=True)
class Drive(Message):
    """Start from rest and serve these nodes. Without `stages`, each input arrives whole.

    `stabilisers` has each node's, so that a simulated plant can tell a slow experiment from a diverging one.
    `rig` is for an external plant, and `checks_rest` asks an FMU whether its outputs move by themselves.
    Once an output passes its `largest_y`, a rig gets inputs of 0 and then no more, and its later y is NaN.
    With a `period`, in seconds, it runs on the wall clock. An experiment then still waits for every u.
    """

    nodes: tuple[str, ...]
    samples: int
    stages: Stages | None
    disturbances: Disturbances
    seeds: Seeds
    is_experiment: bool
    carry_on: bool
    stabilisers: tuple[TransferFunction, ...] = ()
    rig: RigSettings | None = None
    checks_rest: bool = False
    largest_y: dict[str, float] | None = None
    period: float | None = None


@dataclass(frozen=True)
class Driven(Message):
    """The inputs and the noise-free outputs, except of an experiment; and when each lost node fell silent.

    `drift` has how far each output that is not at rest moves by itself. `step_change` has the share by
    which each output of an FMU changes at half its step, where that is much.

    On the wall clock, `overruns` counts each node's late inputs, and `starts` has each sample's time.
    """

    u: dict[str, Array]
    y: dict[str, Array]
    lost: dict[str, int]
    drift: dict[str, float] | None = None
    step_change: dict[str, float] | None = None
    overruns: dict[str, int] | None = None
    starts: Array | None = None


# Signals, between neighbours or between a node and the plant.


@dataclass(frozen=True)
class Virtual(Message):
    topic: str
    signal: Filtered


@dataclass(frozen=True)
class Series(Message):
    values: Array


@dataclass(frozen=True)
class Sample(Message):
    value: float


@dataclass(frozen=True)
class Silence(Message):
    """A sample at which a real link would carry nothing. It keeps time in step, and is not counted.

    It also starts and ends a loop on the wall clock.
    """
