"""From a source to a record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dvrft_core.arrays import Array, as_floats
from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_SAMPLES
from dvrft_core.records.formats.detection import open_table
from dvrft_core.records.record import Record
from dvrft_core.records.source import Column, Source
from dvrft_core.records.table.columns import DataTable, RawColumn, array_series
from dvrft_core.records.table.numerals import to_numbers
from dvrft_core.records.time.decimation import decimated
from dvrft_core.records.time.irregular import Clocks, covered, part_of
from dvrft_core.records.time.resampling import Sampling, one_step_apart, to_signal
from dvrft_core.records.time.stamps import stated_unit
from dvrft_core.records.time.time_column import obvious_time_column, read_clocks, read_sampling, time_series
from dvrft_core.warning import record_warning


@dataclass(frozen=True)
class _Signal:
    series: RawColumn
    # Its column in the table, or 0 for an array.
    index: int
    is_held: bool


class RecordReader:
    """Reads one record after another. A file that follows itself, or its repeat, is opened only once."""

    def __init__(self) -> None:
        self._recent: dict[object, DataTable] = {}

    def read(self, source: Source) -> Record:
        """Read one node's signals, check them, and put them on an even grid."""
        source.check()
        if source.file is None:
            return _record(None, source)
        record = _record(self._table(source.file, source), source)
        # Warnings go into results, which get shared, so they leave out the user's folders.
        name = Path(source.file).name
        return replace(record, warnings=tuple(text.replace(source.file, name) for text in record.warnings))

    def _table(self, file: str, source: Source) -> DataTable:
        given = (source.y, source.u, source.r, source.time, *source.disturbances)
        columns = [column for column in given if isinstance(column, str | int)]
        names = [column for column in columns if isinstance(column, str)]
        # The names that are asked for can decide how a file is understood.
        key = (file, source.sheet, source.encoding, source.decimal, bool(names))
        table = self._recent.pop(key, None)
        self._recent = dict(list(self._recent.items())[-1:])
        if table is None or not all(map(table.has, names)):
            table = open_table(file, source.sheet, source.encoding, source.decimal, columns)
        self._recent[key] = table
        return table


def read_record(source: Source) -> Record:
    return RecordReader().read(source)


def _record(table: DataTable | None, source: Source) -> Record:
    given = {"y": source.y, "u": source.u, "r": source.r}
    given |= {f"disturbances[{number}]": column for number, column in enumerate(source.disturbances, start=1)}
    signals = {
        key: _signal(source, table, key, column) for key, column in given.items() if column is not None
    }
    interpolate = source.gaps == "interpolate"
    warnings = [*(() if table is None else table.warnings), *_damage(signals["y"].series, interpolate)]
    samplings, values = _samplings(source, table, signals)

    span, on_grid = samplings["y"].span, {}
    warnings += samplings["y"].warnings
    used = range(span.samples)
    for key, signal in signals.items():
        on_grid[key], filled = to_signal(
            signal.series, values[key], samplings[key], interpolate=interpolate, held=signal.is_held
        )
        warnings += filled
        if samplings[key].is_irregular:
            own = covered(span, samplings[key], values[key], held=signal.is_held)
            used = range(max(used.start, own.start), min(used.stop, own.stop))
    if len(used) < span.samples:
        span, on_grid = part_of(span, used), {key: x[used.start : used.stop] for key, x in on_grid.items()}
    y, u, r = on_grid.pop("y"), on_grid.pop("u", None), on_grid.pop("r", None)
    return decimated(Record(y, u, r, span, tuple(warnings), tuple(on_grid.values())), source)


def read_columns(path: str, columns: Sequence[str | int]) -> Array:
    """Whole columns without gaps, as an array of samples by columns."""
    table = open_table(path, columns=columns)
    chosen = [table.signal(table.find(column), None, None) for column in columns]
    if not chosen:
        raise InputError(f"{path}: no column is asked for; name at least one.")
    _damage(chosen[0], interpolate=False)
    values = np.empty((_common_length(chosen), len(chosen)))
    for index, series in enumerate(chosen):
        values[:, index] = to_numbers(series, None)
        if not (known := np.isfinite(values[:, index])).all():
            raise series.error(int(np.argmin(known)), "has no value", "fill it in")
    return values


