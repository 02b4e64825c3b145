"""What each node is told of its record: where it is or, from a file that many share, its own columns."""

from collections import Counter
from collections.abc import Iterator

from dvrft_core.errors import at
from dvrft_core.records import Record, RecordReader, Source
from dvrft_core.scenario.spec import ScenarioSpec
from protocol.messages import Load, role_of

_MOST_READERS = 4
"""So few nodes read a file side by side. More would each hold all of it, and queue for the cores."""


def load_commands(spec: ScenarioSpec, is_local: bool) -> Iterator[tuple[str, Load]]:
    """By node. On other hosts the files are the nodes' own, so only a local run's are read here."""
    sources = (source for own in spec.sources.values() for source in (own.data, own.repeat) if source)
    readers = Counter(source.file for source in sources)
    reader = RecordReader()

    def given(source: Source) -> Source | Record:
        is_shared = is_local and source.file and readers[source.file] > _MOST_READERS
        return reader.read(source) if is_shared else source

    for node, own in spec.sources.items():
        with at(role_of(node)):
            command = Load(given(own.data), given(own.repeat) if own.repeat else None)
        yield node, command
