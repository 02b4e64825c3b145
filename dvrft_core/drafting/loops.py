"""A first guess at the loops in a log, and at the keys that read them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dvrft_core.drafting.assignment import Pair
from dvrft_core.drafting.companions import hidden_disturbances, moving_with, set_point_of
from dvrft_core.drafting.dynamics import decimation_for, response_in_rows
from dvrft_core.drafting.experiment import FLAGS, Hints, Key, LoggedLoops, find_experiments
from dvrft_core.drafting.names import Role
from dvrft_core.drafting.signals import LoggedSignal
from dvrft_core.records.source import Source
from dvrft_core.records.table.columns import listed
from dvrft_core.warning import warning

# Each output is fitted on all inputs up to this many, and past that on its own alone.
_MOST_INPUTS = 8
_MOST_DISTURBANCES = 4
"""Each adds a path to every node's model."""
_MOST_TRIED = 40
"""It bounds the work on a wide log."""


@dataclass(frozen=True)
class Layout:
    # The keys that all nodes share. Its y means nothing.
    source: Source
    # The u column and the y column of each node.
    pairs: tuple[tuple[Key, Key], ...]
    # Seconds between samples, after any decimation, if that is known.
    sample_time: float | None
    # The column of each pair's set point where that is clear, and the set points that are left over.
    set_points: tuple[Key | None, ...]
    spare_set_points: tuple[Key, ...]
    notes: tuple[str, ...]
    # By their keys in the scenario.
    doubts: dict[str, str]

    @property
    def time(self) -> Key | None:
        return self.source.time if isinstance(self.source.time, Key) else None


def guess_layout(path: str, hints: Hints | None = None) -> Layout:
    """Guess from the names of the columns, the shapes of the signals, and which of them move which."""
    best, *others = find_experiments(path, hints or Hints())
    pairs, step = best.pairs, best.clock.step
    disturbances = _disturbances(best)
    followed = [_set_point(pair, best) for pair in pairs]
    causes = [*(u for u, _ in pairs if len(pairs) <= _MOST_INPUTS), *disturbances]
    responses = (
        response_in_rows(u.values, [other.values for other in causes if other is not u], y.values)
        for u, y in pairs
    )
    n = decimation_for(responses, len(pairs[0][0].values))
    used = [*(signal for pair in pairs for signal in pair), *filter(None, followed), *disturbances]
    source = replace(
        best.clock.source,
        gaps="interpolate" if any(signal.has_gaps for signal in used) else best.clock.source.gaps,
        decimate=n,
        antialias=n > 1,
        disturbances=tuple(signal.column for signal in disturbances),
    )
    return Layout(
        source=source,
        pairs=tuple((u.column, y.column) for u, y in pairs),
        sample_time=step and float(f"{n * step:.12g}"),
        set_points=tuple(r.column if r else None for r in followed),
        spare_set_points=tuple(r.column for r in best.set_points if r not in followed),
        notes=(*_notes(best, others), *_notes_on_keys(source, step, used), *_notes_on_left_out(best, used)),
        doubts=dict(_doubts(best)),
    )


def _set_point(pair: Pair, experiment: LoggedLoops) -> LoggedSignal | None:
    """One that never moves excites nothing."""
    seen = experiment.assignment.set_points.get(pair[1])
    if seen and seen in experiment.set_points and seen.values.min() < seen.values.max():
        return seen
    return set_point_of(pair, experiment.pairs, experiment.set_points)


def _doubts(experiment: LoggedLoops) -> Iterator[tuple[str, str]]:
    pairs, rival = experiment.pairs, experiment.assignment.rival
    if rival is not None:
        ours = _loops([pair for pair in pairs if pair not in rival])
        theirs = _loops([pair for pair in rival if pair not in pairs]) or "no such loop"
        yield "roles", warning("doubt: roles", ours=ours, theirs=theirs).text
    if experiment.clock.assumes_seconds:
        yield "time", warning("doubt: time").text
    for u, _ in pairs[:_MOST_TRIED]:
        if others := [x.column for x in moving_with(u, experiment.spare[:_MOST_TRIED])]:
            doubt = warning("doubt: other inputs", u=listed([u.column]), others=listed(others))
            yield "other_inputs", doubt.text
            return


def _loops(pairs: list[Pair]) -> str:
    return " and ".join(f"{listed([u.column])} driving {listed([y.column])}" for u, y in pairs[:4])


def _disturbances(experiment: LoggedLoops) -> list[LoggedSignal]:
    named = [x for x in experiment.spare if x.role is Role.DISTURBANCE][:_MOST_DISTURBANCES]
    spare = [x for x in experiment.spare if x.role not in (Role.COMPUTED, Role.DISTURBANCE)]
    if not spare or len(experiment.pairs) > _MOST_INPUTS:
        return named
    return [*named, *hidden_disturbances(experiment.pairs, named, spare[:_MOST_TRIED])][:_MOST_DISTURBANCES]


def _notes(best: LoggedLoops, others: list[LoggedLoops]) -> Iterator[str]:
    if best.sheet and (sheets := [other.sheet for other in others if other.sheet]):
        yield f"The data are from {best.sheet!r}; set `sheet` for those in {listed(sheets)}."
    yield from (*best.table.warnings, *best.clock.notes)
    if best.is_guessed:
        yield f"The loops are guessed from the names and the data. If they are wrong, {FLAGS}."


def _notes_on_keys(source: Source, step: float | None, used: list[LoggedSignal]) -> Iterator[str]:
    if disturbances := [column for column in source.disturbances if isinstance(column, Key)]:
        yield f"Taken for measured disturbances: {listed(disturbances)}."
    if source.decimal:
        yield f'Numbers such as 1,234 can be read in two ways; check that decimal = "{source.decimal}".'
    if gappy := [signal.column for signal in used if signal.has_gaps]:
        yield f'There are gaps or words in {listed(gappy)}, so gaps = "interpolate" fills them.'
    if (n := source.decimate) > 1:
        sample = f"a sample of {n * step:.6g} s" if step else "a sample"
        yield f"The log is far faster than the plant, so decimate = {n} averages {n} rows into {sample}."


def _notes_on_left_out(experiment: LoggedLoops, used: list[LoggedSignal]) -> Iterator[str]:
    """A column that may belong to a loop also gets a warning, and the cause if it could not be read."""
    found = experiment.candidates
    unused = [signal for signal in experiment.spare if signal not in used]
    partnerless = [signal.column for signal in unused if signal.role is not Role.COMPUTED]
    groups = found.left_out | {
        "computed": [signal.column for signal in unused if signal.role is Role.COMPUTED],
        "without a partner": partnerless,
        "named as set points": [r.column for r in experiment.set_points if r not in used],
    }
    yield from (f"Left out, {reason}: {listed(group)}." for reason, group in groups.items() if group)
    lost = [column for group in found.left_out.values() for column in group if column in found.named]
    yield from (str(found.faults[column]) for column in lost[:3] if column in found.faults)
    if lost or partnerless:
        yield warning("columns left out", columns=listed(lost + partnerless), cure=FLAGS).text
