"""Polynomials as multisets of roots, with the care that exact cancellation needs."""

from collections.abc import Iterable, Sequence

import numpy as np

from dvrft_core.arrays import Array

Roots = tuple[complex, ...]

SAME_ROOT = 1e-9
"""Roots closer than this are one root; a root this close to the unit circle lies on it."""


def match(
    first: Iterable[complex], second: Iterable[complex], tolerance: float = SAME_ROOT
) -> tuple[Roots, Roots, Roots]:
    """Split two multisets into what both hold, what only the first holds, and what only the second does."""
    shared, only_first, only_second = [], [], list(second)
    for root in first:
        for index, other in enumerate(only_second):
            if abs(root - other) < tolerance:
                shared.append(root)
                del only_second[index]
                break
        else:
            only_first.append(root)
    return tuple(shared), tuple(only_first), tuple(only_second)


def not_stable(roots: Iterable[complex]) -> Roots:
    """The roots on or outside the unit circle."""
    return tuple(root for root in roots if abs(root) > 1 - SAME_ROOT)


def describe(root: complex) -> str:
    """A root, or its conjugate pair, for a message."""
    return f"{root.real:.6g}" if abs(root.imag) < SAME_ROOT else f"{root.real:.4g} ± {abs(root.imag):.4g}j"


def polynomial(roots: Sequence[complex]) -> Array:
    """The monic real polynomial with these roots, in falling powers."""
    coefficients = [1 + 0j]
    for root in _leja_order(roots) if len(roots) > 8 else roots:
        coefficients = [a - root * b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
    return np.array([c.real for c in coefficients])


def find_roots(coefficients: Array, centre: float = 0.0) -> Roots:
    """The roots of a polynomial in (q − centre), with multiple roots and those at 0 and ±1 made exact."""
    if len(coefficients) == 2:
        found = np.array([-coefficients[1] / coefficients[0]], complex)
    else:
        found = _merge_multiple(np.roots(coefficients).astype(complex), coefficients / coefficients[0])
    return tuple(_snap(complex(root) + centre) for root in found)


def _snap(root: complex) -> complex:
    for special in (1.0, -1.0):
        if abs(root - special) < SAME_ROOT:
            return complex(special)
    if abs(root) < 1e-14:
        return 0j
    return complex(root.real) if abs(root.imag) < SAME_ROOT else root


def _merge_multiple(roots: np.ndarray, monic: Array) -> np.ndarray:
    """Rounding scatters a root of multiplicity m by eps^(1/m); the mean of the scatter is accurate."""
    for radius in (1e-2, 1e-4, 1e-6):
        for index in range(len(roots)):
            cluster = abs(roots - roots[index]) < radius
            if np.all(roots[cluster] == roots[index]):
                continue
            merged = np.where(cluster, roots[cluster].mean(), roots)
            rounding = 1e-13 * polynomial(list(-abs(roots)))
            if np.all(abs(np.poly(merged).real - monic) <= rounding):
                roots = merged
    return roots


def _leja_order(roots: Sequence[complex]) -> list[complex]:
    """Each root far from those before it, which keeps the partial products from growing."""
    remaining = np.array(roots, complex)
    distance = np.zeros(len(roots))
    ordered = []
    while len(remaining):
        farthest = int(np.argmax(distance))
        ordered.append(complex(remaining[farthest]))
        remaining, distance = np.delete(remaining, farthest), np.delete(distance, farthest)
        distance += np.log(abs(remaining - ordered[-1]) + 1e-300)
    return ordered
