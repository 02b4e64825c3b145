"""What least squares leaves unexplained: by SVD, or by the normal equations where speed matters more."""

import numpy as np
from scipy.linalg.lapack import dgesv

from dvrft_core.arrays import Array

RANK_TOLERANCE = 1e-10
"""A singular value under this share of the greatest, with columns of one length, is rounding."""


def column_norms(columns: Array) -> Array:
    """The columns' lengths, with 1 for an empty column so that it is safe to divide."""
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return np.where(norms > 0, norms, 1.0)


def unexplained(targets: Array, regressors: Array) -> Array:
    """Of a signal, or of each column. The regressors are columns, in any units."""
    regressors = regressors / column_norms(regressors)
    return targets - regressors @ np.linalg.lstsq(regressors, targets, RANK_TOLERANCE)[0]


def solved(gram: Array, side: Array, damping: float = 1e-13) -> Array:
    """gram⁻¹·side, scaled and damped so that a singular matrix gives the least solution."""
    if not len(gram):
        return side
    scale = (gram.diagonal() + 1e-30) ** -0.5
    scaled = gram * scale * scale[:, None]
    scaled.flat[:: len(gram) + 1] += damping
    # The checks in numpy's `solve` take longer than the solution of these small systems.
    return (scale * dgesv(scaled, (scale * side.T).T)[2].T).T


def projected_out(x: Array, rows: Array) -> Array:
    """As `unexplained`, for regressors that are rows. It keeps half the digits, and is far quicker."""
    return x - solved(rows @ rows.T, rows @ x) @ rows
