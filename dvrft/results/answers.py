"""In words: how the new tuning compares with the present one, and what the figures omit."""

from typing import NamedTuple

from dvrft.results.model import RunData
from dvrft.results.tables.performance import performances
from dvrft.scenario import spec_of
from dvrft_core.analysis.performance.figures import Ranged

_STEPS = {"setpoint": "set-point", "load": "load"}
_MOST_NAMED = 2
_SAME, _NOTABLY_WORSE = 0.02, 1.2
"""A change under the first is within the figures' own error. The worst loss is named if over the second."""


def is_better(result: RunData) -> str:
    """In a word or two, by the IAE. It is empty if no present tuning was given."""
    if result.present is None or result.closed_loop is None:
        return ""
    if result.closed_loop.is_unstable:
        return "No"
    if result.present.is_unstable and result.closed_loop.performance:
        return "Yes, on the model"
    if not (changes := _changes(result)):
        return "Not known"
    signs = {change.sign for change in changes} - {0}
    return "About the same" if not signs else "Partly" if len(signs) > 1 else "Yes" if -1 in signs else "No"


def against_present(result: RunData) -> str:
    """Empty if no present tuning was given."""
    if result.present is None:
        return ""
    if len(performances(result)) < 2 or result.present.is_unstable:
        return result.present.verdict
    if not (changes := _changes(result)):
        return f"{result.present.verdict} No IAE can be compared, since an error remains or is not known."
    text = f"With the new tuning, {' and '.join(map(str, changes[:_MOST_NAMED]))}."
    worst = max(_changes_by_node(result), key=lambda change: change.ratio, default=None)
    if worst and worst.ratio > _NOTABLY_WORSE and worst not in changes[:_MOST_NAMED]:
        text += f" {'But' if changes[0].sign < 0 else 'At worst,'} {worst}."
    is_partial = not all(keys.present for keys in spec_of(result.scenario).nodes.values())
    return text + (f" {result.present.verdict}" if is_partial else "")


class _Change(NamedTuple):
    """`ratio` is the new figure over the present one. It is `in_doubt` if their ranges overlap."""

    subject: str
    ratio: float
    in_doubt: bool

    @property
    def sign(self) -> int:
        return 0 if self.in_doubt or abs(self.ratio - 1) < _SAME else 1 if self.ratio > 1 else -1

    def __str__(self) -> str:
        if abs(self.ratio - 1) < _SAME:
            return f"{self.subject} is about the same"
        size = f"{min(abs(self.ratio - 1), 0.99):.0%} {'lower' if self.ratio < 1 else 'higher'}"
        size = f"{self.ratio:.3g} times as high" if self.ratio >= 2 else size
        return f"{self.subject} is {size}" + (" (but the ranges overlap)" if self.in_doubt else "")


def _changes(result: RunData) -> list[_Change]:
    """The whole loop's or, where it has no IAE or only one node, the nodes' own."""
    found = performances(result)
    if len(found) < 2 or (result.present and result.present.is_unstable):
        return []
    new, old = found.values()
    whole = [_change(f"the {word} IAE", new, old, f"{step}_iae") for step, word in _STEPS.items()]
    return [change for change in whole if change and len(result.nodes) > 1] or _changes_by_node(result)


def _changes_by_node(result: RunData) -> list[_Change]:
    new, old = (found.nodes for found in performances(result).values())
    changes = (
        _change(
            f"node {i}'s own {word} IAE" if len(result.nodes) > 1 else f"the {word} IAE",
            getattr(new[i], step),
            getattr(old[i], step),
            "iae",
        )
        for i in old
        for step, word in _STEPS.items()
        if i in new
    )
    return [change for change in changes if change]


def _change(subject: str, new: Ranged, old: Ranged, name: str) -> _Change | None:
    after, before = getattr(new, name), getattr(old, name)
    if not (after and before):
        return None
    smaller, larger = (new, old) if after < before else (old, new)
    top, bottom = smaller.ranges.get(name, (0, 0))[1], larger.ranges.get(name, (0, 0))[0]
    return _Change(subject, after / before, in_doubt=top is None or top > (bottom or 0))


def left_out(result: RunData) -> str:
    """Why some figures of the new tuning are missing. Empty if none is."""
    loop = result.closed_loop
    if loop is None:
        return "There are no margins or step figures until `dvrft run` has judged the loop."
    if loop.performance is None:
        if (loop.ideal_links or loop).stable:
            return "This result is older than the margins and step figures; run it again to get them."
        return "There are no margins or step figures, since the linear loop is not known to be stable."
    found, count = loop.performance, len(result.nodes)
    sentences = [] if found.exact else ["In a network this large, Ms is a lower bound."]
    if not found.nodes:
        sentences.append(
            "The loop is too large for its slow poles, so margins and step figures are left out."
        )
    elif len(found.nodes) < count:
        sentences.append(
            f"To keep the run short, {len(found.nodes):,} of the {count:,} nodes were examined (any with a "
            "present tuning, then those whose gains fit worst), and the whole loop's IAE is left out."
        )
    if any(own.setpoint.peak_u is None for own in found.nodes.values()):
        sentences.append("The step responses ring or creep for too long to be followed to their end.")
    return " ".join(sentences)
