"""Multisets of roots. Slow dynamics crowd round q = 1, so roots are compared by their distance from it."""

from collections.abc import Iterable, Sequence

import numpy as np

from dvrft_core.arrays import Array

Roots = tuple[complex, ...]

SAME_ROOT = 1e-9
"""Roots closer than this are one root, unless they are slow or large: see `resolution`."""

ON_CIRCLE = 1e-12
"""A slow pole this close to the unit circle lies on it: doubles hold four digits of its time constant."""

_FEW = 16
"""Up to so many roots, matching each is quicker than sorting out those at the origin."""


def resolution(root: complex) -> float:
    """The distance within which another root is the same one."""
    distance = abs(root - 1)
    return 1e-6 * distance + 1e-15 if distance < 1e-3 else SAME_ROOT * (distance if distance > 1 else 1)


def match(
    first: Iterable[complex], second: Iterable[complex], slack: float = 1.0
) -> tuple[Roots, Roots, Roots]:
    """Split two multisets into what both hold, what only the first holds, and what only the second does.

    `slack` widens the resolution, for roots that were typed with few digits.
    """
    first, second = tuple(first), tuple(second)
    if not first or not second:
        return (), first, second
    if len(first) + len(second) > _FEW and (0 in first or 0 in second):
        # A dead time is many roots at the origin, which need only be counted.
        (first, ours), (second, theirs) = split_origin(first), split_origin(second)
        both, (shared, first, second) = min(ours, theirs), match(first, second, slack)
        return shared + (0j,) * both, first + (0j,) * (ours - both), second + (0j,) * (theirs - both)
    found, only_first, only_second = [], [], list(second)
    for root in first:
        tolerance = slack * resolution(root)
        for index, other in enumerate(only_second):
            if abs(root - other) < tolerance:
                found.append(root)
                del only_second[index]
                break
        else:
            only_first.append(root)
    return tuple(found), tuple(only_first), tuple(only_second)


def split_origin(roots: Roots) -> tuple[Roots, int]:
    """The roots away from the origin, and the count of those at it."""
    others = tuple(filter(None, roots))
    return others, len(roots) - len(others)


def not_stable(roots: Iterable[complex]) -> Roots:
    """The roots on or outside the unit circle."""
    return tuple(root for root in roots if root and abs(root) > 1 - max(resolution(root), ON_CIRCLE))


def is_real(root: complex) -> bool:
    return not root.imag or abs(root.imag) < resolution(root)


def real_factors(roots: Iterable[complex]) -> list[Roots]:
    """Real roots alone and conjugate pairs together, slowest first, without those at the origin."""
    ordered = sorted(filter(None, roots), key=lambda root: abs(root - 1))
    return [(r,) if is_real(r) else (r, r.conjugate()) for r in ordered if r.imag > 0 or is_real(r)]


def describe(root: complex) -> str:
    """A root, or its conjugate pair, for a message."""
    return f"{root.real:.6g}" if is_real(root) else f"{root.real:.4g} ± {abs(root.imag):.4g}j"


def expanded(roots: Sequence[complex]) -> list[complex]:
    """The coefficients of Π(x − root), in falling powers."""
    others, at_origin = split_origin(tuple(roots))
    if len(others) > 8:
        others = tuple(root for (root,) in spread_out([(root,) for root in others]))
    coefficients = [1 + 0j]
    for root in others:
        coefficients = [a - root * b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
    return coefficients + [0j] * at_origin


def polynomial(roots: Sequence[complex]) -> Array:
    """The monic real polynomial with these roots, in falling powers. It cannot hold many slow roots."""
    return np.array([c.real for c in expanded(roots)])


def taylor(roots: Roots, point: complex, count: int) -> np.ndarray:
    """The first coefficients of Π(q − root) in rising powers of (q − point)."""
    series = [1 + 0j] + [0j] * (count - 1)
    for root in roots:
        series = [(point - root) * a + b for a, b in zip(series, [0j, *series], strict=False)]
    return np.array(series)


def spread_out(factors: Sequence[Roots]) -> list[Roots]:
    """Leja's order: each factor far from those before it, which keeps the partial products from growing."""
    if len(factors) < 4:
        return list(factors)
    places = np.array([factor[0] for factor in factors])
    distance = np.log(abs(places) + 1e-300)
    ordered = []
    for _ in factors:
        farthest = int(np.argmax(distance))
        ordered.append(factors[farthest])
        for root in ordered[-1]:
            distance += np.log(abs(places - root) + 1e-300)
        distance[farthest] = -np.inf
    return ordered


def find_roots(coefficients: Array, centre: float = 0.0) -> Roots:
    """The roots of a polynomial in (q − centre), with multiple roots and those at 0 and ±1 made exact."""
    found = tuple(snapped(root + centre) for root in polynomial_roots(coefficients))
    return found if centre else snapped_to_one(found)


def polynomial_roots(coefficients: Array) -> list[complex]:
    """With multiple roots made exact."""
    if len(coefficients) < 3:
        return [complex(-c / coefficients[0]) for c in coefficients[1:]]
    if not coefficients[-1]:
        return [*polynomial_roots(coefficients[:-1]), 0j]
    monic, companion = coefficients / coefficients[0], np.eye(len(coefficients) - 1, k=-1)
    companion[0] = -monic[1:]
    return merge_multiple(np.linalg.eigvals(companion).astype(complex), monic).tolist()


def snapped(root: complex) -> complex:
    """Exactly 0, −1 or real, if it is so but for rounding."""
    if abs(root + 1) < SAME_ROOT:
        return -1 + 0j
    if abs(root) < 1e-14:
        return 0j
    return complex(root.real) if is_real(root) else root


def snapped_to_one(roots: Roots) -> Roots:
    """For a polynomial that is known to vanish at 1. Of any other, such a root is merely slow."""
    return tuple(1 + 0j if abs(root - 1) < SAME_ROOT else root for root in roots)


def merge_multiple(roots: np.ndarray, monic: Array | None = None) -> np.ndarray:
    """Rounding scatters a root of multiplicity m by eps^(1/m); the mean of the scatter is accurate.

    A cluster is merged if the coefficients, `monic` where they were given, cannot tell the difference.
    """
    for radius in (1e-2, 1e-4, 1e-6):
        near = abs(roots - roots[:, None]) < radius * abs(roots)
        if np.count_nonzero(near) <= len(roots):
            break
        for index in np.flatnonzero(near.sum(axis=0) > 1):
            cluster = near[:, index]
            if np.all(roots[cluster] == roots[index]):
                continue
            merged = np.where(cluster, roots[cluster].mean(), roots)
            if roots[index].imag and np.ptp(np.sign(roots[cluster].imag)) == 0:
                merged[np.isin(roots, roots[cluster].conj())] = merged[index].conjugate()
            exact = np.poly(roots) if monic is None else monic
            if np.all(abs(np.poly(merged) - exact) <= 1e-13 * np.poly(-abs(roots))):
                roots = merged
    return roots
