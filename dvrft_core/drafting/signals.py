"""The columns of a log that could be part of a loop, all on one time grid, and why the rest cannot."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.drafting.features import counts_evenly, is_stepped, never_falls
from dvrft_core.drafting.names import Role, role_of, stated_role, tag_of, words_of
from dvrft_core.errors import InputError
from dvrft_core.records.source import Source
from dvrft_core.records.table.cells import NUMERAL, Kind, first_evident_mark, kind_of
from dvrft_core.records.table.columns import DataTable, RawColumn
from dvrft_core.records.table.numerals import to_numbers
from dvrft_core.records.time.resampling import Sampling, to_signal

FEWEST_SAMPLES = 10
INPUTS = (Role.INPUT, Role.ACTUATOR, Role.PLAIN_INPUT)
OUTPUTS = (Role.OUTPUT, Role.SENSOR, Role.MOTION, Role.PLAIN_OUTPUT)

# Where the rows of a column lie in time, given the column and its index.
Placement = Callable[[RawColumn, int], Sampling]


@dataclass(eq=False)
class LoggedSignal:
    # By name where that is unique, or else by number from 1.
    column: str | int
    words: tuple[str, ...]
    role: Role | None
    values: Array
    has_gaps: bool

    @cached_property
    def is_stepwise(self) -> bool:
        return is_stepped(self.values)

    @cached_property
    def tag(self) -> tuple[str, ...]:
        return tag_of(self.words)

    @cached_property
    def numbers(self) -> tuple[str, ...]:
        return tuple(filter(str.isdigit, self.words))

    def shares_tag_with(self, other: "LoggedSignal") -> bool:
        return self.tag == other.tag != () or self.numbers == other.numbers != ()


@dataclass
class Candidates:
    # By their index in the table.
    signals: dict[int, LoggedSignal] = field(default_factory=dict)
    left_out: dict[str, list[str | int]] = field(default_factory=lambda: defaultdict(list))
    # What is wrong with the columns that could not be read.
    faults: dict[str | int, InputError] = field(default_factory=dict)
    # The columns that are named like an input or an output, whatever became of them.
    named: set[str | int] = field(default_factory=set)


def column_keys(table: DataTable) -> list[str | int]:
    """How a scenario can refer to each column."""
    names = Counter(heading.name for heading in table.headings)
    aliases = Counter(heading.aliases[0] for heading in table.headings if heading.aliases)
    keys: list[str | int] = []
    for number, heading in enumerate(table.headings, start=1):
        if heading.name and names[heading.name] == 1:
            keys.append(heading.name)
        else:
            keys.append(
                heading.aliases[0] if heading.aliases and aliases[heading.aliases[0]] == 1 else number
            )
    return keys


def read_candidates(
    table: DataTable, source: Source, place: Placement, clocks: Collection[int], chosen: Collection[int]
) -> Candidates:
    """Every column but the `clocks`. The user has `chosen` some, so a fault in those is raised."""
    found = Candidates()
    all_words = _own_words(table)
    for index, column in enumerate(column_keys(table)):
        if index not in chosen and (index in clocks or table.headings[index].is_internal):
            continue
        role = stated_role(table.headings[index]) or role_of(all_words[index])
        if role in (*INPUTS, *OUTPUTS, Role.CV):
            found.named.add(column)
        try:
            signal = LoggedSignal(column, all_words[index], role, *_read(table, index, source, place, role))
        except InputError as error:
            if index in chosen:
                raise
            if column in found.named or holds_numbers(table, index):
                found.faults[column] = error
            found.left_out["not a column of numbers"].append(column)
            continue
        if signal.values.min() == signal.values.max() and role not in (Role.SET_POINT, Role.MAYBE_SET_POINT):
            if index in chosen:
                raise InputError(f"{table.origin}: {table.title(index)} is constant; choose one that varies.")
            found.left_out["constant"].append(column)
        elif index not in chosen and role in (None, Role.COUNTER) and _counts(signal):
            found.left_out["only counting up"].append(column)
        elif index not in chosen and role is None and table.headings[index].names_time():
            found.left_out["named as time"].append(column)
        else:
            found.signals[index] = signal
    _keep_one_length(found, chosen)
    return found


def guess_decimal(table: DataTable) -> str | None:
    """The likelier decimal mark, if every number with a comma looks like 1,234 and so leaves it open."""
    columns = [table.sample(index) for index in range(len(table.headings))]
    numerals = [[cell.strip() for cell in cells if NUMERAL[","].fullmatch(cell.strip())] for cells in columns]
    doubtful = [cell for cells in numerals if any("," in cell for cell in cells) for cell in cells]
    if not doubtful or first_evident_mark(cell for cells in columns for cell in cells):
        return None
    # Numbers such as 987 stand beside thousands, while a logger with three decimals always writes them.
    is_whole = any("," not in cell and len(cell) >= 3 for cell in doubtful)
    # A clock may be under a thousand in its first row only.
    clocks = (k for k in table.named_as_time if "," in "".join(numerals[k]))
    return "." if is_whole or any(table.first_cell(k).strip().isdecimal() for k in clocks) else ","


def holds_numbers(table: DataTable, index: int) -> bool:
    """A quick look, which spares reading every cell of a column of text."""
    words = [cell for cell in table.sample(index) if kind_of(cell) is Kind.WORD]
    return 2 * len(words) <= len(table.sample(index)) or len(set(words)) <= 2


def _read(
    table: DataTable, index: int, source: Source, place: Placement, role: Role | None
) -> tuple[Array, bool]:
    series = table.series(index, source.rows)
    values = to_numbers(series, source.decimal, allow_words=holds_numbers(table, index))
    sampling = place(series, index)
    if sampling.span.samples < FEWEST_SAMPLES:
        raise series.error(0, f"has only {sampling.span.samples} samples", f"give at least {FEWEST_SAMPLES}")
    # Interpolating an input that is logged only when it changes would hide its steps.
    is_rare = 4 * np.isfinite(values).sum() < sampling.span.samples
    held = role not in OUTPUTS and (is_rare or role in INPUTS or not sampling.is_irregular)
    signal, gaps = to_signal(series, values, sampling, interpolate=True, held=held)
    return signal, bool(gaps) or series.damage is not None


def _counts(signal: LoggedSignal) -> bool:
    return counts_evenly(signal.values) or (signal.role is Role.COUNTER and never_falls(signal.values))


def _own_words(table: DataTable) -> list[tuple[str, ...]]:
    """The words of each name, without a start that all share, as "output" in output.u and output.y."""
    words = [words_of(heading) for heading in table.headings]
    names = [w for w, heading in zip(words, table.headings, strict=True) if not heading.names_time()]
    while len(names) > 1 and all(len(name) > 1 and name[0] == names[0][0] for name in names):
        words = [w[1:] if w[:1] == names[0][:1] else w for w in words]
        names = [name[1:] for name in names]
    return words


def _keep_one_length(found: Candidates, chosen: Collection[int]) -> None:
    """The variables of a MATLAB or NumPy file need not be of one length."""
    lengths = Counter(len(signal.values) for signal in found.signals.values())
    length = max(lengths, key=lambda n: (lengths[n] > 1, n), default=0)
    length = next((len(found.signals[index].values) for index in chosen), length)
    for index, signal in list(found.signals.items()):
        if len(signal.values) != length:
            if index in chosen:
                raise InputError(f"{signal.column!r} is not as long as the other signals; choose another.")
            found.left_out["of another length"].append(found.signals.pop(index).column)