def _signal(source: Source, table: DataTable | None, key: str, column: Column) -> _Signal:
    if not isinstance(column, str | int):
        values = np.atleast_1d(np.squeeze(column))
        if values.ndim != 1 or values.dtype.kind not in "biufMm" or not values.size:
            raise InputError(
                f"{source.origin}: `{key}` is an array of {values.dtype} with shape {np.shape(column)}; "
                "give one vector of real numbers."
            )
        return _Signal(array_series(source.origin, f"`{key}`", as_floats(values), source.rows), 0, key != "y")
    if table is None:
        raise InputError(f"`{key}` is column {column!r} but there is no file; give `file`, or the values.")
    index = table.find(column)
    if key == "time":
        return _Signal(time_series(table, index, source), index, True)
    return _Signal(table.signal(index, source.rows, source.decimal), index, key != "y")


def _damage(series: RawColumn, interpolate: bool) -> list[str]:
    """A warning on lines with too few or too many cells, if they may be taken for gaps."""
    if series.damage is None:
        return []
    if not interpolate:
        raise InputError(series.damage)
    return [f"{series.damage.partition('; mend')[0]}, so such lines are taken for gaps."]


def _samplings(
    source: Source, table: DataTable | None, signals: dict[str, _Signal]
) -> tuple[dict[str, Sampling], dict[str, Array]]:
    """For each signal, where its rows lie in time, and their values."""

    def numbers() -> dict[str, Array]:
        allow_words = source.gaps == "interpolate"
        return {
            key: to_numbers(x.series, source.decimal, allow_words=allow_words) for key, x in signals.items()
        }

    if source.resample or any(signal.series.rows is not None for signal in signals.values()):
        clocks = _clocks(source, table)
        return {key: clocks.sampling(x.series, x.index) for key, x in signals.items()}, numbers()

    columns = [signal.series for signal in signals.values()]
    if source.time is None:
        rows, values = _common_length(columns), numbers()
        sampling = one_step_apart(rows, None) if table is None else _without_stamps(source, table, rows)
        return dict.fromkeys(signals, sampling), values
    time = _signal(source, table, "time", source.time).series
    _common_length([*columns, time])
    try:
        values = numbers()
    except InputError:
        read_sampling(time, source)  # A line of text is best reported as a fault in its time.
        raise
    return dict.fromkeys(signals, read_sampling(time, source, list(values.values()))), values


def _clocks(source: Source, table: DataTable | None) -> Clocks:
    if table is not None and isinstance(source.time, str | int):
        return read_clocks(table, table.find(source.time), source)
    if source.time is None:
        raise InputError(f"{source.origin}: the signals are resampled by their time stamps; name the `time`.")
    return Clocks({0: _signal(source, table, "time", source.time).series}, source)


def _common_length(columns: Sequence[RawColumn]) -> int:
    first, length = columns[0], len(columns[0].cells)
    for other in columns:
        if len(other.cells) != length:
            raise InputError(
                f"{first.origin}: {first.title} has {length} samples but {other.title} has "
                f"{len(other.cells)}; give signals of one length."
            )
    if length > MAX_SAMPLES:
        raise InputError(f"{first.origin}: there are over {MAX_SAMPLES:,} samples; choose fewer with `rows`.")
    return length


def _without_stamps(source: Source, table: DataTable, rows: int) -> Sampling:
    """Rows are one sample apart. A time column that was not named is read only to warn."""
    sampling = one_step_apart(rows, table.step and table.step * (stated_unit(source) or 1.0))
    index = obvious_time_column(table)
    if index is None:
        return replace(sampling, warnings=tuple(table.holes(source.rows)))
    try:
        time = time_series(table, index, source)
        stamped = read_sampling(time, replace(source, gaps="refuse"))
        if stamped.rows[0] > stamped.rows[-1]:
            raise time.error(1, "runs newest first", "name it")
    except InputError as error:
        return replace(sampling, warnings=(record_warning("unnamed time", finding=error.finding),))
    return replace(sampling, span=replace(sampling.span, apparent_step=stamped.span.step))
