"""The time grid that the records of all nodes share."""

import math
from collections.abc import Mapping

from dvrft_core.errors import InputError, first_few
from dvrft_core.records.record import SAME_INSTANT, Span
from dvrft_core.warning import record_warning

# Sample times this close are one sample time, kept by two clocks or rounded in two ways.
_CLOCK_TOLERANCE = 0.005


def common_span(spans: Mapping[str, Span], sample_time: float | None) -> tuple[Span, list[str]]:
    """The stretch of time that every node's record covers, and warnings on what that costs.

    `sample_time` is the scenario's: the time between samples after decimation.
    """
    if not spans:
        raise InputError("No node has a record; give the nodes `data`.")
    step = _common_step(spans, sample_time)
    extents = {
        name: (span.start, span.start + (span.samples - 1) * span.step)
        for name, span in spans.items()
        if span.start is not None and span.step is not None
    }
    first = next(iter(extents or spans))
    warnings = []
    if step is None and spans[first].assumed_step != 1:
        step = spans[first].assumed_step
        warnings.append(record_warning("assumed step", step=step))
    common = _overlap(extents, step) if extents and step else Span(None, step, spans[first].samples)

    unstamped = [name for name in spans if name not in extents]
    for name in unstamped:
        if spans[name].samples != common.samples:
            raise InputError(
                f"The record of node {name} has {spans[name].samples} samples and no time stamps, while "
                f"that of node {first} has {common.samples} in use; name a `time` column in each, "
                "or cut them to the same stretch with `rows`."
            )

    cut = [name for name in extents if spans[name].samples > common.samples]
    resampled = [name for name in extents if (common.positions_in(spans[name]) % 1).any()]
    apparent = {name: span.apparent_step for name, span in spans.items() if span.apparent_step}
    assumed = step or next(iter(apparent.values()), 0.0)
    at_odds = [name for name in apparent if not _agree(apparent[name], assumed)]
    findings = [
        (at_odds, f"have a time column that does not advance by {assumed:g} s a sample; name it as `time`"),
        (cut, f"are cut to the {common.samples} samples that all records cover"),
        (resampled, "are sampled at other instants than the rest, so y is interpolated and u is held"),
        (unstamped if extents else [], "have no time stamps, and are taken to start with the rest"),
    ]
    return common, warnings + [
        f"The data of {_nodes(names)} {finding}." for names, finding in findings if names
    ]


def _common_step(spans: Mapping[str, Span], sample_time: float | None) -> float | None:
    steps = {name: span.step for name, span in spans.items() if span.step is not None}
    if not steps:
        return sample_time
    fast, slow = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
    if not _agree(steps[fast], steps[slow]):
        factor = round(steps[slow] / steps[fast], 0)
        if _agree(factor * steps[fast], steps[slow]):
            cure = f"`decimate` the record of node {fast} by a further factor of {factor:g}"
        else:
            cure = "`decimate` both to a common multiple, or log them at one rate"
        raise InputError(
            f"Node {fast} is sampled every {steps[fast]:g} s but node {slow} every {steps[slow]:g} s; {cure}."
        )
    if sample_time is None:
        return steps[slow]
    if not _agree(sample_time, steps[slow]):
        raise InputError(
            f"`sample_time` is {sample_time:g} s but the record of node {slow} has a sample every "
            f"{steps[slow]:g} s; set sample_time = {steps[slow]:g}, or check `decimate` and the unit "
            "in the header of the time column."
        )
    return sample_time


def _agree(step: float, other: float) -> bool:
    return math.isclose(step, other, rel_tol=_CLOCK_TOLERANCE)


def _overlap(extents: Mapping[str, tuple[float, float]], step: float) -> Span:
    last_to_start = max(extents, key=lambda name: extents[name][0])
    first_to_end = min(extents, key=lambda name: extents[name][1])
    start, end = extents[last_to_start][0], extents[first_to_end][1]
    samples = math.floor((end - start) / step + SAME_INSTANT) + 1
    if samples < 2:
        raise InputError(
            f"The records do not overlap in time, as that of node {first_to_end} ends {abs(start - end):g} s "
            f"before that of node {last_to_start} starts; check their clocks, or leave out `time` "
            "if they did start together."
        )
    return Span(start, step, samples)


def _nodes(names: list[str]) -> str:
    return f"node {names[0]}" if len(names) == 1 else f"nodes {first_few(names)}"
