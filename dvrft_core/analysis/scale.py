"""The size of each node's u and y that counts as 1, so that Ms and the IAE do not depend on the units."""

from dataclasses import dataclass
from itertools import islice, repeat
from typing import Literal

import numpy as np
from scipy.linalg import hadamard

from dvrft_core.arrays import Array, Signals
from dvrft_core.loop.closing import stabilised
from dvrft_core.loop.plant import PlantModel
from dvrft_core.lti.simulation import stepped
from dvrft_core.lti.statespace import fastest
from dvrft_core.lti.wiring import connect, ports
from dvrft_core.scenario.network import Network

_MOST_SAMPLES, _MOST_PULSES = 50_000, 16
"""They bound the work, and a scale need not be exact."""


@dataclass(frozen=True, kw_only=True)
class Scale:
    """By node. Each field's name is public, as a part of result.json.

    `source` is "given" if the scenario has them all. Else it tells where the rest come from: the "record",
    or the "model", under the scenario's experiment.
    """

    source: Literal["given", "model", "record"]
    u: dict[str, float]
    y: dict[str, float]

    def of_inputs(self, plant: PlantModel) -> Array:
        """A load at a node's input is measured as that input is. Any other keeps its own unit."""
        return np.array([self.u[port.node] if port.kind == "u" else 1.0 for port in plant.inputs])

    @property
    def of_outputs(self) -> Array:
        return np.array(list(self.y.values()))


def scale_of(network: Network, record: Signals) -> Scale:
    """A simulated record changes with the seed, so what is expected of it stands in its place."""
    given = {
        kind: {i: size for i, keys in network.spec.nodes.items() if (size := getattr(keys.scale, kind, None))}
        for kind in "uy"
    }
    source: Literal["given", "model", "record"]
    if all(len(sizes) == len(network.nodes) for sizes in given.values()):
        return Scale(source="given", **given)
    if network.plant and not network.spec.has_records:
        source, usual = "model", _expected_sizes(network, network.plant)
    else:
        source, usual = "record", np.array([spreads(record, kind) for kind in "uy"])
    u, y = (dict(zip(network.nodes, sizes, strict=True)) for sizes in usual.tolist())
    return Scale(source=source, u=u | given["u"], y=y | given["y"])


def spreads(record: Signals, kind: str) -> Array:
    """The standard deviation of each node's u or y or, if it is constant, its size."""
    return np.array([(x.std() if np.ptp(x) else abs(x[0])) or 1.0 for x in record[kind].values()])


def _expected_sizes(network: Network, plant: PlantModel) -> Array:
    """The root mean square of every u and of every y over the experiment, without noise, on average.

    The excitation is a train of independent pulses, so the powers of their responses add up. In a large
    network, some nodes share a pulse, with signs that cancel their products on the whole.
    """
    settings, inputs = network.spec.document.experiment, ports("u", plant.nodes)
    blocks = stabilised(plant, {i: node.stabiliser for i, node in network.nodes.items()})
    system = connect(blocks, inputs, inputs + ports("y", plant.nodes))
    samples = min(settings.samples, _MOST_SAMPLES)
    hold = samples if settings.input == "step" else min(settings.hold, samples)
    pulses = np.eye(len(inputs))
    if len(inputs) > _MOST_PULSES:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(inputs), 1))
        pulses = signs * np.resize(hadamard(_MOST_PULSES), (len(inputs), _MOST_PULSES)) / _MOST_PULSES**0.5
    outputs = enumerate(islice(stepped(fastest(system), repeat(pulses, hold)), samples))
    energy = sum(np.ceil((samples - t) / hold) * np.sum(signals**2, axis=1) for t, signals in outputs)
    sizes = settings.input_std * np.sqrt(energy / samples)
    return np.where(sizes > 0, sizes, 1.0).reshape(2, -1)
