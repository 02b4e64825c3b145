"""The references that the closed loop is asked to follow, and the disturbances that it meets."""

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError, at
from dvrft_core.loop.disturbances import Disturbances, load_onset
from dvrft_core.randomness import Seeds
from dvrft_core.records import read_columns
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.spec import ScenarioSpec

PATTERNS = ("together", "each")


def references(network: Network) -> Array:
    """A row for each sample and a column for each node."""
    spec = network.spec
    settings = spec.document.closed_loop
    if settings.reference not in PATTERNS:
        return _from_file(network)
    turns = len(network.nodes) if settings.reference == "each" else 1
    settling = max(node.T.settling_samples for node in network.nodes.values())
    longest = max(5000, 5 * max(node.T.dead_time for node in network.nodes.values()))
    samples = settings.samples or min(
        max(60, 4 * settling) * turns * (2 if settings.has_load else 1), longest
    )
    # The steps are over before the load comes.
    turn = (load_onset(samples) if settings.has_load else samples) // turns
    values = np.zeros((samples, len(network.nodes)))
    for k, (name, keys) in enumerate(spec.nodes.items()):
        drawn = Seeds(spec.document.seed).stream("step", name).uniform(0.2, 1.0)
        values[k % turns * turn :, k] = drawn if keys.step is None else keys.step
    return values


def trial_disturbances(spec: ScenarioSpec) -> Disturbances:
    settings = spec.document.closed_loop
    if isinstance(settings.disturbance, dict):
        return Disturbances("closed loop", settings.noise_std, load_steps=settings.disturbance)
    return Disturbances("closed loop", settings.noise_std, load_step=settings.disturbance)


def _from_file(network: Network) -> Array:
    settings = network.spec.document.closed_loop
    path = network.spec.folder / settings.reference
    with at(f"{network.spec.origin}: closed_loop.reference"):
        if not path.suffix:
            raise InputError(
                f'{settings.reference!r} is not known; write "together", "each" or the name of a file'
            )
        values = read_columns(str(path), list(network.nodes))
        if len(values) < (settings.samples or 0):
            raise InputError(
                f"{path} has only {len(values)} rows; lower closed_loop.samples, or leave it out"
            )
    return values[: settings.samples]
