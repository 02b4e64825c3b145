"""What a process of an earlier release would get wrong or wait for in vain, and its clear refusal."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from math import inf
from time import monotonic
from typing import Any

from dvrft_core.errors import InputError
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

_MOST_RESENDS = 5
"""Of one command. A line that breaks so often in a row has long counted as lost."""


@dataclass
class _MixedTuning:
    """A node that has been tuning `since` some time with these `senders`, of which it or they are old."""

    senders: list[str]
    since: float
    deadline: float = inf


class OldReleases:
    """The coordinator's watch on those of its `members` that are of an earlier release."""

    def __init__(self, members: Mapping[str, m.Hello], timeout: float) -> None:
        self._members, self._timeout = members, timeout
        self._resends: dict[str, int] = {}
        self._mixed: dict[str, _MixedTuning] = {}

    def on_command(self, role: str, command: m.Message) -> None:
        if self._is_old(role) and (addition := next(additions_in(command), None)):
            raise _too_old(role, f"knows nothing of {addition}")
        self._resends[role] = 0
        senders = map(m.role_of, command.problem.incoming) if isinstance(command, m.Tune) else ()
        self._mixed.pop(role, None)
        if mixed := [sender for sender in senders if self._is_old(sender) or self._is_old(role)]:
            self._mixed[role] = _MixedTuning(mixed, monotonic())

    def on_resend(self, role: str) -> None:
        """An earlier release drops a command that it cannot read, and then asks for it again and again."""
        if self._is_old(role):
            self._resends[role] += 1
            if self._resends[role] > _MOST_RESENDS:
                raise _too_old(role, "cannot read what is asked of it")

    def require_in_step(self, has_answered: Callable[[str], bool]) -> None:
        """Release 1.0 swaps other signals in its default estimator, so beside a later one it waits for ever.

        Linked nodes tune in step, so none should take several times as long as the one that it hears.
        """
        now = monotonic()
        for role, tuning in self._mixed.items():
            if (done := list(filter(has_answered, tuning.senders))) and not has_answered(role):
                tuning.deadline = min(tuning.deadline, now + max(self._timeout, 3 * (now - tuning.since)))
                if now > tuning.deadline:
                    old, other = (role, done[0]) if self._is_old(role) else (done[0], role)
                    raise _too_old(old, f"is out of step with {other} in tuning")

    def _is_old(self, role: str) -> bool:
        return self._members[role].revision < REVISION


def _too_old(role: str, fault: str) -> InputError:
    return InputError(f"{role} is of a release before 1.2, and {fault}; install the same dvrft on every host")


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
