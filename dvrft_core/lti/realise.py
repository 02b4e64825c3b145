"""State-space realisations of small transfer matrices, straight from their zeros and poles.

A row is a chain of sections, with the output at its head and the slowest poles at its tail, and each input
feeds every section. A holds the poles themselves, so slow and repeated ones keep all their digits.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dvrft_core.arrays import Array
from dvrft_core.lti.minimal import dependencies, restricted
from dvrft_core.lti.quasi import LONG
from dvrft_core.lti.rational import TransferFunction, common_poles, delay
from dvrft_core.lti.roots import Roots, match, real_factors, resolution, spread_out, taylor
from dvrft_core.lti.statespace import StateSpace, compact, stacked

__all__ = ["StateSpace", "realise"]

Row = Sequence[TransferFunction]

_SLOW = 0.1
"""Poles this near 1 go at the chain's tail in order of speed. The others are spread out along it."""


def realise(rows: Sequence[Row]) -> StateSpace:
    """A realisation of a causal transfer matrix, given row by row. It is minimal but for long dead times.

    Each row alone is minimal. Stacked, they stay observable, but a pole that two rows share may be one mode
    rather than two, as where C_ii and K_ij integrate the same error. A long dead time is a line of states
    that only pass a value on, and makes A sparse.
    """
    parts = [_row(tuple(row)) for row in rows]
    if len(parts) == 1:
        return parts[0].system
    return restricted(stacked([part.system for part in parts]), _unreachable(parts))


class _Chain(NamedTuple):
    """A row's system. Its last states are `sections`; `numerators` are over the product of those."""

    system: StateSpace
    sections: tuple[Roots, ...]
    numerators: list[TransferFunction]


@lru_cache(maxsize=4096)
def _row(row: tuple[TransferFunction, ...]) -> _Chain:
    if all(entry.is_factored and entry.dead_time <= LONG for entry in row):
        return _chain(row)
    columns, parts = [], []
    for column, entry in enumerate(row):
        # Parts cannot be split across a root at 1, or each would integrate.
        whole = entry.long_poles or any(factor.ones for factor in entry.long_zeros)
        for part in (entry.factored() if whole else entry).parts():
            columns.append(column)
            parts.append(part)
    shared = min(part.dead_time for part in parts if part)
    own = [lag if (lag := part.dead_time - shared) > LONG else 0 for part in parts]
    chain = _chain(tuple(part * delay(-shared - lag) for part, lag in zip(parts, own, strict=True)))
    system = _delayed(chain.system, shared, own)
    gather = np.eye(len(row))[columns]
    system = system._replace(B=system.B @ gather, D=system.D @ gather)
    # Rows share the modes of their chains only if the inputs reach those as they are.
    is_direct = not any(own) and len(parts) == len(row)
    return chain._replace(system=system) if is_direct else _Chain(system, (), [])


def _chain(row: tuple[TransferFunction, ...]) -> _Chain:
    poles = common_poles(row)
    sections, A, weight = _sections(poles)
    numerators = [TransferFunction(f.gain, f.zeros + match(poles, f.poles)[1]) for f in row]
    B, identity = np.zeros((len(A), len(row))), np.eye(len(A))
    for column, numerator in zip(B.T, numerators, strict=True):
        if numerator and len(A):
            # Feeding the tail gives 1/Π(q − pole), and a factor (A − zero) adds that zero.
            column[-1] = numerator.gain / weight
            for factor in spread_out(real_factors(numerator.zeros)) + [(0j,)] * numerator.zeros.count(0j):
                moved = A - factor[0].real * identity
                once = moved @ column
                column[:] = once if len(factor) == 1 else moved @ once + factor[0].imag ** 2 * column
    D = np.array([[0.0 if entry.relative_degree else entry.gain for entry in row]])
    return _Chain(StateSpace(A, B, np.eye(1, len(A)), D), sections, numerators)


@lru_cache(maxsize=1024)
def _sections(poles: Roots) -> tuple[tuple[Roots, ...], Array, float]:
    """A chain's sections from head to tail, its A, and the product of the weights along it."""
    factors = real_factors(poles)
    slow = sum(abs(factor[0] - 1) < _SLOW for factor in factors)
    sections = (*[(0j,)] * poles.count(0j), *spread_out(factors[slow:]), *factors[:slow][::-1])
    weights = _weights(sections)
    A = np.diag([root.real for section in sections for root in section])
    state = 0
    for section in sections:
        if len(section) == 2:
            A[state + 1, state] = -(section[0].imag ** 2) / weights[state]
        state += len(section)
    A.ravel()[1 :: len(A) + 1] = weights[:-1]
    return sections, A, math.prod(weights[:-1])


