"""Where to draw each node, so that distances on the page follow distances in the graph.

The method is stress majorisation, started from classical scaling. networkx's Kamada-Kawai layout
lowers the same stress, but takes thirty times as long on a tree of a thousand nodes.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, eigh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, depth_first_order, shortest_path
from scipy.spatial.distance import cdist, pdist

from dvrft_core.arrays import Array
from dvrft_core.scenario.topology import Graph, every_link

# A step takes time in proportion to the pairs of nodes, so a large graph gets fewer steps.
_PAIR_BUDGET, _FEWEST_STEPS, _MOST_STEPS = 5_000_000, 10, 300
# A link that slopes less than this is taken to be meant as level, or as upright.
_MOST_SLOPE = 0.4

Ends = NDArray[np.int32]
"""The links, each once, as a column of the indices of its two nodes."""


def positions(graph: Graph) -> Array:
    """A row (x, y) for each node, with neighbours about 1 apart. It is the same every time."""
    count = len(graph)
    if count == 1:
        return np.zeros((1, 2))
    ends = link_ends(graph)
    hops = shortest_path(_adjacency(ends, count), directed=False, unweighted=True)
    if (
        count > 3 and hops.max() == 1
    ):  # Every place is then as good as another, so the nodes keep their order.
        return ring(graph) / (2 * np.sin(np.pi / count))
    # Nodes with no path between them count as one hop further apart than any that have one.
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    return _straightened(_upright(_stress_majorisation(_classical_scaling(hops), hops), ends), ends)


def link_ends(graph: Graph) -> Ends:
    index = {name: k for k, name in enumerate(graph)}
    pairs = {tuple(sorted((index[i], index[j]))) for i, j in every_link(graph)}
    return np.array(sorted(pairs), np.int32).reshape(-1, 2).T


def is_grid(points: Array, ends: Ends) -> bool:
    """Whether the graph has a cycle, and every link is level or upright and about one unit long."""
    reach = abs(points[ends[0]] - points[ends[1]])
    return len(reach) >= len(points) and bool((reach.min(axis=1) < 1e-9).all() and reach.max() < 1.7)


def ring(graph: Graph) -> Array:
    """Places on the unit circle, clockwise from the top, in an order that keeps many neighbours together."""
    count = len(graph)
    adjacency = _adjacency(link_ends(graph), count)
    _, firsts = np.unique(connected_components(adjacency, directed=False)[1], return_index=True)
    order = np.concatenate([depth_first_order(adjacency, first, directed=False)[0] for first in firsts])
    angles = 2 * np.pi * np.argsort(order) / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _adjacency(ends: Ends, count: int) -> csr_array:
    return csr_array((np.ones(ends.shape[1]), tuple(ends)), (count, count))


def _classical_scaling(hops: Array) -> Array:
    """The two principal coordinates of points that lie at these distances from each other."""
    squares, count = hops**2, len(hops)
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    values, vectors = eigh(-centred / 2, subset_by_index=(count - 2, count - 1), driver="evx")
    if len(values) < 2:
        # The evx driver can return too few when many eigenvalues are equal, as in a large star.
        values, vectors = (part[..., -2:] for part in eigh(-centred / 2, driver="evd"))
    # Nodes with the same neighbours land on one spot, where no step could separate them.
    nudge = np.random.default_rng(0).normal(scale=1e-3, size=(count, 2))
    return vectors * np.sqrt(values.clip(0)) + nudge


def _stress_majorisation(points: Array, hops: Array) -> Array:
    """Each step lowers the stress, which is the sum of ((distance − hops) / hops)²."""
    closeness = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = closeness**2
    # The constant removes the Laplacian's null space, which is a shift of the whole picture.
    laplacian = cho_factor(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    for _ in range(np.clip(_PAIR_BUDGET // hops.size, _FEWEST_STEPS, _MOST_STEPS)):
        pull = closeness / np.maximum(cdist(points, points), 1e-9)
        points = cho_solve(laplacian, pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points


def _upright(points: Array, ends: Ends) -> Array:
    """Turn the links towards the axes, lay the long side flat, and put the first node at the top left."""
    plane = points @ np.array([1, 1j])
    first, second = plane[ends]
    # As complex numbers, links at right angles have fourth powers that point the same way.
    plane *= np.exp(-1j * np.angle(np.sum((first - second) ** 4)) / 4)
    points = np.column_stack([plane.real, plane.imag])
    width, height = np.ptp(points, axis=0)
    is_square = abs(width - height) < 0.05 * width
    across, down = abs(points[1] - points[0])
    if down > across if is_square else height > width:
        points = points[:, ::-1]
    return points * np.where(points[0] * (-1, 1) < 0, -1, 1)


def _straightened(points: Array, ends: Ends) -> Array:
    """If every link nearly follows an axis, make it follow exactly: least stress curves a grid's sides."""
    reach = abs(points[ends[0]] - points[ends[1]])
    keeps_coordinate = reach < _MOST_SLOPE * reach[:, ::-1]
    if not keeps_coordinate.any(axis=1).all():
        return points
    straight = np.empty_like(points)
    for axis in (0, 1):
        _, line = connected_components(_adjacency(ends[:, keeps_coordinate[:, axis]], len(points)))
        straight[:, axis] = (np.bincount(line, points[:, axis]) / np.bincount(line))[line]
    return straight if pdist(straight).min() > pdist(points).min() / 2 else points
