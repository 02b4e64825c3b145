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
