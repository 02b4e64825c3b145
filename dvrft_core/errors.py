"""The two ways in which dvrft refuses or fails."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """A scenario, record or option is wrong. The message gives the place, the cause and the cure.

    `finding` is the message less its cure, where that was given apart.
    """

    def __init__(self, finding: object = "", cure: str = "") -> None:
        super().__init__(f"{finding}; {cure}" if cure else finding)
        self.finding = str(finding)


class RunError(RuntimeError):
    """A run with valid input could not finish. The message says who failed, and when."""


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put the place in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def first_few(names: Sequence[str], most: int = 5) -> str:
    """A list for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
