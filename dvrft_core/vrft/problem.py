"""What one node knows when it tunes, and what it finds."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti import TransferFunction, total
from dvrft_core.vrft.terms import COUPLING, REFERENCE_COUPLING, Term

Method = Literal["auto", "ls", "iv", "refined"]
NamedPrefilter = Literal["auto", "none", "standard", "optimal", "step"]
Offset = Literal["auto", "none", "first", "mean"]
LinkSignal = Literal["output", "error", "input"]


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
class Distortion:
    """A limited link delivers H(q)·o + n. `mean` is the impulse response of H.

    `noise` is the spectrum of n over that of o, at even steps from 0 to the Nyquist frequency.
    """

    mean: Array
    noise: Array


@dataclass(frozen=True)
class Incoming:
    """The link j → i as node i sees it. Q_ij is zero unless the reference model couples the two."""

    Q: TransferFunction
    coupling: Basis
    reference_coupling: Basis
    delay: int
    distortion: Distortion | None = None


@dataclass(frozen=True)
class Settings:
    method: Method
    prefilter: NamedPrefilter | TransferFunction
    weight: TransferFunction
    offset: Offset
    link_signal: LinkSignal
    ridge: float
    decoupling: float = 1.0
    whiten_instruments: bool = False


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
    def terms(self) -> dict[Term, Basis]:
        """The basis of each term, in the order of ρ_i."""
        terms = {Term(): self.controller}
        for j, link in self.incoming.items():
            terms[Term(COUPLING, j)] = link.coupling
            if link.Q:
                terms[Term(REFERENCE_COUPLING, j)] = link.reference_coupling
        return terms

    @property
    def gains(self) -> list[Gain]:
        return [gain for basis in self.terms.values() for gain in basis]

    @property
    def has_limited_links(self) -> bool:
        return any(link.distortion for link in self.incoming.values())

    @property
    def sends_expected_output(self) -> bool:
        """Whether its controller must run T/(1 − T) for its links."""
        return any(P or self.settings.link_signal == "output" for P in self.outgoing.values())

    def split(self, rho: np.ndarray) -> dict[Term, np.ndarray]:
        """Each term's part of ρ_i."""
        terms = self.terms
        ends = accumulate(map(len, terms.values()))
        return {term: rho[end - len(terms[term]) : end] for term, end in zip(terms, ends, strict=True)}

    def functions(self, rho: Array) -> dict[Term, TransferFunction]:
        parts = self.split(rho)
        return {term: weighted(basis, parts[term]) for term, basis in self.terms.items()}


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
    warning_kinds: tuple[str, ...] = ()
