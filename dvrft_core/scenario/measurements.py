"""The records that a scenario names, and the time grid that they share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from dvrft_core.errors import InputError, at
from dvrft_core.records import Record, RecordReader, Span, common_span
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.warning import RunWarning, warning


@dataclass(frozen=True)
class Alignment:
    """The grid of the records, that of their repeats, and what reading and aligning them gave rise to."""

    span: Span
    repeat: Span | None
    warnings: list[RunWarning]


def align(
    spec: ScenarioSpec, data: Mapping[str, Span], repeats: Mapping[str, Span], notes: Iterable[str]
) -> Alignment:
    """`notes` come from reading the files, which several nodes may share."""
    span, found = common_span(data, spec.document.sample_time)
    repeat, more = common_span(repeats, span.step) if repeats else (None, [])
    if repeat and repeat.samples != span.samples:
        raise InputError(
            f"the repeated experiment has {repeat.samples} samples and the first {span.samples}; "
            "cut both to the same stretch of the input with rows"
        )
    warnings = [warning("record", text=text) for text in (*dict.fromkeys(notes), *found, *more)]
    return Alignment(span, repeat, warnings + ([warning("no sample time")] if span.step is None else []))


def read_records(spec: ScenarioSpec) -> tuple[dict[str, Record], dict[str, Record], Alignment]:
    """Each node's record and repeat. In a run, each node holds only its own."""
    data, repeats, reader = {}, {}, RecordReader()
    with at(spec.origin):
        for name, sources in spec.sources.items():
            with at(f"node {name}"):
                data[name] = reader.read(sources.data)
                if sources.repeat:
                    repeats[name] = reader.read(sources.repeat)
        spans, repeat_spans = ({i: record.span for i, record in x.items()} for x in (data, repeats))
        notes = (note for record in (*data.values(), *repeats.values()) for note in record.warnings)
        return data, repeats, align(spec, spans, repeat_spans, notes)
