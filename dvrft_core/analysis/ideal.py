"""The ideal distributed controller, which makes the closed loop equal the reference model.

    C_ii = T_i/(G_i·(1 − T_i))      C_ij^W = −W_ij·F_ji/G_i      C_ij^Q = Q_ij/(G_i·(1 − T_i))

F_ji is part of the plant, which no node sees, so it stands in C_ij^W and the link carries node j's output.
"""

import math
from itertools import combinations, permutations

import numpy as np

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_ORDER
from dvrft_core.loop.plant import PlantModel, Subsystem, Subsystems, TransferNetwork
from dvrft_core.lti import ONE, ZERO, TransferFunction, total
from dvrft_core.lti.conversion import numerator
from dvrft_core.lti.factoring import FactoringError
from dvrft_core.lti.statespace import StateSpace, dense
from dvrft_core.scenario.network import Network
from dvrft_core.vrft.terms import COUPLING, REFERENCE_COUPLING, Term

MOST_NODES_TO_INVERT = 4
"""Of a transfer matrix."""

LARGEST_TO_INVERT = 720
"""The nodes times the states of a plant in state space. That takes some seconds."""


Ideal = dict[Term, TransferFunction]


def ideal_controller(network: Network, plant: Subsystems) -> dict[str, Ideal]:
    """`plant` must be in the paper's form, or in the input form where links carry inputs."""
    controller = {}
    for i, node in network.nodes.items():
        G, W = plant[i].G, plant[i].W
        own = controller[i] = {Term(): node.T / (G * (1 - node.T))}
        own |= {Term(COUPLING, j): -W.get(j, ZERO) / G for j in [*network.spec.graph[i], *W]}
        own |= {
            Term(REFERENCE_COUPLING, j): node.Q[j] / (G * (1 - node.T))
            for j, receiver in network.coupled_links
            if receiver == i
        }
        for j in W if network.settings.link_signal == "error" else ():
            on_o, on_p, other = Term(COUPLING, j), Term(REFERENCE_COUPLING, j), network.nodes[j]
            if on_p in own:  # Then p_ji gives y_j, which e_j alone does not.
                own[on_o], own[on_p] = ZERO, own[on_p] + own[on_o] / other.P[i]
            else:
                own[on_o] = own[on_o] * other.T / (1 - other.T)
    return controller


def in_input_form(plant: PlantModel) -> Subsystems | None:
    """With each cross in the place of W, since a link that carries u_j needs C_ij^W = −cross_ij/G_i.

    It is None unless the plant is written with G and cross alone.
    """
    if not isinstance(plant, TransferNetwork) or any(part.W for part in plant.subsystems.values()):
        return None
    return {i: Subsystem(part.G, part.cross, {}) for i, part in plant.subsystems.items()}


def in_paper_form(plant: PlantModel) -> Subsystems | None:
    """The same map from u to y with only G and W, or None if it is too large to rewrite.

    With u = M·y, row i of M is 1/G_i and −W_ij/G_i. Cramer's rule gives M as ratios of determinants. Each is
    found whole, so nothing rests on the cancelling of poles.
    """
    if isinstance(plant, TransferNetwork) and not any(part.cross for part in plant.subsystems.values()):
        return plant.subsystems
    found = _of_functions(plant.subsystems) if isinstance(plant, TransferNetwork) else _of_matrices(plant)
    if found is None or not all(row[i] for i, row in found[1].items()):
        return None
    determinant, M = found
    return {
        i: Subsystem(determinant / row[i], {j: -row[j] / row[i] for j in row if j != i and row[j]}, {})
        for i, row in M.items()
    }


_Inverse = tuple[TransferFunction, dict[str, dict[str, TransferFunction]]]
"""A determinant, and M times it."""


def _of_functions(plant: Subsystems) -> _Inverse | None:
    """Of (I − W)·y = (G + cross)·u."""
    if len(plant) > MOST_NODES_TO_INVERT:
        return None
    on_u = {j: [part.G if j == i else part.cross.get(j, ZERO) for i, part in plant.items()] for j in plant}
    on_y = {j: [ONE if j == i else -part.W.get(j, ZERO) for i, part in plant.items()] for j in plant}
    try:
        determinant = _determinant(list(on_u.values()))
        M = {i: {j: _determinant(list((on_u | {i: on_y[j]}).values())) for j in plant} for i in plant}
    except FactoringError:
        return None
    if not determinant:
        columns = list(on_u.values())
        node = next(name for k, name in enumerate(plant, 1) if not _determinant(columns[:k]))
        raise InputError(f"the plant's transfer matrix is singular at node {node}; pair its inputs otherwise")
    return determinant, M


def _of_matrices(plant: PlantModel) -> _Inverse | None:
    """All the minors of the transfer matrix share one denominator, so their invariant zeros suffice."""
    if len(plant.nodes) * plant.system.order > LARGEST_TO_INVERT or plant.system.order > MAX_ORDER:
        return None
    (A, B, C, D), every = dense(plant.system), np.arange(len(plant.nodes))

    def minor(outputs: np.ndarray, inputs: np.ndarray) -> TransferFunction:
        return TransferFunction(
            *numerator(StateSpace(A, B[:, inputs], C[outputs], D[outputs][:, inputs]), True)
        )

    if not (determinant := minor(every, every)):
        raise InputError(
            "the plant's transfer matrix is singular, so its outputs cannot all be set; choose others"
        )
    return determinant, {
        i: {
            j: (-1) ** (a + b) * minor(every[every != b], every[every != a])
            for b, j in enumerate(plant.nodes)
        }
        for a, i in enumerate(plant.nodes)
    }


def _determinant(columns: list[list[TransferFunction]]) -> TransferFunction:
    """Of as many leading rows as there are columns."""
    terms = []
    for rows in permutations(range(len(columns))):
        sign = TransferFunction((-1.0) ** sum(a > b for a, b in combinations(rows, 2)))
        terms.append(math.prod((column[row] for column, row in zip(columns, rows, strict=True)), start=sign))
    return total(terms)
