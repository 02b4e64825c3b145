"""The transfer matrix of a dense system at many points, for the price of one Schur form."""

import numpy as np
from scipy.linalg import rsf2csf, schur

from dvrft_core.lti.statespace import StateSpace, balanced

_MOST_ENTRIES = 2**19
"""Of the states that are held at one time."""


class FrequencyResponse:
    """C·(zI − A)⁻¹·B + D. It works in z − 1, so that slow poles keep their digits."""

    def __init__(self, system: StateSpace) -> None:
        A, B, C, self._D = balanced(system)
        # Unlike the eigenvectors, this basis is well conditioned even where poles are repeated.
        triangle, basis = rsf2csf(*schur(A - np.eye(len(A)))) if len(A) else np.empty((2, 0, 0))
        self._triangle: np.ndarray = triangle
        self._B, self._C = basis.conj().T @ B, C @ basis
        self.poles = 1 + self._triangle.diagonal()

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """A matrix for each point."""
        values = []
        for batch in np.array_split(z, 1 + len(z) * self._B.size // _MOST_ENTRIES):
            states = np.tile(self._B.astype(complex), len(batch))
            _back_substitute(self._triangle, np.repeat(batch - 1, self._D.shape[1]), states)
            values.append((self._C @ states).reshape(len(self._D), len(batch), self._D.shape[1]))
        return np.concatenate(values, axis=1).swapaxes(0, 1) + self._D

    def gains(self, frequencies: np.ndarray) -> list[float]:
        """The largest singular value at each of these angles on the unit circle."""
        return np.linalg.norm(self(np.exp(1j * frequencies)), 2, axis=(1, 2)).tolist()


def _back_substitute(triangle: np.ndarray, shifts: np.ndarray, columns: np.ndarray) -> None:
    """Overwrite each column with (its shift − triangle)⁻¹ times it. Halving leaves the work to BLAS."""
    if (half := len(triangle) // 2) == 0:
        columns /= shifts - triangle.diagonal()[:, None]
        return
    _back_substitute(triangle[half:, half:], shifts, columns[half:])
    columns[:half] += triangle[:half, half:] @ columns[half:]
    _back_substitute(triangle[:half, :half], shifts, columns[:half])
