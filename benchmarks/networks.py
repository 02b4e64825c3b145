"""Simulated grids for the benchmarks."""

from typing import Any

import numpy as np


def grid(
    side: int,
    poles: tuple[float, float] = (0.15, 0.8),
    coupling: float | tuple[float, float] = 0.1,
    seed: int = 0,
) -> dict[str, Any]:
    """The keys of a scenario: G_i = 1/(q − a_i) and W_ij = w_ij/(q − a_i) on a square grid."""
    random = np.random.default_rng(seed)
    a = random.uniform(*poles, (side, side)).round(3)
    # Slow nodes on a large grid would make the network unstable.
    strength = np.minimum(1.0, (1 - a) / 0.42) if side > 3 else np.ones_like(a)
    nodes = {}
    for row, column in np.ndindex(side, side):
        near = [(row - 1, column), (row, column - 1), (row, column + 1), (row + 1, column)]
        neighbours = [r * side + c + 1 for r, c in near if 0 <= r < side and 0 <= c < side]
        weights = random.uniform(*np.broadcast_to(coupling, 2), len(neighbours)) * strength[row, column]
        nodes[str(row * side + column + 1)] = {
            "G": f"1/(q-{a[row, column]})",
            "W": {str(j): f"{w:.5f}/(q-{a[row, column]})" for j, w in zip(neighbours, weights, strict=True)},
        }
    return {"seed": 1, "sample_time": 1.0, "defaults": {"T": "0.4/(q-0.6)"}, "nodes": nodes}


def building(side: int, seed: int = 0) -> dict[str, Any]:
    """A, B, C and E of a square of zones, in s, kW and K. Each has its air, a radiator and two masses."""
    random, count = np.random.default_rng(seed), side**2
    air, radiator, slab, wall = np.arange(4 * count).reshape(4, count)
    capacity = np.repeat([600.0, 150.0, 4000.0, 9000.0], count) * random.uniform(0.7, 1.3, 4 * count)
    zones = air.reshape(side, side)
    paths = [(air, radiator, 0.25), (air, slab, 0.3), (air, wall, 0.2)]
    paths += [
        (zones[1:].ravel(), zones[:-1].ravel(), 0.06),
        (zones[:, 1:].ravel(), zones[:, :-1].ravel(), 0.06),
    ]
    conductance = np.zeros((4 * count,) * 2)
    for ends, others, usual in paths:
        conductance[ends, others] = conductance[others, ends] = usual * random.uniform(0.5, 1.5, len(ends))
    outdoors = np.repeat([0.03, 0.0, 0.0, 0.05], count)
    heats = np.diag(1 / capacity)
    A = heats @ (conductance - np.diag(conductance.sum(axis=1) + outdoors))
    return {"A": A, "B": heats[:, radiator], "C": np.eye(count, 4 * count), "E": heats[:, air]}
