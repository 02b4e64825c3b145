"""The user's own plant: what it must do, where it comes from, and what the scenario says about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol


class Rig(Protocol):
    """A simulator or a real process in the plant's place. Signals are deviations from an operating point.

    One that dvrft starts, by ``plant=`` or ``--plant``, may also have a ``close()``. That is called however
    the run ends, and is the place to make a rig safe.
    """

    def reset(self) -> None:
        """Return to the operating point. Called before each experiment and each closed loop."""

    def read(self) -> Mapping[str, float]:
        """Each node's output now, by the node's name."""

    def write(self, inputs: Mapping[str, float]) -> None:
        """Apply each node's input, and return one sample time later or, on the wall clock, at once."""


@dataclass(frozen=True)
class RigSource:
    """A Python `file` and a `name` in it, an FMU's `file` alone, or an object `pickled` in base 64.

    It comes from the command line or the caller, never from a scenario or a socket. `search_path` is the
    sys.path on which a pickled object's modules are found.
    """

    file: str = ""
    name: str = ""
    pickled: str = ""
    search_path: tuple[str, ...] = ()

    @property
    def is_fmu(self) -> bool:
        return bool(self.file) and not self.name


@dataclass(frozen=True)
class NodeVariables:
    """A node's input and output in an FMU, and their values at the operating point if the user gave them."""

    u: str | None
    y: str | None
    u0: float | None
    y0: float | None


@dataclass(frozen=True)
class RigSettings:
    """Times are in seconds. `timeout` bounds each call of the plant, and all that follows it is an FMU's."""

    sample_time: float
    timeout: float
    variables: dict[str, NodeVariables]
    parameters: dict[str, bool | int | float | str]
    settle: float
    step: float | None
