"""The tuned controller as an array of matrices, one for each point of the complex plane."""

from collections.abc import Mapping

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.tuning.problem import NodeProblem
from dvrft_core.tuning.terms import COUPLING, OWN


def controller_response(
    problems: Mapping[str, NodeProblem], rho: Mapping[str, Array], z: np.ndarray
) -> np.ndarray:
    """From e to u, with the links' delays. `loop.controller` has the equations."""
    index, count = {name: k for k, name in enumerate(problems)}, len(problems)
    from_e, from_v, v_from_v = np.zeros((3, len(z), count, count), complex)
    T = np.transpose([node.T(z) for node in problems.values()])
    for i, node in problems.items():
        parts, row = node.split(rho[i]), index[i]
        for term, basis in node.terms.items():
            value = sum(weight * gain.function(z) for weight, gain in zip(parts[term], basis, strict=True))
            if term.kind == OWN:
                from_e[:, row, row] = value
                continue
            link, column = node.incoming[term.neighbour], index[term.neighbour]
            late = z**-link.delay
            if term.kind == COUPLING:
                (from_e if node.settings.link_signal == "error" else from_v)[:, row, column] += value * late
            else:
                p = problems[term.neighbour].outgoing[i](z) * late
                from_v[:, row, column] += value * p
                v_from_v[:, row, column] = link.Q(z) * p / (1 - T[:, row])
    if v_from_v.any():
        from_v = from_v @ np.linalg.inv(np.eye(count) - v_from_v)
    return from_e + from_v * (T / (1 - T))[:, None, :] if from_v.any() else from_e
