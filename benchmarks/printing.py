"""Choosing studies from the command line, and printing their tables as Markdown."""

import sys
from collections.abc import Callable, Sequence


def run_studies(studies: Sequence[Callable[..., None]], *arguments: object) -> None:
    by_name = {study.__name__: study for study in studies}
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}")
        by_name[name](*arguments)


def row(*cells: object) -> None:
    texts = (
        f"{c:.3g}" if isinstance(c, float) else f"{c:,}" if isinstance(c, int) else str(c) for c in cells
    )
    print("|", " | ".join(texts), "|", flush=True)
