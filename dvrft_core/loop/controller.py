"""Node i's controller as one minimal system, and that system stepped with an actuator's limits.

u_i  = C_ii·e_i + Σ_j (C_ij^W·o_ji + C_ij^Q·p_ji)
v_i  = (T_i·e_i + Σ_j Q_ij·p_ji)/(1 − T_i)        the output that the reference model expects
o_ij = v_i, or e_i or u_i where links carry those
p_ij = P_ij·v_i
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dvrft_core.arrays import Array
from dvrft_core.lti import ONE, ZERO, TransferFunction
from dvrft_core.lti.minimal import without_idle_integrators
from dvrft_core.lti.realise import realise
from dvrft_core.lti.spectrum import spectral_radius
from dvrft_core.lti.statespace import StateSpace, compact
from dvrft_core.lti.sweep import UnresolvedError
from dvrft_core.lti.wiring import Block, Port, connect
from dvrft_core.vrft.problem import NodeProblem
from dvrft_core.vrft.terms import REFERENCE_COUPLING, Term

_Row = list[TransferFunction]
_DIFFERENCE = TransferFunction(1.0, (1 + 0j,), (0j,))


@dataclass(frozen=True, eq=False)
class ControllerBlock(Block):
    """Its first `actuated` outputs are u_i, which a link carries as the actuator gets it."""

    actuated: int = 1


def tuned_controller(node: NodeProblem, rho: Array) -> ControllerBlock:
    """Its first input is e_i and its first output u_i; the other ports are its links."""
    i, functions = node.name, node.functions(rho)
    inputs = [Port(kind.signal, j, i) if j else Port(kind.signal, i) for kind, j in functions]
    in_reference = {Term(): node.T} | {
        Term(REFERENCE_COUPLING, j): link.Q for j, link in node.incoming.items()
    }
    to_v = [in_reference.get(term, ZERO) for term in functions]

    rows, from_v = {Port("u", i): list(functions.values())}, {}
    sent = Port("u" if node.settings.link_signal == "input" else "o", i)
    if node.outgoing and node.settings.link_signal == "output":
        from_v[sent] = ONE
    elif node.outgoing and node.settings.link_signal == "error":
        rows[sent] = [ONE] + [ZERO] * (len(to_v) - 1)
    from_v |= {Port("p", i, j): P for j, P in node.outgoing.items() if P}
    if not from_v or (1 - node.T).is_factored:
        more = ([F * entry / (1 - node.T) if entry else ZERO for entry in to_v] for F in from_v.values())
        system = realise([*rows.values(), *more])
    else:
        system = _with_model_in_loop(node.T, inputs, rows, to_v, from_v)

    # Every listener is sent the same o: one row of the realisation, repeated.
    outputs = [
        Port("u", i),
        *(Port("o", i, j) for j in node.outgoing),
        *(port for port in from_v if port.kind == "p"),
    ]
    row_of = {port: row for row, port in enumerate([*rows, *from_v])}
    picks = [row_of[sent if port.kind == "o" else port] for port in outputs]
    return ControllerBlock(
        system._replace(C=system.C[picks], D=system.D[picks]), inputs, outputs, actuated=picks.count(0)
    )


def _with_model_in_loop(
    T: TransferFunction,
    inputs: list[Port],
    rows: Mapping[Port, _Row],
    to_v: _Row,
    from_v: Mapping[Port, TransferFunction],
) -> StateSpace:
    """Behind a long dead time 1 − T has too many roots to seek, so v = T·(e + v) + Σ Q·p is run as a loop."""
    # If no output sees v's integrator, the inputs must not feed it either, so that it can be removed.
    unseen = _DIFFERENCE ** min(F.zeros.count(1) for F in (1 - T, *from_v.values()))
    v, fed = Port("v", ""), [Port("fed", str(k)) for k in range(len(inputs))]
    blocks = [
        Block(realise(list(rows.values())), inputs, list(rows)),
        *(Block(realise([[unseen]]), [a], [b]) for a, b, f in zip(inputs, fed, to_v, strict=True) if f),
        Block(realise([[ONE]]), [v], fed[:1]),
        Block(realise([to_v]), fed, [v]),
        Block(realise([[F / unseen] for F in from_v.values()]), [v], list(from_v)),
    ]
    return without_idle_integrators(compact(connect(blocks, inputs, [*rows, *from_v])))


def lone_controller(name: str, C: TransferFunction) -> ControllerBlock:
    """u_i = C·e_i, with no links: what holds a node steady during an experiment."""
    return ControllerBlock(realise([[C]]), [Port("e", name)], [Port("u", name)])


class Stepper:
    """Set `inputs` as they arrive, read `outputs()` as they are needed, then `advance()` one sample."""

    def __init__(self, block: ControllerBlock, limits: tuple[float, float] | None = None) -> None:
        A, B, C, D = block.system
        self._update: Any = sparse.hstack([A, B], format="csr") if sparse.issparse(A) else np.hstack([A, B])
        self._output = np.hstack([C, D])
        self._vector = np.zeros(self._update.shape[1])
        self._order = len(B)
        self._limits, self._actuated = limits, block.actuated
        self._direct_gain = float(D[0, 0])
        self._is_invertible = bool(limits and self._direct_gain) and _has_stable_inverse(block.system)

    @property
    def inputs(self) -> Array:
        """A view that is made anew each time, since a stored one would come apart in a copy or a pickle."""
        return self._vector[self._order :]

    def outputs(self) -> list[float]:
        """u_i within its limits, then the link signals."""
        values = self._output.dot(self._vector).tolist()
        if self._limits:
            values[: self._actuated] = [
                min(max(values[0], self._limits[0]), self._limits[1])
            ] * self._actuated
        return values

    def advance(self) -> None:
        state = self._vector[: self._order]
        if self._limits and (excess := self._output[0] @ self._vector - self.outputs()[0]):
            if self._is_invertible:
                # Hanus's conditioning: go on as if the error had been one that the actuator could follow.
                self.inputs[0] -= excess / self._direct_gain
            elif excess * (self._output[0, : self._order] @ (self._update @ self._vector - state)) > 0:
                return  # Conditioning would be unstable, so the state stands still while it would wind up.
        state[:] = self._update.dot(self._vector)


def _has_stable_inverse(system: StateSpace) -> bool:
    """From the first output back to the first input. Poles on the unit circle may pass."""
    A, B, C, D = system
    column = sparse.csr_array(B[:, :1]) if sparse.issparse(A) else B[:, :1]
    row = sparse.csr_array(C[:1]) if sparse.issparse(A) else C[:1]
    try:
        return spectral_radius(A - column @ row / D[0, 0]) < 1 + 1e-9
    except UnresolvedError:
        return False
