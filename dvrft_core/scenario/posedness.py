"""The paper's two assumptions, without which there is no network or no control problem."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dvrft_core.errors import InputError
from dvrft_core.loop.plant import Subsystems
from dvrft_core.lti.norms import is_stable, largest_pole
from dvrft_core.scenario.network import Network

# A rational function that is not identically zero is not zero at both of two arbitrary points.
_POINTS = (1.05 * np.exp(0.7j), 1.1 * np.exp(2.1j))


def require_well_posed_plant(network: Network) -> None:
    if network.subsystems and (node := _singular_at(network.subsystems, with_own_term=False)):
        raise InputError(
            f"the plant is not well posed, since det(I − WΔF) = 0 through node {node}; change a W or an F "
            "there"
        )


def require_well_posed_reference(network: Network) -> None:
    if not network.coupled_links:
        return
    reference = network.reference_model.subsystems
    if node := _singular_at(reference, with_own_term=False):
        raise InputError(
            f"the reference model is not well posed, since det(I − QΔP) = 0 through node {node}; "
            "change a Q or a P there"
        )
    if node := _singular_at(reference, with_own_term=True):
        raise InputError(
            f"the reference model asks y to equal r for some r, since det(T_d − I) = 0 through node {node}; "
            "change T, a Q or a P there"
        )
    if not is_stable(radius := largest_pole(network.reference_model.system)):
        raise InputError(
            f"the coupled reference model is unstable, with a pole of size {radius:.4g}; weaken Q or P"
        )


def _singular_at(model: Subsystems, with_own_term: bool) -> str | None:
    """A node that takes part in a null vector of I − W, or of I − W − G, if there is one everywhere."""
    names = list(model)
    index = {name: k for k, name in enumerate(names)}
    entries = [(index[i], index[j], W) for i, part in model.items() for j, W in part.W.items()]
    entries += [(index[i], index[i], part.G) for i, part in model.items() if with_own_term]
    if not entries:
        return None
    rows, columns, functions = zip(*entries, strict=True)
    values = {function: function(np.array(_POINTS)) for function in set(functions)}
    for point in range(len(_POINTS)):
        coupling = sparse.csc_array(
            ([values[f][point] for f in functions], (rows, columns)), (len(names),) * 2
        )
        # Inverse iteration, shifted so that a singular matrix still factors, finds an eigenvalue near zero.
        solve = splu(sparse.csc_array((1 + 1e-13j) * sparse.eye_array(len(names)) - coupling)).solve
        vector = solve(np.exp(1j * np.arange(len(names)) ** 2))
        if np.linalg.norm(solve(vector)) < 1e10 * np.linalg.norm(vector):
            return None
    return names[int(np.argmax(abs(vector)))]
