"""A system of python-control or SciPy as the table that a scenario file would give for it."""

from typing import Any

import numpy as np

from dvrft_core.limits import MAX_ORDER
from dvrft_core.lti.conversion import eigenvalues, numerator
from dvrft_core.lti.statespace import StateSpace


def is_scipy(system: Any) -> bool:
    return any(kind.__module__.startswith("scipy") for kind in type(system).__mro__)


def stated_dt(system: Any) -> float | None:
    """0 for continuous time, and None if it is left open."""
    # SciPy means continuous time by dt = None, and python-control either kind.
    is_open = system.dt is True or (system.dt is None and not is_scipy(system))
    return None if is_open else float(system.dt or 0)


def table_of(system: Any) -> dict[str, Any]:
    """Only a system that is given by coefficients stays so, since they cannot hold slow poles."""
    if not any(hasattr(system, name) for name in ("num", "A", "gain")):
        if hasattr(system, "omega"):
            raise ValueError(
                "a frequency response (FRD) has no poles to sample or simulate; fit a transfer function to it"
            )
        raise ValueError(f"a {type(system).__name__} is not a linear system; give a transfer function")
    if (system.inputs, system.outputs) != (1, 1) if is_scipy(system) else not system.issiso():
        raise ValueError(
            "the system has several inputs or outputs; give one entry, or use Scenario.from_system"
        )
    table = {} if (dt := stated_dt(system)) is None else {"dt": dt}
    if hasattr(system, "num"):
        num, den = (system.num, system.den) if is_scipy(system) else (system.num[0][0], system.den[0][0])
        return {"num": num, "den": den, **table}
    if not hasattr(system, "A"):
        return {"gain": system.gain, "zeros": system.zeros, "poles": system.poles, **table}
    matrices = [np.asarray(matrix) for matrix in (system.A, system.B, system.C, system.D)]
    if len(system.A) > MAX_ORDER or not all(np.isrealobj(m) and np.isfinite(m).all() for m in matrices):
        raise ValueError(f"the system needs finite real matrices, and at most {MAX_ORDER} states")
    state_space = StateSpace(*(matrix.astype(float) for matrix in matrices))
    is_discrete = table.get("dt") != 0
    gain, zeros = numerator(state_space, is_discrete)
    return {"gain": gain, "zeros": zeros, "poles": eigenvalues(state_space.A, is_discrete), **table}
