"""What one node knows when it tunes, and what it finds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from dvrft_core.arrays import Array
from dvrft_core.transfer import TransferFunction, total

Method = Literal["auto", "ls", "iv", "refined"]
NamedPrefilter = Literal["auto", "none", "standard", "optimal"]
Offset = Literal["auto", "none", "first", "mean"]
LinkSignal = Literal["output", "error"]


@dataclass(frozen=True)
class Gain:
    """One entry of ρ: the basis function that it weighs, and its bounds (equal, for a fixed value)."""

    name: str
    function: TransferFunction
    lower: float = -float("inf")
    upper: float = float("inf")


Basis = tuple[Gain, ...]


def weighted(basis: Basis, rho: Array) -> TransferFunction:
    """Σ ρ_k·β_k(q)."""
    return total(float(weight) * gain.function for gain, weight in zip(basis, rho, strict=True))


@dataclass(frozen=True)
class Incoming:
    """The link j → i as node i sees it. Q_ij is zero unless the reference model couples the two."""

    Q: TransferFunction
    coupling: Basis
    reference_coupling: Basis
    delay: int


@dataclass(frozen=True)
class Settings:
    method: Method
    prefilter: NamedPrefilter | TransferFunction
    weight: TransferFunction
    offset: Offset
    link_signal: LinkSignal
    ridge: float


class Term(NamedTuple):
    """One of C_ii, C_ij^W and C_ij^Q, and where its gains lie in ρ_i."""

    kind: Literal["C", "CW", "CQ"]
    neighbour: str
    basis: Basis
    where: slice


@dataclass(frozen=True)
class NodeProblem:
    """Node i's share of the design. `outgoing` maps each node that it talks to onto P_ij."""

    name: str
    T: TransferFunction
    controller: Basis
    incoming: dict[str, Incoming]
    outgoing: dict[str, TransferFunction]
    hears_every_neighbour: bool
    settings: Settings

    @property
    def terms(self) -> list[Term]:
        """The controller's transfer functions, in the order of ρ_i."""
        terms = [Term("C", self.name, self.controller, slice(0, len(self.controller)))]

        def add(kind: Literal["CW", "CQ"], neighbour: str, basis: Basis) -> None:
            start = terms[-1].where.stop
            terms.append(Term(kind, neighbour, basis, slice(start, start + len(basis))))

        for j, link in self.incoming.items():
            add("CW", j, link.coupling)
            if link.Q:
                add("CQ", j, link.reference_coupling)
        return terms

    @property
    def gains(self) -> list[Gain]:
        return [gain for term in self.terms for gain in term.basis]


@dataclass(frozen=True)
class Fit:
    """The minimiser of J_i^VR, how it was found, and how far to trust it."""

    rho: Array
    std: Array
    cost: float
    relative_residual: float
    rank: int
    condition: float
    samples: int
    method: str
    prefilter: str
    offset: str
    reason: str
    warnings: tuple[str, ...]
