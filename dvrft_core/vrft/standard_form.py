"""A PID as most industrial controllers take it: Kc·(1 + 1/(Ti·s) + Td·s/(Tf·s + 1)), in seconds."""

import math
from dataclasses import dataclass

from dvrft_core.arrays import Array
from dvrft_core.vrft.problem import Basis


@dataclass(frozen=True, kw_only=True)
class StandardForm:
    """`Ti` is None without integral action, and `filter_time`, which is Tf, without derivative action.

    A time is negative where its gain works against Kp.
    """

    Kc: float
    Ti: float | None
    Td: float
    filter_time: float | None


def standard_form(gains: dict[str, float], filter_time: float) -> StandardForm | None:
    """None for a class that is no PID, and where Kp = 0 would switch the other actions off."""
    if "Kp" not in gains:
        return None
    Kp, Ki, Kd = (gains.get(name, 0.0) for name in ("Kp", "Ki", "Kd"))
    if (Ki or Kd) and not Kp:
        return None
    Ti, Td = Kp / Ki if Ki else None, Kd / Kp if Kd else 0.0
    if not math.isfinite((Ti or 0) + Td):
        return None
    return StandardForm(Kc=Kp, Ti=Ti, Td=Td, filter_time=filter_time if Kd else None)


def standard_form_of(basis: Basis, rho: Array) -> StandardForm | None:
    functions = {gain.name: gain.function for gain in basis}
    # The derivative is (q − 1)/((Tf + Ts)·q − Tf).
    Tf = functions["Kd"].poles[0].real / functions["Kd"].gain if "Kd" in functions else 0.0
    return standard_form(dict(zip(functions, rho.tolist(), strict=True)), float(f"{Tf:.12g}"))