def _weights(sections: Sequence[Roots]) -> list[float]:
    """With which each state takes in the next: a power of 2 that gives the two about the same size."""
    weights, weight = [], 1.0
    for section in sections:
        if section[0] != 1:
            weight = min(2.0 ** round(math.log2(abs(section[0] - 1))), 1.0)
        weights += [weight] * len(section)
    return weights


def _delayed(system: StateSpace, output_lag: int, input_lags: Sequence[int]) -> StateSpace:
    """With a line of states before the chain for the output's delay, and one after it for each input's."""
    A, B, C, D = system
    core = slice(output_lag, output_lag + len(A))
    order = core.stop + sum(input_lags)
    # [A B; C D], with the output as the last row.
    whole = sparse.lil_array((order + 1, order + len(input_lags)))
    passes_on = np.ones(order)
    passes_on[max(output_lag - 1, 0) : core.stop] = 0.0
    sources, head = list(range(core.start, core.stop)), core.stop
    for column, lag in enumerate(input_lags):
        sources.append(head if lag else order + column)
        if lag:
            head += lag
            passes_on[head - 1], whole[head - 1, order + column] = 0.0, 1.0
    targets = [*range(core.start, core.stop), output_lag - 1 if output_lag else order]
    whole[np.ix_(targets, sources)] = np.block([[A, B], [C, D]])
    if output_lag:
        whole[order, 0] = 1.0
    lines = np.flatnonzero(passes_on)
    whole = whole.tocsr() + sparse.csr_array((passes_on[lines], (lines, lines + 1)), whole.shape)
    return compact(StateSpace.of(whole, order))


def _unreachable(parts: Sequence[_Chain]) -> Array:
    """Rows w with w·x = 0 at all times, from the poles that the chains share.

    w(z) = den(z)·C·(zI − A)⁻¹ has products of sections for entries, and w(z)·B is the numerators. At a pole,
    its Taylor coefficients span the left eigenspace. So the numerators' coefficients there tell which of
    their combinations no input reaches, with no decision on the rank of A.
    """
    starts = np.cumsum([0, *(part.system.order for part in parts)])
    seen: Roots = ()
    shared: dict[complex, None] = {}
    for part in parts:
        again, _, new = match(seen, [section[0] for section in part.sections])
        seen += new
        shared |= dict.fromkeys(again)
    found = []
    for pole in shared:
        counts = [sum(abs(s[0] - pole) < resolution(pole) for s in part.sections) for part in parts]
        vectors = np.zeros((sum(counts), starts[-1]), complex)
        reach: list[np.ndarray] = []
        for part, count, end in zip(parts, counts, starts[1:], strict=True):
            if count:
                own = _left_vectors(part.sections, pole, count)
                vectors[len(reach) : len(reach) + count, end - own.shape[1] : end] = own
                padded = np.zeros((len(part.numerators), max(counts) + count), complex)
                padded[:, -count:] = [f.gain * _series(f.zeros, pole, count) for f in part.numerators]
                reach += [padded[:, k + 1 : k + 1 + max(counts)].ravel() for k in range(count)]
        hidden = dependencies(np.array(reach) if pole.imag else np.array(reach).real) @ vectors
        found += [hidden.real, hidden.imag] if pole.imag else [hidden.real]
    return np.vstack([np.empty((0, starts[-1])), *found])


@lru_cache(maxsize=1024)
def _left_vectors(sections: tuple[Roots, ...], pole: complex, count: int) -> np.ndarray:
    """The first Taylor coefficients of w(z) at a pole, a row for each."""
    entries = []
    for k, section in enumerate(sections):
        behind = sum(sections[k + 1 :], ())
        entries += [behind] if len(section) == 1 else [(complex(section[0].real), *behind), behind]
    ahead = np.cumprod([1.0, *_weights(sections)[:-1]])
    return np.array([_series(roots, pole, count) for roots in entries]).T * ahead


def _series(roots: Roots, pole: complex, count: int) -> np.ndarray:
    tolerance = resolution(pole)
    return taylor(tuple(pole if abs(root - pole) < tolerance else root for root in roots), pole, count)
