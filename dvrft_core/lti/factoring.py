"""The roots of a sum of products, Σ gain·Π(q − root), to the accuracy with which the products are known.

Coefficients in powers of q lose slow roots, and those in powers of (q − 1) lose fast ones. So each expansion
only proposes roots. The products themselves, which lose nothing, judge them and if need be correct them.
"""

import math
import operator
from collections.abc import Sequence
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.lti.roots import Roots, expanded, polynomial_roots, snapped, snapped_to_one

_ROUNDING = 1e-13
_INTOLERABLE = 1e8
"""A misfit of so many times the rounding would show in the fifth digit."""


class FactoringError(InputError):
    """No roots fit the sum."""


class Product(NamedTuple):
    """gain·Π(q − root). It may be complex, as long as the sum is real."""

    gain: complex
    roots: Roots


def factorise(products: Sequence[Product]) -> tuple[float, Roots]:
    """The sum's leading coefficient, which is 0 if it vanishes, and its roots."""
    given = [root for product in products for root in product.roots]
    centre = 1.0 if given and sum(root.real for root in given) > 0.5 * len(given) else 0.0
    coefficients = _coefficients(products, centre)
    if not len(coefficients):
        return 0.0, ()
    gain, roots = float(coefficients[0]), _proposed(coefficients, centre)
    if len(roots) > 1 and any(root != centre for root in given):
        roots = _checked(products, gain, roots, centre)
    if any(abs(root - 1) < 1e-9 for root in roots):
        at_one = [product.gain * math.prod(1 - root for root in product.roots) for product in products]
        if abs(sum(at_one)) <= 1e-6 * sum(map(abs, at_one)):
            roots = snapped_to_one(roots)
    return gain, roots


def _coefficients(products: Sequence[Product], centre: float) -> Array:
    """In falling powers of (q − centre), from the first that does not cancel."""
    length = 1 + max(len(product.roots) for product in products)
    summed, sizes = [0.0] * length, [0.0] * length
    for gain, roots in products:
        for k, coefficient in enumerate(expanded([root - centre for root in roots]), length - 1 - len(roots)):
            summed[k] += (gain * coefficient).real
            sizes[k] += abs(gain * coefficient)
    if not math.isfinite(sum(sizes)):
        raise OverflowError("a coefficient is too large")
    kept = (value if abs(value) >= 1e-12 * size else 0.0 for value, size in zip(summed, sizes, strict=True))
    return np.array(list(dropwhile(operator.not_, kept)))


def _proposed(coefficients: Array, centre: float) -> Roots:
    return tuple(snapped(root + centre) for root in polynomial_roots(coefficients))


def _checked(products: Sequence[Product], gain: float, roots: Roots, centre: float) -> Roots:
    """These roots if they fit. Else the best of them, the other expansion's, and their corrections."""
    with np.errstate(all="ignore"):
        if (misfit := _misfit(products, gain, roots)) <= 1:
            return roots
        candidates = [(misfit, roots)]
        if len(other := _coefficients(products, 1 - centre)) == len(roots) + 1:
            roots = _proposed(other, 1 - centre)
            candidates.append((_misfit(products, gain, roots), roots))
        for _, start in sorted(candidates, key=lambda candidate: candidate[0]):
            if min(misfit for misfit, _ in candidates) > 1 and (roots := _corrected(products, start)):
                candidates.append((_misfit(products, gain, roots), roots))
    misfit, roots = min(candidates, key=lambda candidate: candidate[0])
    if misfit > _INTOLERABLE:
        raise FactoringError(
            f"a transfer function has {len(roots)} zeros that rounding hides; lower its order"
        )
    return roots


def _values(products: Sequence[Product], points: np.ndarray) -> np.ndarray:
    """A row for each product."""
    return np.array([gain * (points[:, None] - roots).prod(axis=1) for gain, roots in products])


def _misfit(products: Sequence[Product], gain: float, roots: Roots) -> float:
    """The largest error on the unit circle, beside each root, in units of what rounding must leave."""
    found = np.array(roots)
    beside = np.concatenate([abs(found - 1), abs(np.angle(found)) + abs(1 - abs(found))])
    points = np.exp(1j * np.clip(beside, 1e-13, 3.0))
    values, distances = _values(products, points), points[:, None] - found
    fitted = gain * distances.prod(axis=1)
    nearness = 1 / np.maximum(abs(distances), 1e-300)  # A root on the circle may be one of the points.
    unavoidable = _ROUNDING * abs(values).sum(axis=0) + 4e-16 * abs(fitted) * nearness.sum(axis=1)
    misfit = float((abs(fitted - values.sum(axis=0)) / unavoidable).max())
    return misfit if misfit < np.inf else np.inf


def _corrected(products: Sequence[Product], start: Roots) -> Roots:
    """By the iteration of Ehrlich and Aberth. Empty if it does not end in conjugate pairs."""
    roots = np.array(start)
    # A nudge lets a real pair turn complex, and parts roots that start alike.
    roots += (1e-3 * np.minimum(abs(roots - 1), abs(roots)) + 1e-14) * np.exp(
        1j * np.arange(1, len(roots) + 1)
    )
    for _ in range(100):
        values = _values(products, roots)
        slopes = sum(
            value * (1 / (roots[:, None] - product.roots)).sum(axis=1)
            for value, product in zip(values, products, strict=True)
        )
        apart = roots[:, None] - roots
        np.fill_diagonal(apart, np.inf)
        step = np.nan_to_num(1 / (slopes / values.sum(axis=0) - (1 / apart).sum(axis=1)), posinf=0, neginf=0)
        roots -= step
        if np.all(abs(step) <= 1e-10 * np.minimum(abs(roots - 1), abs(roots)) + 1e-15):
            break
    tidy = [snapped(root) for root in roots.tolist()]
    upper = [root for root in tidy if root.imag > 0]
    paired = (*(root for root in tidy if not root.imag), *upper, *(root.conjugate() for root in upper))
    return paired if len(paired) == len(start) else ()
