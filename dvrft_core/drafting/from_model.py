"""What a first scenario takes from a state-space model: who is whose neighbour, and a sample time."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.linalg import logm

from dvrft_core.lti.minimal import largest_entries
from dvrft_core.lti.statespace import StateSpace, balanced
from dvrft_core.lti.structure import coupled_nodes
from dvrft_core.scenario.model import Matrices

_ROUNDING = 1e-8
"""The share of its row or column under which an entry of a logarithm is taken for zero."""


def neighbours_of(model: Matrices, names: Sequence[str]) -> tuple[dict[str, list[str]], str]:
    """Each node's neighbours, and a sentence that says how they were found."""
    coupled = coupled_nodes(model.system)
    if model.dt != 0 and (before := _before_sampling(model.system)):
        coupled = min(coupled, coupled_nodes(before), key=np.count_nonzero)
    graph = {
        i: [names[k] for k in np.flatnonzero(row).tolist()] for i, row in zip(names, coupled, strict=True)
    }
    pairs, possible = np.count_nonzero(coupled) // 2, len(names) * (len(names) - 1) // 2
    note = (
        f"The neighbours were worked out from the model's structure: {pairs:,} of the {possible:,} pairs of "
        "nodes act directly on each other."
    )
    if pairs == possible > 3:
        note += " States that are not physical hide the structure; remove the neighbours that are none."
    return graph, note if possible else ""


def sample_time_for(model: Matrices) -> float:
    """Of a continuous model: a round number under a third of its median time constant."""
    rates = abs(np.linalg.eigvals(model.system.A))
    rates = rates[rates > 1e-7 * rates.max()]
    longest = 1 / (3 * np.median(rates)) if len(rates) else 1.0
    decade = int(np.floor(np.log10(longest)))
    return max(step for digit in (0.5, 1, 2, 5) if (step := float(f"{digit}e{decade}")) <= longest)


def is_unstable(model: Matrices) -> bool:
    """Integrators pass, since an experiment can bear them."""
    poles = np.linalg.eigvals(model.system.A)
    return bool((poles.real / (abs(poles).max() or 1.0) if model.dt == 0 else abs(poles) - 1).max() > 1e-6)


def _before_sampling(system: StateSpace) -> StateSpace | None:
    """Sampling fills A and B with small entries, and their logarithm has the zeros again."""
    A, B, C, D = balanced(system)
    if abs(np.linalg.eigvals(A)).min() < _ROUNDING:  # A dead time has no logarithm.
        return None
    held = np.eye(sum(B.shape))
    held[: len(A)] = np.hstack([A, B / largest_entries(B, axis=0)])
    with warnings.catch_warnings(action="ignore"):
        A, B = np.split(abs(logm(held)[: len(A)]), [len(A)], axis=1)
    A = A * (_ROUNDING * np.minimum.outer(A.max(axis=1), A.max(axis=0)) + 1e-14 < A)
    return StateSpace(A, B * (_ROUNDING * B.max(axis=0) < B), C, D)
