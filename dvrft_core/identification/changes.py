"""The changes that the search tries on a fit. Each yields structures to start from, if any look promising."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dvrft_core.identification.fitting import ModelFit
from dvrft_core.identification.scan import best_lag_and_dead_time, lagged, score_statistic
from dvrft_core.identification.structure import (
    INPUT,
    RAMP,
    Entry,
    Group,
    Regressors,
    Structure,
    delayed,
    sections_of,
)

# A dead time that starts at zero stays there, so one that is to be fitted starts here.
TINY = 1e-9
_HIGHEST_ORDER = 3
"""Enough for two lags or a resonance, with an inverse response. Higher orders have a form of their own."""


def other_start(best: ModelFit) -> Iterator[Structure]:
    other = replace(best.structure, running=not best.structure.running)
    if other.running:
        states = Regressors(other, best.data.signals).rows[other.plant_weights :]
        if score_statistic(best.regression, states) < best.data.penalty:
            return
    yield other


def other_drift(best: ModelFit) -> Iterator[Structure]:
    data = best.data
    if best.structure.drifts or (
        score_statistic(best.regression, data.signals[[RAMP]]) > data.penalty / 2 and data.may_drift
    ):
        yield replace(best.structure, drifts=not best.structure.drifts)


def rescanned(signal: int, best: ModelFit) -> Iterator[Structure]:
    """With the signal's dead time and lag sought afresh, since a descent finds only the nearest minimum."""
    group, entry, others = _find(best.structure, signal)
    lag, dead_time, gain = best_lag_and_dead_time(best.regression, entry)
    if gain > best.data.penalty:
        found = Entry(signal, dead_time + TINY)
        yield best.structure.with_groups(*others, _without(group, entry), Group(((1 / lag,),), (found,)))
        if len(group.entries) > 1 or group.integrates:
            yield best.structure.with_groups(*others, _swapped(group, found))


def richer(signal: int, best: ModelFit) -> Iterator[Structure]:
    """With a denominator of its own, one more pole or zero, or both.

    Until now a second lag or an inverse response has passed for dead time, so that starts shorter.
    """
    group, entry, others = _find(best.structure, signal)
    if not _lacks_dynamics(best, group, entry):
        return
    dead_time, lag = entry.dead_time, min(group.lag, best.data.samples)
    if len(group.entries) > 1:
        alone = replace(group, entries=(replace(entry, dead_time=dead_time + TINY),))
        yield best.structure.with_groups(*others, _without(group, entry), alone)
    if entry.zeros < group.order:
        for start in (dead_time, dead_time / 4) if group.order > 1 and dead_time > 1 else (dead_time,):
            changed = Entry(signal, start + TINY, entry.zeros + 1)
            yield best.structure.with_groups(*others, _swapped(group, changed))
    if group.order < _HIGHEST_ORDER:
        for new_lag, start, zeros in (
            (dead_time / 2, dead_time / 2, 0),
            (dead_time / 2, dead_time / 8, 1),
            (lag / 4, dead_time, 1),
        ):
            sections = sections_of([*group.poles, complex(1 - 1 / (1.2 + new_lag))])
            changed = Entry(signal, start + TINY, entry.zeros + zeros)
            yield best.structure.with_groups(*others, replace(_swapped(group, changed), sections=sections))
            if len(group.entries) > 1 and not zeros:
                yield best.structure.with_groups(
                    *others, _without(group, entry), Group(sections, (changed,), group.integrates)
                )


def with_another_lag(structure: Structure) -> Structure:
    """In place of some of the node's own dead time."""
    group, entry, others = _find(structure, INPUT)
    sections = sections_of([*group.poles, complex(1 - 1 / (1.2 + entry.dead_time / 4))])
    changed = _swapped(group, replace(entry, dead_time=0.75 * entry.dead_time + TINY))
    return structure.with_groups(*others, replace(changed, sections=sections))


def simpler(signal: int, best: ModelFit) -> Iterator[Structure]:
    """With a zero less, or with dead time in place of the fastest pole."""
    group, entry, others = _find(best.structure, signal)
    if entry.zeros:
        fewer = Entry(signal, entry.dead_time + TINY, entry.zeros - 1)
        yield best.structure.with_groups(*others, _swapped(group, fewer))
    if entry is not group.entries[0]:
        return
    slowest, *rest = sorted(group.poles, key=lambda pole: abs(1 - pole))
    if rest and not rest[-1].imag:
        later = 1 / abs(1 - rest[-1]) - 1
        entries = tuple(Entry(e.signal, e.dead_time + later, min(e.zeros, len(rest))) for e in group.entries)
        yield best.structure.with_groups(
            *others, Group(sections_of([slowest, *rest[:-1]]), entries, group.integrates)
        )


def other_slowest_pole(signal: int, best: ModelFit) -> Iterator[Structure]:
    """With an integrator for a lag nearly as long as the record, or the other way round."""
    group, entry, others = _find(best.structure, signal)
    slowest, *rest = sorted(group.poles, key=lambda pole: abs(1 - pole))
    # An output that integrates does so for its own input first of all.
    may_integrate = signal == INPUT or best.structure.groups[0].integrates
    if entry is group.entries[0] and may_integrate and not slowest.imag and group.lag > best.data.samples / 2:
        changed = Group(sections_of([1 + 0j, *rest]), group.entries, not group.integrates)
        yield best.structure.with_groups(*others, changed)


def attached(signal: int, best: ModelFit) -> Iterator[Structure]:
    """With the denominator of the node's own input."""
    group, entry, others = _find(best.structure, signal)
    if group is not best.structure.groups[0]:
        own, *rest = others
        joined = replace(own, entries=(*own.entries, entry))
        yield best.structure.with_groups(joined, *rest, _without(group, entry))


def _lacks_dynamics(best: ModelFit, group: Group, entry: Entry) -> bool:
    """Whether lags round the entry's own, or a shift either way, would explain some of the residual."""
    lag = min(group.lag, best.data.samples / 3)
    rows = lagged(
        best.data.signals[entry.signal], sorted({max(lag * factor, 1) for factor in (0.03, 0.1, 0.3, 1, 3)})
    )
    early = delayed(rows[:2], 1 + entry.dead_time // 2)
    return score_statistic(
        best.regression, np.vstack([delayed(rows, 1 + entry.dead_time), early])
    ) > best.data.penalty + len(rows)


def _find(structure: Structure, signal: int) -> tuple[Group, Entry, list[Group]]:
    """A signal's group and entry, and the other groups."""
    group, entry = next((g, e) for g in structure.groups for e in g.entries if e.signal == signal)
    return group, entry, [other for other in structure.groups if other is not group]


def _without(group: Group, entry: Entry) -> Group:
    return replace(group, entries=tuple(other for other in group.entries if other is not entry))


def _swapped(group: Group, entry: Entry) -> Group:
    return replace(group, entries=tuple(entry if e.signal == entry.signal else e for e in group.entries))
