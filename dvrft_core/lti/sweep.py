"""A system along a circle of the complex plane, at a cost that hardly depends on its dead times.

A state that only passes a value on is that value times z^−d, so it drops out of (zI − A). The determinant of
what is left has a zero at every pole, however weakly the inputs and outputs see it. A grid on which its
logarithm is smooth therefore passes no pole and no peak unseen, and its phase counts the poles outside.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.lti.statespace import StateSpace, as_array, delay_states

NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
"""Chebyshev's points on [0, 1]. Their uneven spacing keeps the ripple of a dead time from aliasing."""

_TO_ODD = np.vander(NODES[1::2], 5) @ np.linalg.inv(np.vander(NODES[::2], 5))
_NARROWEST = 1e-13
_BUDGET = 6e8
"""In entries of matrices that are factorised, which is some tens of seconds."""


class UnresolvedError(InputError):
    """A figure cannot be trusted: the system is too large for its dynamics, or rounding hides its poles."""

    def __init__(self, message: str = "the loop is too large for its slow poles and dead times") -> None:
        super().__init__(message)


class Panels(NamedTuple):
    """Intervals of frequency, each with the NODES spread over it."""

    starts: Array
    widths: Array

    @property
    def frequencies(self) -> Array:
        return self.starts[:, None] + self.widths[:, None] * NODES

    def pick(self, which: np.ndarray) -> "Panels":
        return Panels(self.starts[which], self.widths[which])

    def halved(self) -> "Panels":
        return Panels(np.append(self.starts, self.starts + self.widths / 2), np.tile(self.widths / 2, 2))


class Sweep(NamedTuple):
    """`logs` is log det at each panel's nodes. `outside` counts poles, or is None if one is on the circle."""

    panels: Panels
    logs: np.ndarray
    outside: int | None


class Condensed:
    """A system without its delay states. Points are given as x = log z, which keeps their distance from 1."""

    def __init__(self, system: StateSpace) -> None:
        is_delay = delay_states(system)
        core = np.flatnonzero(~is_delay)
        self.size, self.order = len(core), system.order
        self._B, self._D = as_array(system.B)[core], as_array(system.D)
        step = sparse.csr_array(system.A) - sparse.eye_array(system.order, format="csr")
        rows = sparse.vstack([step[core], sparse.csr_array(system.C)], format="csr")
        self._direct = rows[:, core].toarray()

        # Taps of equal weight on neighbouring states, as in a moving sum, are one geometric series.
        taps = sparse.coo_array(sparse.csr_array(rows.multiply(is_delay[None, :])).sorted_indices())
        row, column, weight = (x[taps.data != 0] for x in (taps.row, taps.col, taps.data))
        ends = np.flatnonzero(
            (np.diff(row, append=-1) != 0)
            | (np.diff(column, append=-1) != 1)
            | (np.diff(weight, append=0) != 0)
        )
        sources = np.searchsorted(core, column[ends])
        runs = np.array([core[sources] - column[ends], np.diff(ends, prepend=-1)]).T
        runs, kinds = np.unique(runs, axis=0, return_inverse=True)
        self._lags, self._lengths = runs.T
        places = (row[ends] * self.size + sources, kinds.ravel())
        self._taps = sparse.csr_array((weight[ends], places), (self._direct.size, len(runs)))
        self._spent = 0.0

    def log_det(self, x: np.ndarray) -> np.ndarray:
        """log det(I − A/z), with its phase in (−π, π]."""
        logs = []
        for batch in self._batches(x):
            signs, sizes = np.linalg.slogdet(self._matrices(batch)[0])
            turned = np.angle(signs * np.exp(-1j * self.size * batch.imag))
            logs.append(np.maximum(sizes, -1e300) - self.size * batch.real + 1j * turned)
        return np.concatenate(logs).reshape(x.shape)

    def response(self, frequencies: Array) -> tuple[np.ndarray, Array]:
        """The transfer matrix at each frequency, and the size of the terms that cancel in it."""
        values, terms = [], []
        for batch in self._batches(1j * frequencies):
            matrices, C = self._matrices(batch)
            states = np.linalg.solve(matrices, self._B[None])
            values.append(C @ states + self._D)
            terms.append((abs(C) @ abs(states)).max(axis=(1, 2)))
        shape = frequencies.shape
        return np.concatenate(values).reshape(*shape, *self._D.shape), np.concatenate(terms).reshape(shape)

    def sweep(self, log_radius: float) -> Sweep:
        """Half the circle, which by symmetry tells all, in panels that are halved until log det is smooth."""
        edges = np.concatenate([[0.0], np.geomspace(1e-6, 0.4, 12), np.linspace(0.8, np.pi, 5)])
        panels, on_circle = Panels(edges[:-1], np.diff(edges)), False
        done: list[tuple[Array, Array, np.ndarray]] = []
        while len(panels.starts):
            logs = self.log_det(log_radius + 1j * panels.frequencies)
            logs.imag = np.unwrap(logs.imag)
            smooth = abs(logs[:, 1::2] - logs[:, ::2] @ _TO_ODD.T).max(axis=1) < 0.05
            smooth &= abs(np.diff(logs.imag)).max(axis=1) < 1.5
            stuck = ~smooth & (panels.widths < _NARROWEST)
            on_circle |= bool(stuck.any())
            done.append((*panels.pick(smooth | stuck), logs[smooth | stuck]))
            panels = panels.pick(~smooth & ~stuck).halved()
        starts, widths, logs = (np.concatenate(part) for part in zip(*done, strict=True))
        turns = -(logs[:, -1] - logs[:, 0]).imag.sum() / np.pi
        order = np.argsort(starts)
        return Sweep(Panels(starts, widths).pick(order), logs[order], None if on_circle else round(turns))

    def _batches(self, x: np.ndarray) -> list[np.ndarray]:
        cost = x.size * (self._direct.size + 8 * len(self._lags) + 60)
        self._spent += cost
        if self._spent > _BUDGET:
            raise UnresolvedError
        return np.array_split(x.ravel(), 1 + cost // 1_000_000)

    def _matrices(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """zI − A and C."""
        x = np.where(x == 0, 1e-30, x)
        series = np.exp(-self._lags[:, None] * x)
        if (sums := self._lengths > 1).any():
            series[sums] *= np.expm1(-self._lengths[sums, None] * x) / np.expm1(-x)
        rows = (self._taps @ series).T.reshape(len(x), *self._direct.shape) + self._direct
        matrices, diagonal = -rows[:, : self.size], np.arange(self.size)
        matrices[:, diagonal, diagonal] += np.expm1(x)[:, None]
        return matrices, rows[:, self.size :]
