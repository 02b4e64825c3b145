"""The other signals of a log's loops: set points, disturbances, and inputs that move with theirs."""

import numpy as np

from dvrft_core.drafting.assignment import Pair
from dvrft_core.drafting.dynamics import share_unexplained
from dvrft_core.drafting.features import follows, influences, is_white, likeness, tracks
from dvrft_core.drafting.names import Role, names_same_input
from dvrft_core.drafting.signals import INPUTS, LoggedSignal

# A disturbance must cut what the inputs leave unexplained of some output to this share.
_HELPS = 0.7
# Correlations: of another reading of a loop's signal, and of two inputs whose effects cannot be told apart.
_ALIKE, _TOGETHER = 0.9, 0.99


def is_set_point(signal: LoggedSignal, pairs: list[Pair]) -> bool:
    """By its name. An r must also be tracked, or be drawn and not measured."""
    if signal.role is not Role.MAYBE_SET_POINT:
        return signal.role is Role.SET_POINT
    is_drawn = not np.ptp(signal.values) or signal.is_stepwise or is_white(signal.values)
    return is_drawn or any(tracks(y.values, signal.values) for _, y in pairs)


def set_point_of(pair: Pair, pairs: list[Pair], set_points: list[LoggedSignal]) -> LoggedSignal | None:
    """The one set point that has this pair's tag and no other's, provided that the input follows it."""
    others = [signal for other in pairs if other != pair for signal in other]
    named = set_points if len(pairs) == len(set_points) == 1 else []
    for key in ("tag", "numbers"):
        own = {getattr(signal, key) for signal in pair} - {getattr(signal, key) for signal in others}
        named = named or [r for r in set_points if getattr(r, key) in own]
    # A loop in manual logs its set point too.
    return named[0] if len(named) == 1 and follows(pair[0].values, named[0].values) else None


def is_same_input(signal: LoggedSignal, inputs: list[LoggedSignal]) -> bool:
    """One of these again, in other units."""
    return (
        _most_like(
            signal, [u for u in inputs if signal.tag == u.tag and names_same_input(signal.words, u.words)]
        )
        > _TOGETHER
    )


def moving_with(u: LoggedSignal, spare: list[LoggedSignal]) -> list[LoggedSignal]:
    """The spare signals that look like inputs, and whose effect the log cannot tell from that of u."""
    others = [x for x in spare if _may_be_another_input(x, [u])]
    return [x for x in others if likeness(x.values, u.values) > _TOGETHER]


def hidden_disturbances(
    pairs: list[Pair], known: list[LoggedSignal], spare: list[LoggedSignal]
) -> list[LoggedSignal]:
    """The spare signals that no input moves, and that explain some output beyond the inputs."""
    inputs, outputs = [u for u, _ in pairs], [y.values for _, y in pairs]
    causes = [signal.values for signal in (*inputs, *known)]
    found = []
    left = share_unexplained(causes, outputs)
    for signal in spare:
        if signal.role in INPUTS or signal.is_stepwise:
            is_free = _may_be_another_input(signal, inputs) and _most_like(signal, inputs) < _TOGETHER
        else:
            is_free = _most_like(signal, [x for pair in pairs for x in pair]) < _ALIKE
            is_free = is_free and influences(causes[: len(pairs)], [signal.values]).max() <= 0
        if is_free and np.any(
            (with_it := share_unexplained([*causes, signal.values], outputs)) < _HELPS * left
        ):
            found.append(signal)
            causes, left = [*causes, signal.values], with_it
    return found


def _may_be_another_input(signal: LoggedSignal, inputs: list[LoggedSignal]) -> bool:
    if any(names_same_input(signal.words, u.words) for u in inputs):
        return False
    return signal.role in INPUTS or (signal.is_stepwise and signal.role is not Role.COMPUTED)


def _most_like(signal: LoggedSignal, others: list[LoggedSignal]) -> float:
    return max((likeness(signal.values, other.values) for other in others), default=0.0)
