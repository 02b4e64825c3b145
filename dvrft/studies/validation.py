"""A second record of the same signals, which tests the estimated model and never touches the gains."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dvrft.scenario import PathLike, Scenario, as_scenario, spec_of
from dvrft_core.arrays import Signals
from dvrft_core.errors import InputError, at
from dvrft_core.records import RecordReader, Source, common_span
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.warning import RunWarning, warning

_FEWEST_SAMPLES = 20
_AS_SCENARIO = "give a scenario of the second record instead: a .toml file, or Scenario.from_arrays"


@dataclass(frozen=True)
class SecondRecord:
    """`sample_time` is None if the record does not give it."""

    origin: str
    signals: Signals
    sample_time: float | None
    notes: tuple[str, ...]

    def require_sample_time(self, sample_time: float) -> None:
        if self.sample_time and not math.isclose(self.sample_time, sample_time, rel_tol=0.005):
            raise InputError(
                f"{self.origin}: has a sample every {self.sample_time:g} s, and the first record every "
                f"{sample_time:g} s; set data.resample = {max(self.sample_time, sample_time):g} to read both "
                "at one rate"
            )

    def warnings(self, first: Signals) -> list[RunWarning]:
        is_same = all(np.array_equal(y, first["y"][i]) for i, y in self.signals["y"].items())
        notes = [warning("record", text=f"second record: {text}") for text in self.notes]
        return notes + ([warning("same record")] if is_same else [])


def read_second_record(spec: ScenarioSpec, second: Scenario | PathLike) -> SecondRecord:
    """From a file with the first record's columns, or from the records of another scenario."""
    if spec.has_model:
        raise InputError(
            f"{spec.origin}: only an estimated model is validated; drop the second record or {spec.model_key}"
        )
    if isinstance(second, str | os.PathLike) and Path(second).suffix.lower() != ".toml":
        origin, stated, sources = str(second), None, _with_file(spec, str(second))
    else:
        other = spec_of(as_scenario(second))
        origin, stated, sources = other.origin, other.document.sample_time, _of_scenario(spec, other)
    records, reader = {}, RecordReader()
    for i, source in sources.items():
        with at(f"the second record of node {i}"):
            records[i] = reader.read(source)
    with at(origin):
        span, notes = common_span({i: record.span for i, record in records.items()}, stated)
        records = {i: record.on(span) for i, record in records.items()}
        signals: Signals = {
            "u": {i: record.u for i, record in records.items() if record.u is not None},
            "y": {i: record.y for i, record in records.items()},
        }
        if d := {f"{i}:{k}": d for i, own in records.items() for k, d in enumerate(own.disturbances)}:
            signals["d"] = d
        _require_movement(signals, span.samples)
    read = (note for record in records.values() for note in record.warnings)
    # A time column that the source does not name still shows a different rate. Decimation hides it.
    step = span.step or next(iter(records.values())).span.apparent_step
    return SecondRecord(origin, signals, step, (*dict.fromkeys(read), *notes))


def _with_file(spec: ScenarioSpec, file: str) -> dict[str, Source]:
    sources = {i: own.data for i, own in spec.sources.items()}
    columns = [column for own in sources.values() for column in (own.u, own.y, *own.disturbances)]
    if not sources or not all(isinstance(column, str | int) for column in columns):
        raise InputError(f"{file}: {spec.origin} names no columns to read from it; {_AS_SCENARIO}")
    if len({(own.sheet, own.y) for own in sources.values()}) < len(sources):
        raise InputError(f"{file}: the nodes' own files use the same column names; {_AS_SCENARIO}")
    # The rows that were chosen belong to the first file, and the model needs no excitation signal.
    return {i: replace(own, file=file, rows=None, r=None) for i, own in sources.items()}


def _of_scenario(spec: ScenarioSpec, other: ScenarioSpec) -> dict[str, Source]:
    for i in spec.nodes:
        if i not in other.sources:
            raise InputError(f"{other.origin}: has no record of node {i}; give it the same nodes, with data")
        count = len(spec.sources[i].data.disturbances) if spec.has_records else 0
        if len(other.sources[i].data.disturbances) != count:
            raise InputError(f"{other.origin}: node {i} needs {count} disturbance(s), as in the first record")
    return {i: other.sources[i].data for i in spec.nodes}


def _require_movement(signals: Signals, samples: int) -> None:
    if samples < _FEWEST_SAMPLES:
        raise InputError(f"{samples} samples are too few to test a model; give at least {_FEWEST_SAMPLES}")
    if not any(np.ptp(u) for u in signals["u"].values()):
        raise InputError("no input moves, so it cannot test the model; give a record in which they do")
    for i, y in signals["y"].items():
        if not np.ptp(y):
            raise InputError(f"the output of node {i} never moves; check that column")
