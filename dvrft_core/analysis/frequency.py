"""The controller and the loop as arrays of matrices, one for each point of the complex plane."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.loop.links import Links
from dvrft_core.vrft.problem import NodeProblem
from dvrft_core.vrft.terms import COUPLING, OWN


def sensitivity(G: np.ndarray, K: np.ndarray) -> np.ndarray:
    """S = (I + G·K)⁻¹, at the plant's outputs. With the two exchanged, it is at the inputs."""
    return np.linalg.inv(np.eye(G.shape[-2]) + G @ K)


def controller_response(
    problems: Mapping[str, NodeProblem], rho: Mapping[str, Array], z: np.ndarray, links: Links | None = None
) -> np.ndarray:
    """From e to u, with the links' delays or, given the `links`, with their mean responses."""
    from_e, from_u = controller_terms(problems, rho, z, links)
    return np.linalg.solve(np.eye(len(problems)) - from_u, from_e) if from_u.any() else from_e


def expected_outputs(problems: Mapping[str, NodeProblem], z: np.ndarray) -> np.ndarray:
    """A column of T for each node whose controller runs T/(1 − T), and zeros for the others."""
    return np.transpose([own.T(z) * own.sends_expected_output for own in problems.values()])


def controller_terms(
    problems: Mapping[str, NodeProblem], rho: Mapping[str, Array], z: np.ndarray, links: Links | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """C and U of u = C·e + U·u. Row i of each is linear in ρ_i. `loop.controller` has the equations."""
    at_z = cache(lambda function: function(z))  # Most nodes share their functions.
    index, count = {name: k for k, name in enumerate(problems)}, len(problems)
    from_e, from_v, from_u, v_from_v = np.zeros((4, len(z), count, count), complex)
    carried = {"error": from_e, "output": from_v, "input": from_u}
    T = np.transpose([at_z(node.T) for node in problems.values()])
    for i, node in problems.items():
        parts, row = node.split(rho[i]), index[i]
        for term, basis in node.terms.items():
            value = sum(weight * at_z(gain.function) for weight, gain in zip(parts[term], basis, strict=True))
            if term.kind == OWN:
                from_e[:, row, row] = value
                continue
            link, column = node.incoming[term.neighbour], index[term.neighbour]
            late = links[term.neighbour, i].mean_response(z) if links else z**-link.delay
            if term.kind == COUPLING:
                carried[node.settings.link_signal][:, row, column] += value * late
            else:
                p = problems[term.neighbour].outgoing[i](z) * late
                from_v[:, row, column] += value * p
                v_from_v[:, row, column] = link.Q(z) * p / (1 - T[:, row])
    if v_from_v.any():
        from_v = from_v @ np.linalg.inv(np.eye(count) - v_from_v)
    if from_v.any():
        from_e += from_v * (T / (1 - T))[:, None, :]
    return from_e, from_u
