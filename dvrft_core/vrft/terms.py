"""The terms of node i's controller, u_i = C_ii·e_i + Σ_j (C_ij^W·o_ji + C_ij^Q·p_ji)."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

Value = TypeVar("Value")


class TermKind(NamedTuple):
    """Its name in scenarios and results, the scenario's key for its basis, and the signal that it acts on."""

    name: str
    basis_key: str
    signal: str


OWN = TermKind("C", "controller", "e")
COUPLING = TermKind("CW", "coupling", "o")
REFERENCE_COUPLING = TermKind("CQ", "reference_coupling", "p")
LINK_KINDS = (COUPLING, REFERENCE_COUPLING)


class Term(NamedTuple):
    """One transfer function of a node's controller. Its label reads C, or like CW.b."""

    kind: TermKind = OWN
    neighbour: str = ""

    def __str__(self) -> str:
        return ".".join(self.path)

    @property
    def path(self) -> tuple[str, ...]:
        return (self.kind.name, self.neighbour) if self.neighbour else (self.kind.name,)


def nested(values: Mapping[Term, Value]) -> dict[str, Any]:
    """As files hold them: a value for the node's own term, and for the others a table by neighbour."""
    return {OWN.name: values[Term()]} | {
        kind.name: {term.neighbour: value for term, value in values.items() if term.kind == kind}
        for kind in LINK_KINDS
    }


def by_term(holder: object) -> dict[Term, Any]:
    """The inverse of `nested`, for an object that has those names as attributes."""
    return {Term(): getattr(holder, OWN.name)} | {
        Term(kind, j): value for kind in LINK_KINDS for j, value in getattr(holder, kind.name).items()
    }
