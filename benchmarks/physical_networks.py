"""Random power systems, microgrids, canals and buildings, each with a simulated log."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from networks import building
from numpy.random import Generator
from scipy.linalg import expm
from scipy.signal import lfilter

from dvrft_core.arrays import Array
from dvrft_core.loop.plant import StateSpacePlant
from dvrft_core.lti.simulation import simulate
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.lti.wiring import Port


@dataclass(frozen=True)
class PhysicalNetwork:
    """Sampled. `ties` is nonzero between neighbours. A test holds each level of u for `hold` samples."""

    A: Array
    B: Array
    C: Array
    E: Array
    ties: Array
    sample_time: float
    hold: int

    @property
    def graph(self) -> dict[str, list[str]]:
        return {f"n{i}": [f"n{j}" for j in np.flatnonzero(row)] for i, row in enumerate(self.ties)}

    @property
    def plant(self) -> StateSpacePlant:
        nodes, inputs = tuple(self.graph), np.hstack([self.B, self.E])
        system = StateSpace(self.A, inputs, self.C, np.zeros((len(nodes), inputs.shape[1])))
        return StateSpacePlant(nodes, {i: Port("d", i) for i in nodes}, system)

    def log(
        self, random: Generator, noise: float, upset: float = 0.0, samples: int = 3000
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """u and y. `noise` and `upset`, the effect of wandering loads, are shares of y's spread."""
        count, cut = len(self.C), 300 * (random.random() < 0.5)
        u = random.choice([-1.0, 1.0], (samples + cut, count))[np.arange(samples + cut) // self.hold]
        d = lfilter([1], [1, -np.exp(-0.2 / self.hold)], random.standard_normal(u.shape), axis=0)
        y, loaded = (simulate(self.plant.system, np.hstack(x))[cut:] for x in ([u, 0 * d], [0 * u, d]))
        y = y + upset * loaded * y.std() / loaded.std() + noise * y.std(axis=0) * random.normal(size=y.shape)
        return dict(zip(self.graph, u[cut:].T, strict=True)), dict(zip(self.graph, y.T, strict=True))


def _sampled(A: Array, B: Array, E: Array, ties: Array, sample_time: float, hold: int) -> PhysicalNetwork:
    """The first states are the outputs."""
    order, count = B.shape
    step = expm(sample_time * np.vstack([np.hstack([A, B, E]), np.zeros((2 * count, order + 2 * count))]))
    A, B, E = np.hsplit(step[:order], [order, order + count])
    return PhysicalNetwork(A, B, np.eye(count, order), E, ties, sample_time, hold)


def _ties(random: Generator, count: int, low: float, high: float) -> tuple[Array, Array]:
    """The weights of a random tree with a line or two more, and their Laplacian."""
    ties = np.zeros((count, count))
    for k in [*range(1, count), *random.integers(2, count, count // 4)]:
        ties[k, random.integers(max(k - 3, 0), k)] = random.uniform(low, high)
    ties = ties + ties.T
    return ties, np.diag(ties.sum(axis=1)) - ties


def power(random: Generator, count: int) -> PhysicalNetwork:
    """Each area's angle, speed, turbine and governor, as in the shared four-area network."""
    ties, laplacian = _ties(random, count, 1.5, 4)
    ranges = (16, 24), (0.7, 0.9), (0.05, 0.08), (0.3, 0.65)
    inertia, damping, droop, turbine = (random.uniform(*span, count) for span in ranges)
    zero, one = np.zeros((count, count)), np.eye(count)
    rows = [
        [zero, one, zero, zero],
        [-laplacian, -np.diag(damping), one, zero],
        [zero, zero, -one, one],
        [zero, -np.diag(1 / droop), zero, -one],
    ]
    rates = np.diag(1 / np.concatenate([np.ones(count), inertia, turbine, np.full(count, 0.1)]))
    A, B, E = rates @ np.block(rows), rates[:, 3 * count :], -rates[:, count : 2 * count]
    return _sampled(A, B, E, ties, 1.0, 4)


def microgrid(random: Generator, count: int) -> PhysicalNetwork:
    """Each converter's voltage and its filter's current, joined by resistive lines."""
    ties, laplacian = _ties(random, count, 12, 25)
    ranges = (1.7e-3, 2.5e-3), (1.2e-3, 3e-3), (0.2, 0.5), (0.02, 0.2)
    capacitance, inductance, resistance, load = (random.uniform(*span, count) for span in ranges)
    rates = np.diag(1 / np.concatenate([capacitance, inductance]))
    A = np.block([[-laplacian - np.diag(load), np.eye(count)], [-np.eye(count), -np.diag(resistance)]])
    return _sampled(rates @ A, rates[:, count:], -rates[:, :count], ties, 1e-4, 10)


def canal(random: Generator, count: int) -> PhysicalNetwork:
    """Each pool sums what its gate let in some samples ago, less what the next gate takes now."""
    rises, lags = random.uniform(0.01, 0.04, count), random.integers(2, 7, count)
    order, ends = count + lags.sum(), count + np.cumsum(lags) - 1
    A, B, E = np.eye(order, k=-1), np.zeros((order, count)), np.zeros((order, count))
    A[:count], A[ends - lags + 1] = np.eye(count, order), 0
    A[range(count), ends], B[ends - lags + 1, range(count)] = rises, 1
    B[:count], E[:count] = -np.diag(rises[:-1], 1), -np.diag(rises)
    return PhysicalNetwork(A, B, np.eye(count, order), E, np.eye(count, k=1) + np.eye(count, k=-1), 1.0, 10)


def zones(random: Generator, count: int) -> PhysicalNetwork:
    """The square building that has at least so many zones."""
    A, B, C, E = building(int(np.ceil(count**0.5)), int(random.integers(2**32))).values()
    return _sampled(A, B, E, (C @ A @ C.T > 0) * 1.0, 300.0, 8)


NETWORKS: dict[str, Callable[[Generator, int], PhysicalNetwork]] = {
    "power": power,
    "microgrid": microgrid,
    "canal": canal,
    "building": zones,
}
