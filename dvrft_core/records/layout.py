"""A first guess at which columns of a log belong together."""

from dataclasses import dataclass

from dvrft_core.errors import InputError


@dataclass(frozen=True)
class Layout:
    time: str | int | None
    pairs: tuple[tuple[str | int, str | int], ...]
    sample_time: float | None
    time_constants: tuple[float, ...]
    notes: tuple[str, ...]


def guess_layout(path: str) -> Layout:
    raise InputError(f"{path}: the layout cannot be guessed; name the columns in the scenario.")
