"""With DVRFT_BENCHMARKS=tiny, a benchmark only shows that it still runs. Its figures then mean nothing."""

import os
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")

_IS_TINY = os.environ.get("DVRFT_BENCHMARKS") == "tiny"


def sized(full: int, tiny: int) -> int:
    return min(full, tiny) if _IS_TINY else full


def cases(every: Iterable[T]) -> list[T]:
    """All of them or, when tiny, the first."""
    return list(every)[: 1 if _IS_TINY else None]
