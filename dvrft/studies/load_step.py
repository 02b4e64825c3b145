"""The responses of a search's loops to one disturbance, under few, some and all links."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from dvrft.results.fields import LoadStep
from dvrft.studies.front import FrontEntry
from dvrft.studies.study import Study
from dvrft_core.analysis.on_links.step_errors import mean_load_response
from dvrft_core.analysis.performance.steps import settled_from
from dvrft_core.arrays import Signals

_MOST_SAMPLES, _MOST_POINTS = 50_000, 1000
"""The first bounds the work on a very slow loop, and the second is all that a figure can show."""


def load_step(
    study: Study, entries: Sequence[FrontEntry], chosen: int | None
) -> tuple[LoadStep | None, Signals]:
    """Of the disturbance whose peak errors the links lower most. The responses are by the entry's place."""
    found = {k: own.score.performance for k, own in enumerate(entries) if own.score.stable}
    spreads = {k: own.propagation for k, own in found.items() if own and own.propagation}
    if not spreads:
        return None, {}
    first, *middle, last = [*spreads] * (1 if len(spreads) > 1 else 2)
    some = [chosen] if chosen in middle else middle[len(middle) // 2 :][:1]
    places = sorted({first, *some, last})

    def peaks(place: int, load: str) -> float:
        return sum(peak / study.scale.y[i] for i, peak in spreads[place][load].peak_error.items())

    plant = study.models.plants[0]
    load = max(plant.loads, key=lambda load: peaks(first, load) - peaks(last, load))
    samples = min(ceil(10 * max(entries[k].score.linear.memory for k in places)) + 20, _MOST_SAMPLES)
    y = {}
    for k in places:
        controller = entries[k].tuned.controller
        y[k] = mean_load_response(
            plant, controller.blocks.values(), controller.links, plant.loads[load], samples
        )
    scaled = np.hstack([own / study.scale.of_outputs for own in y.values()])
    end = min(int(1.2 * settled_from(abs(scaled - scaled[-1]).max(axis=1), abs(scaled).max())) + 10, samples)
    stride = ceil(end / _MOST_POINTS)
    step = LoadStep(disturbance=load, entries=places, interval=stride * study.network.sample_time)
    return step, {f"y{k}": dict(zip(plant.nodes, y[k][:end:stride].T, strict=True)) for k in places}
