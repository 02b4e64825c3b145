"""The errors after a step, on links that lose and hold their messages.

At rest no signal changes, so the loop ends in the same state whatever is lost. Its distance from there dies
away freely, and the expected sum of squared errors is the power under a white input that sets that distance.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from math import inf

import numpy as np

from dvrft_core.analysis.on_links.held_loop import held_loop
from dvrft_core.analysis.on_links.mean_square import require_within_reach
from dvrft_core.analysis.on_links.moments import exact_power
from dvrft_core.analysis.performance.steps import NO_OFFSET
from dvrft_core.analysis.scale import Scale
from dvrft_core.arrays import Array
from dvrft_core.loop.closing import open_loop
from dvrft_core.loop.links import Links
from dvrft_core.loop.plant import PlantModel
from dvrft_core.lti.statespace import StateSpace, dense
from dvrft_core.lti.wiring import Block, Port, ports


def step_ise(
    plant: PlantModel, controllers: Collection[Block], links: Links, scale: Scale, step: str
) -> float | None:
    """In samples, over every scaled error and a scaled step in each "setpoint" or each "load".

    The step comes at any sample of the period alike. It is infinite unless the loop is mean-square stable,
    and None if an error remains. Raises OutOfReachError for a loop that is too large.
    """
    inputs, sizes = ports("r", plant.nodes), scale.of_outputs
    if step == "load":
        inputs, sizes = list(plant.loads.values()), scale.of_inputs(plant)[plant.load_columns]
    loop = held_loop(open_loop(plant), controllers, links, inputs, ports("e", plant.nodes))
    require_within_reach(loop)
    m, mean = loop.channels, loop.closed(loop.chances)
    try:
        rest = np.linalg.solve(np.eye(loop.order) - mean.A, mean.B[:, m:] * sizes)
    except np.linalg.LinAlgError:
        return inf
    A, B, C, D = dense(loop.system)
    units = np.append(np.ones(m), scale.of_outputs)[:, None]
    free = StateSpace(A, np.hstack([B[:, :m], -rest]), C / units, D * (np.arange(D.shape[1]) < m) / units)
    energy = exact_power(replace(loop, system=free))
    offsets = (mean.C @ rest + mean.D[:, m:] * sizes)[m:] / units[m:]
    return energy if np.sum(offsets**2) <= NO_OFFSET**2 * energy else None


def mean_load_response(
    plant: PlantModel, controllers: Collection[Block], links: Links, load: Port, samples: int
) -> Array:
    """A column for each y after a unit step in this load, on average over independent losses."""
    loop = held_loop(open_loop(plant), controllers, links, [load], ports("y", plant.nodes))
    mean = cache(lambda due: loop.closed(loop.chances * due))
    state, y = np.zeros(loop.order), np.empty((samples, len(plant.nodes)))
    for t in range(samples):
        A, B, C, D = mean(tuple(loop.is_due(t)))
        state, y[t] = A @ state + B[:, -1], (C @ state + D[:, -1])[loop.channels :]
    return y
