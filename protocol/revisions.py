"""What a process of an earlier release would pass over, and so get wrong."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from dvrft_core.loop.disturbances import Disturbances
from dvrft_core.loop.links import Impairment
from dvrft_core.loop.plant import Subsystem
from dvrft_core.vrft.problem import Settings
from protocol import messages as m

REVISION = 1
"""Of protocol 1, as of release 1.2."""

_ADDED: dict[tuple[type, str], str] = {
    (m.Drive, "period"): "the wall clock",
    (m.Operate, "period"): "the wall clock",
    (m.Operate, "arrivals"): "a link's arrivals",
    (Impairment, "jitter"): "a link's jitter",
    (Impairment, "phase"): "a link's phase",
    (m.Drive, "largest_y"): "a guard on a loop that cannot be judged",
    (m.Model, "matrices"): "a model in state space",
    (Subsystem, "H"): "a disturbance's path H",
    (Disturbances, "load_steps"): "loads by name",
    (Settings, "decoupling"): "decoupling",
    (Settings, "whiten_instruments"): 'whitened instruments, which "auto" uses',
}
"""The fields of that revision which must not be passed over, in the user's words."""


def additions_in(value: Any) -> Iterator[str]:
    if is_dataclass(value):
        for field in fields(value):
            entry = getattr(value, field.name)
            if (name := _ADDED.get((type(value), field.name))) and entry != field.default:
                yield name
            yield from additions_in(entry)
    elif isinstance(value, dict):
        for entry in value.values():
            yield from additions_in(entry)
