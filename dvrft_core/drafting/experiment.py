"""The loops in a log: in each of its sheets or variables, and then the best of those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dvrft_core.drafting.assignment import MOST_WEIGHED, Assignment, Pair, assign, named_pairs
from dvrft_core.drafting.clock import Clock, guess_clock
from dvrft_core.drafting.companions import is_same_input, is_set_point
from dvrft_core.drafting.evidence import causes_among
from dvrft_core.drafting.names import Role
from dvrft_core.drafting.signals import INPUTS, Candidates, LoggedSignal, guess_decimal, read_candidates
from dvrft_core.errors import InputError
from dvrft_core.records.formats.detection import open_table
from dvrft_core.records.source import Source
from dvrft_core.records.table.columns import DataTable, listed

# A name, or a number from 1.
Key = str | int

FLAGS = "name the loops with --u and --y"
_MOST_SHEETS, _MOST_COMPARED = 30, 40


@dataclass(frozen=True)
class Hints:
    """What the user says of a log, with the flags of `dvrft init`."""

    inputs: Sequence[Key] = ()
    outputs: Sequence[Key] = ()
    time: Key | None = None
    # Seconds between rows.
    sample_time: float | None = None


@dataclass(frozen=True)
class LoggedLoops:
    """The loops in one table."""

    table: DataTable
    clock: Clock
    candidates: Candidates
    assignment: Assignment
    is_guessed: bool
    set_points: list[LoggedSignal]
    # The signals that have no role yet.
    spare: list[LoggedSignal]

    @property
    def pairs(self) -> list[Pair]:
        return self.assignment.pairs

    @property
    def sheet(self) -> str | None:
        return self.clock.source.sheet


def find_experiments(path: str, hints: Hints) -> list[LoggedLoops]:
    """One for each worksheet or variable that has loops, and for all variables together; best first."""
    if hints.inputs and hints.outputs and len(hints.inputs) != len(hints.outputs):
        raise InputError(
            f"--u is given {len(hints.inputs)} times and --y {len(hints.outputs)}; give them in pairs"
        )
    whole = open_table(path)
    sheets: list[str | None] = [*whole.sheets[:_MOST_SHEETS]]
    if whole.spans_sheets or not sheets:
        sheets.append(None)
    found, faults = [], []
    for sheet in sheets:
        try:
            table = open_table(path, sheet) if sheet else whole
            found.append(
                _experiment(table, Source(path, 1, sheet=sheet, decimal=guess_decimal(table)), hints)
            )
        except InputError as error:
            faults.append(error)
    if not found:
        raise faults[-1 if whole.spans_sheets else 0]
    return sorted(found, key=_merit, reverse=True)


def _experiment(table: DataTable, source: Source, hints: Hints) -> LoggedLoops:
    given = [_find(table, key) for key in (*hints.inputs, *hints.outputs)]
    time = None if hints.time is None else _find(table, hints.time)
    if twice := [index for k, index in enumerate(given) if index in given[:k] or index == time]:
        raise InputError(f"{table.origin}: {table.title(twice[0])} is given twice; give each one role.")
    clock = guess_clock(table, source, time, hints.sample_time, given)
    found = read_candidates(table, clock.source, clock.place, clock.columns, given)
    chosen = [found.signals[index] for index in given]
    inputs, outputs = chosen[: len(hints.inputs)], chosen[len(hints.inputs) :]
    signals = _without_copies(found, chosen)
    if inputs and outputs:
        assignment = Assignment(list(zip(inputs, outputs, strict=True)), {})
    else:
        assignment = _assigned(table, signals, inputs, outputs)
    pairs = assignment.pairs
    # Where the named inputs never moved, one sensor that leads another is no loop.
    is_unexcited = not (
        chosen or assignment.is_plain or found.named.isdisjoint(found.left_out.get("constant", ()))
    )
    if not pairs or is_unexcited:
        raise _no_loop(table, found)
    taken = {signal for pair in pairs for signal in pair}
    if missing := [signal.column for signal in chosen if signal not in taken]:
        raise InputError(f"{table.origin}: no partner is left for {listed(missing)}; {FLAGS}.")
    rest = [x for x in signals if x not in taken]
    set_points = [x for x in rest if x in assignment.set_points.values() or is_set_point(x, pairs)]
    spare = [x for x in rest if x not in set_points]
    return LoggedLoops(table, clock, found, assignment, not (inputs and outputs), set_points, spare)


def _assigned(
    table: DataTable, signals: list[LoggedSignal], inputs: list[LoggedSignal], outputs: list[LoggedSignal]
) -> Assignment:
    named = [] if inputs or outputs else named_pairs(signals)
    taken = {signal for pair in named for signal in pair}
    rest = [x for x in signals if x not in taken and not (named and x.role is Role.SET_POINT)]
    if len(rest) * max(len(causes_among(rest, inputs)), len(rest) // 10) > MOST_WEIGHED:
        if not named:
            raise InputError(f"{table.origin}: {len(signals)} signals are too many to guess among; {FLAGS}.")
        rest = []
    found, place = assign(rest, inputs, outputs, needs_one=not named), {x: k for k, x in enumerate(signals)}
    return replace(found, pairs=sorted([*named, *found.pairs], key=lambda pair: place[pair[0]]))


def _merit(experiment: LoggedLoops) -> tuple[int, ...]:
    """The weightiest reason first. Worksheets that are alike keep their order, and variables go by length."""
    return (
        experiment.assignment.is_plain,
        all(u.role is not None and y.role is not None for u, y in experiment.pairs),
        experiment.clock.step is not None,
        experiment.sheet is not None,
        len(experiment.pairs[0][0].values) if experiment.table.spans_sheets else 0,
    )


def _find(table: DataTable, key: Key) -> int:
    """On the command line, 3 is the third column, unless a column is called 3."""
    if isinstance(key, str) and key.strip().isdecimal() and len(key) < 10:
        key = key if any(heading.name == key for heading in table.headings) else int(key)
    return table.find(key)


def _without_copies(found: Candidates, chosen: list[LoggedSignal]) -> list[LoggedSignal]:
    """Simulators store one signal under many names. Two loops may have been given the same steps, though."""
    signals = list(found.signals.values())
    seen, copies, inputs = set(), [], list[LoggedSignal]()
    for signal in sorted(signals, key=lambda signal: (signal not in chosen, signal.role is None)):
        content = hash(signal.values.tobytes())
        is_copy = content in seen and signal.role is None and not signal.is_stepwise
        if signal not in chosen and (is_copy or (signal.role in INPUTS and is_same_input(signal, inputs))):
            copies.append(signal)
            found.left_out["the same as another column"].append(signal.column)
        elif signal.role in INPUTS and len(inputs) < _MOST_COMPARED:
            inputs.append(signal)
        seen.add(content)
    return [signal for signal in signals if signal not in copies]


def _no_loop(table: DataTable, found: Candidates) -> InputError:
    named_faults = [fault for column, fault in found.faults.items() if column in found.named]
    if named_faults or (found.faults and not found.signals):
        return (named_faults or list(found.faults.values()))[-1]
    groups = dict(found.left_out)
    for x in found.signals.values():
        groups.setdefault("named as set points" if x.role is Role.SET_POINT else "usable", []).append(
            x.column
        )
    reasons = "".join(f"; {reason}: {listed(group)}" for reason, group in groups.items() if group)
    hint = f" ({table.naming_hint})" if table.naming_hint else ""
    return InputError(
        f"{table.origin}: no input and output were found{reasons}{hint}; give a log in which both vary, "
        f"or {FLAGS}."
    )
