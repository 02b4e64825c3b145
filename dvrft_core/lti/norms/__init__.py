"""A system's largest pole and its norms, each by the first method that suits its size and its dead times."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from dvrft_core.lti.norms.estimated import estimated_h2, estimated_hinf, estimated_radius
from dvrft_core.lti.norms.exact import h2_norm, hinf_norm
from dvrft_core.lti.norms.swept import swept_norms
from dvrft_core.lti.roots import ON_CIRCLE
from dvrft_core.lti.spectrum import feedback_loops, is_mostly_delay, spectral_radius, without_ports
from dvrft_core.lti.statespace import StateSpace, dense, fastest_form
from dvrft_core.lti.sweep import UnresolvedError

EXACT_NORMS_UP_TO, _DENSE_H2_UP_TO, EXACT_POLES_UP_TO = 450, 1350, 2500
"""Orders up to which the dense methods take seconds at most. Long dead times do not count."""


@dataclass(frozen=True)
class Score:
    """`radius` is the largest modulus of any pole, hidden ones too.

    The norms are None unless it is stable, and where they cannot be trusted.
    """

    radius: float
    h2: float | None = None
    hinf: float | None = None
    exact: bool = True

    @property
    def stable(self) -> bool:
        return is_stable(self.radius)


def is_stable(radius: float) -> bool:
    return radius < 1 - ON_CIRCLE


def largest_pole(system: StateSpace) -> float:
    """Its modulus. Raises UnresolvedError if it cannot be told on which side of the unit circle it lies."""
    return poles_of(system.A).radius


def h2(system: StateSpace) -> float:
    """Of a stable system. Raises UnresolvedError if it cannot be trusted."""
    if (norm := norms_of(system, 0.0, with_hinf=False).h2) is None:
        raise UnresolvedError
    return norm


def poles_of(A: Any) -> Score:
    if A.shape[0] <= EXACT_POLES_UP_TO:
        return Score(spectral_radius(A))
    radii, exact = [], True
    for loop in feedback_loops(A):
        is_small = loop.shape[0] <= EXACT_POLES_UP_TO or is_mostly_delay(without_ports(loop))
        radii.append(spectral_radius(loop) if is_small else estimated_radius(loop))
        exact &= is_small
    return Score(max(radii), exact=exact)


def norms_of(system: StateSpace, radius: float, with_hinf: bool) -> Score:
    """By the first method that suits the system and comes to an answer."""
    with suppress(UnresolvedError):
        if is_mostly_delay(system):
            return Score(radius, *swept_norms(system, with_hinf))
    with suppress(UnresolvedError):
        if system.order <= EXACT_NORMS_UP_TO:
            system = dense(system)
            return Score(radius, h2_norm(system), hinf_norm(system) if with_hinf else None)
        # Sampling a network as a whole fills its matrices, and then the dense method is the quicker.
        is_dense = system.order <= _DENSE_H2_UP_TO and not sparse.issparse(fastest_form(system.A))
        energy = h2_norm(dense(system)) if is_dense else estimated_h2(system)
        return Score(radius, energy, estimated_hinf(system, radius) if with_hinf else None, exact=False)
    return Score(radius, h2_norm(dense(system)) if system.order <= _DENSE_H2_UP_TO else None)
