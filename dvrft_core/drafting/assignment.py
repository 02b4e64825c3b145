"""The loops with the most points in all, and the reading that comes next."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.drafting.evidence import WIDE, Evidence, causes_among
from dvrft_core.drafting.features import MOST_SAMPLES, likeness
from dvrft_core.drafting.names import Role
from dvrft_core.drafting.signals import INPUTS, OUTPUTS, LoggedSignal

Pair = tuple[LoggedSignal, LoggedSignal]
_Places = list[tuple[int, int]]

MOST_WEIGHED = 160_000
"""Pairs of signals."""

# People tag their loops or list them in order, and coupling can be strong, so other pairs lose these points.
_UNEXPECTED = 4
# Readings within this many points of each other fit about equally well.
_CLOSE = 1.0
_MOST_PARTNERS, _MOST_QUESTIONED = 8, 12
"""They bound the work on a wide log: an input's likeliest outputs, and the weakest loops to doubt."""


@dataclass(frozen=True)
class Assignment:
    """`rival` has loops that fit about as well as some of the `pairs`, or is None if there are none.

    `set_points` has one for each y whose u is seen to act on it. `is_plain` if every u looks like an input.
    """

    pairs: list[Pair]
    set_points: dict[LoggedSignal, LoggedSignal]
    rival: list[Pair] | None = None
    is_plain: bool = True


def named_pairs(signals: Sequence[LoggedSignal]) -> list[Pair]:
    """In a wide log, an input and an output that alone share a tag are a loop, whatever the data say."""
    if len(signals) <= WIDE:
        return []
    inputs, outputs = ([x for x in signals if x.role in side and x.tag] for side in (INPUTS, OUTPUTS))
    counts, by_tag = Counter(x.tag for x in (*inputs, *outputs)), {y.tag: y for y in outputs}
    return [(u, by_tag[u.tag]) for u in inputs if counts[u.tag] == 2 and u.tag in by_tag]


def assign(
    signals: Sequence[LoggedSignal],
    inputs: Collection[LoggedSignal],
    outputs: Collection[LoggedSignal],
    needs_one: bool,
) -> Assignment:
    """The user may have given the `inputs` or the `outputs`. Then each of those gets a partner if it can."""
    if len(signals) < 2:
        return Assignment([], {})
    evidence = Evidence(signals, causes_among(signals, inputs))
    order = np.arange(len(signals))
    points = evidence.points - 1e-3 * np.add.outer(order, order) / len(
        order
    )  # A tie goes to the first column.
    for given, side in ((inputs, points), (outputs, points.T)):
        if given:
            is_given = np.array([x in given for x in signals])
            is_free = ~is_given & np.array([x.role is not Role.SET_POINT for x in signals])
            side[:] = np.where(np.outer(is_given, is_free), 100 + np.maximum(side, -30), -np.inf)
    if not (first := _best(points, needs_one)):
        return Assignment([], {})
    chosen = np.ix_(*np.sort(first, axis=0).T)
    tagged = evidence.shares_tag[chosen]
    is_expected = np.where(tagged.any(axis=1, keepdims=True), tagged, np.eye(len(tagged), dtype=bool))
    points[chosen] -= _UNEXPECTED * ~is_expected
    best = _best(points, needs_one)

    def total(places: _Places) -> float:
        return float(sum(points[place] for place in places))

    others = []
    for u, y in sorted(best, key=points.__getitem__)[:_MOST_QUESTIONED]:
        without = points.copy()
        # The same signals in other units are no other reading.
        without[np.ix_(_copies(signals[u], signals), _copies(signals[y], signals))] = -np.inf
        others.append(_best(without, needs_one))
    # No loop at all has no points, and is a rival too.
    second = max([*others, []], key=total)
    return Assignment(
        pairs=[(signals[u], signals[y]) for u, y in best],
        set_points={
            signals[y]: signals[r] for (u, y), (r, _) in evidence.closed_loops.items() if (u, y) in best
        },
        rival=[(signals[u], signals[y]) for u, y in second] if total(second) > total(best) - _CLOSE else None,
        is_plain=all(evidence.is_plainly_input[u] for u, _ in best),
    )


def _copies(signal: LoggedSignal, signals: Sequence[LoggedSignal]) -> list[int]:
    rows = slice(None, None, -(-len(signal.values) // MOST_SAMPLES))
    return [
        k
        for k, x in enumerate(signals)
        if x is signal or likeness(x.values[rows], signal.values[rows]) > 0.9999
    ]


def _best(points: Array, needs_one: bool) -> _Places:
    """A matching of greatest weight. Any signal may be on either side, so it is an integer program."""
    from scipy.optimize import LinearConstraint, milp

    among_best = np.argsort(np.argsort(-points, axis=1), axis=1) < _MOST_PARTNERS
    places = np.argwhere((points > 0) & (among_best | (points == points.max(axis=0))))
    if not len(places):
        u, y = np.unravel_index(points.argmax(), points.shape)
        return [(int(u), int(y))] if needs_one and points[u, y] > -np.inf else []
    uses = (places[None] == np.arange(len(points))[:, None, None]).any(axis=2)
    once = LinearConstraint(uses, ub=1)
    taken = milp(-points[tuple(places.T)], integrality=1, bounds=(0, 1), constraints=once).x > 0.5
    return [(u, y) for u, y in places[taken].tolist()]
