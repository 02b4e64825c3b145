"""What dvrft's gains are measured against: centralised maximum likelihood, and the best of a class."""

import numpy as np
from scipy.optimize import least_squares, minimize

from dvrft_core.analysis.on_links.verdict import LinkScorer
from dvrft_core.arrays import Array
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.lti.statespace import dense
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.topology import Topology


def h2_of(network: Network, topology: Topology, rho: dict[str, Array]) -> float:
    assert network.plant
    blocks = [tuned_controller(problem, rho[name]) for name, problem in network.problems(topology).items()]
    return LinkScorer(network.plant, network.reference_model).h2(blocks, topology.links) or np.inf


def maximum_likelihood(network: Network, u: Array, y: Array) -> dict[str, Array]:
    """The ideal gains for the output-error fit of y⁺ = A·y + diag(b)·u, with A's true pattern.

    It starts from the true plant and knows that the record starts at rest. T is 0.4/(q − 0.6) at every node.
    """
    assert network.plant
    system = dense(network.plant.system)
    true_A, true_b = system.C @ system.A @ np.linalg.inv(system.C), np.diag(system.C @ system.B)
    rows, columns = np.nonzero(abs(true_A) > 1e-12)
    n = len(true_b)

    def unpack(theta: Array) -> tuple[Array, Array]:
        A = np.zeros((n, n))
        A[rows, columns] = theta[:-n]
        return A, theta[-n:]

    def respond(A: Array, drive: Array) -> Array:
        states = np.zeros_like(drive)
        for t in range(len(drive) - 1):
            states[t + 1] = A @ states[t] + drive[t]
        return states

    def errors(theta: Array) -> Array:
        A, b = unpack(theta)
        return (respond(A, u * b) - y).ravel()

    def jacobian(theta: Array) -> Array:
        A, b = unpack(theta)
        drive = np.zeros((len(u), n, len(theta)))
        drive[:, rows, np.arange(len(rows))] = respond(A, u * b)[:, columns]
        drive[:, np.arange(n), len(rows) + np.arange(n)] = u
        return respond(A, drive).reshape(-1, len(theta))

    A, b = unpack(least_squares(errors, np.append(true_A[rows, columns], true_b), jacobian).x)
    index = {name: k for k, name in enumerate(network.nodes)}
    return {
        i: np.array([0.4, 0.4 * (1 - A[k, k]), *(-A[k, index[j]] for j in network.spec.graph[i])]) / b[k]
        for i, k in index.items()
    }


def best_of_class(network: Network, topology: Topology, start: dict[str, Array]) -> float:
    """The least H2 mismatch that any gains reach on the true model."""
    splits = np.cumsum([len(rho) for rho in start.values()])[:-1]

    def cost(theta: Array) -> float:
        return min(h2_of(network, topology, dict(zip(start, np.split(theta, splits), strict=True))), 1e3)

    return float(minimize(cost, np.concatenate(list(start.values())), method="BFGS", tol=1e-4).fun)
