"""The form of one node's model: a sum of entries, each a dead time, a numerator and a denominator.

With z = 1/q and Δ = 1 − z, an entry is z^(1 + L)·Σ_m b_m·Δ^m / A(z). The dead time L may hold a fraction,
which interpolates between two samples. A is a product of sections, Δ + β·z or Δ² + β·z + γ·z·Δ, so slow
poles keep their precision and β = 0 is an integrator. The output is linear in the weights b. The dead times
and sections are the structure's `parameters`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti.filtering import recurse

Section = tuple[float, ...]
"""(β,) or (β, γ)."""

# The rows of a node's signals. Its neighbours' signals and its measured disturbances follow.
CONSTANT, RAMP, OUTPUT, INPUT = range(4)


@dataclass(frozen=True)
class Entry:
    """`signal` is a row of the node's signals. The node's own OUTPUT makes the model ARMAX."""

    signal: int
    dead_time: float = 0.0
    zeros: int = 0


@dataclass(frozen=True)
class Group:
    """Entries that share a denominator. If it `integrates`, its first β is held at 0."""

    sections: tuple[Section, ...]
    entries: tuple[Entry, ...]
    integrates: bool = False

    @property
    def order(self) -> int:
        return sum(map(len, self.sections))

    @property
    def poles(self) -> list[complex]:
        return [pole for section in self.sections for pole in _poles(section)]

    @property
    def lag(self) -> float:
        """The longest time constant, in samples; for a resonance, one over its frequency."""
        return 1 / max(min(abs(1 - pole) for pole in self.poles), 1e-9)


@dataclass(frozen=True)
class Structure:
    """The node's own input is the first entry of the first group.

    A record that is `running` at its start needs an initial state; one that `drifts` needs a ramp.
    """

    groups: tuple[Group, ...]
    running: bool = False
    drifts: bool = False

    @cached_property
    def entries(self) -> list[Entry]:
        return [entry for group in self.groups for entry in group.entries]

    @cached_property
    def plant_weights(self) -> int:
        """How many weights the entries have. Those of the offset, drift and initial state follow."""
        return sum(entry.zeros + 1 for entry in self.entries)

    @cached_property
    def parameters(self) -> Array:
        """The dead times, then the sections."""
        sections = [value for group in self.groups for section in group.sections for value in section]
        return np.array([*(entry.dead_time for entry in self.entries), *sections])

    @property
    def size(self) -> int:
        """The plant's weights and poles. An integrator is a strong claim, and counts as two."""
        return self.plant_weights + sum(group.order + group.integrates for group in self.groups)

    @property
    def is_armax(self) -> bool:
        return self.entries[-1].signal == OUTPUT

    def bounds(self, samples: int) -> Array:
        """The least and the greatest parameters, near the present ones.

        No lag is longer than the record, which could not tell it from a drifting disturbance.
        """
        dead_times = [(0.0, 0.0 if entry.signal == OUTPUT else samples / 2) for entry in self.entries]
        sections, slowest = [], 1 / samples
        for group in self.groups:
            for k, (_, *gamma) in enumerate(group.sections):
                beta = (slowest * max(gamma[0] - slowest, slowest), 3.9) if gamma else (slowest, 1.0)
                sections += [
                    (0.0, 0.0) if group.integrates and not k else beta,
                    *[(slowest, 1.0)] * len(gamma),
                ]
        return np.array(dead_times + sections).T

    def with_parameters(self, parameters: Array) -> "Structure":
        values = iter(parameters.tolist())
        entries = [tuple(Entry(e.signal, next(values), e.zeros) for e in g.entries) for g in self.groups]
        sections = [tuple(_stable(*(next(values) for _ in s)) for s in g.sections) for g in self.groups]
        groups = map(Group, sections, entries, (group.integrates for group in self.groups))
        return Structure(tuple(groups), self.running, self.drifts)

    def with_dead_time(self, dead_time: float) -> "Structure":
        """For the node's own input."""
        return self.with_parameters(np.append(dead_time, self.parameters[1:]))

    def with_groups(self, *groups: Group) -> "Structure":
        """With these groups, less the empty ones, and the node's own input first."""
        kept = sorted(
            (group for group in groups if group.entries), key=lambda g: g.entries[0].signal != INPUT
        )
        return replace(self, groups=tuple(kept))

    def numerators(self, weights: Array) -> Iterator[tuple[Group, Entry, Array]]:
        """Each entry with its weights."""
        start = 0
        for group in self.groups:
            for entry in group.entries:
                yield group, entry, weights[start : start + entry.zeros + 1]
                start += entry.zeros + 1

    def frequency_response(self, weights: Array, frequencies: Array) -> np.ndarray:
        """A row for each entry that is not the node's OUTPUT, with that one solved for."""
        z = np.exp(-1j * frequencies)
        rows, divisor = [], np.ones_like(z)
        for group, entry, b in self.numerators(weights):
            whole, fraction = divmod(entry.dead_time, 1)
            value = (
                z ** (1 + whole) * (1 - fraction * (1 - z)) * sum(w * (1 - z) ** m for m, w in enumerate(b))
            )
            for pole in group.poles:
                value = value / (1 - pole * z)
            if entry.signal == OUTPUT:
                divisor = 1 - value
            else:
                rows.append(value)
        return np.array(rows) / divisor


class Regressors:
    """A structure's response to the signals: `rows` has one for each weight."""

    def __init__(self, structure: Structure, signals: Array) -> None:
        self._structure = structure
        self._undelayed: list[Array] = []
        rows, nuisance = [], [signals[CONSTANT], *([signals[RAMP]] if structure.drifts else [])]
        for group in structure.groups:
            heard = [entry.signal for entry in group.entries] + [CONSTANT] * structure.running
            filtered = divided(signals[heard], group.sections)
            for entry, x in zip(group.entries, filtered, strict=False):
                self._undelayed.append(x)
                rows += _differences(delayed(x, 1 + entry.dead_time), entry.zeros + 1)
            if structure.running:
                # With the offset, these step responses span the free ones, and an integrator's ramp.
                nuisance += _differences(delayed(filtered[-1], 1), group.order)
        self.rows = np.array(rows + nuisance)

    def slopes(self, weights: Array) -> Array:
        """The derivative of the model's output by each parameter."""
        structure = self._structure
        by_dead_time, by_section = [], []
        for (_, entry, b), x in zip(structure.numerators(weights), self._undelayed, strict=True):
            by_dead_time.append(-b @ _differences(delayed(x, 1 + entry.dead_time // 1), len(b) + 1)[1:])
        start, state = 0, structure.plant_weights + 1 + structure.drifts
        for group in structure.groups:
            own = slice(start, start := start + sum(entry.zeros + 1 for entry in group.entries))
            free = slice(state, state := state + group.order * structure.running)
            output = delayed(weights[own] @ self.rows[own] + weights[free] @ self.rows[free], 1)
            for section in group.sections:
                by_section += _differences(-divided(output, [section]), len(section))
        return np.array(by_dead_time + by_section)


def divided(x: Array, sections: Iterable[Section]) -> Array:
    """x/A(z), along the last axis."""
    for beta, *gamma in sections:
        x = recurse(np.array([1, beta + gamma[0] - 2, 1 - gamma[0]] if gamma else [1, beta - 1]), x.T).T
    return x


def delayed(x: Array, samples: float) -> Array:
    """Along the last axis, with a fraction interpolated."""
    whole, fraction = int(samples), samples % 1
    result = np.zeros(x.shape)
    result[..., whole:] = x[..., : max(x.shape[-1] - whole, 0)]
    if fraction:
        result[..., 1:] += fraction * (result[..., :-1] - result[..., 1:])
    return result


def sections_of(poles: Iterable[complex]) -> tuple[Section, ...]:
    """Sections with these poles. Real ones are paired, slowest first, so that they may turn complex."""
    poles = list(poles)
    real = sorted((pole.real for pole in poles if not pole.imag), reverse=True)
    paired = zip(real[::2], real[1::2], strict=False)
    return (
        *(((1 - a) * (1 - b), 1 - a * b) for a, b in paired),
        *([(1 - real[-1],)] if len(real) % 2 else []),
        *((abs(1 - pole) ** 2, 1 - abs(pole) ** 2) for pole in poles if pole.imag > 0),
    )


def _stable(beta: float, *gamma: float) -> Section:
    """Within the bounds, only this limit is missing to keep the poles inside the unit circle."""
    return (min(beta, 3.9 - 2 * gamma[0]), *gamma) if gamma else (beta,)


def _poles(section: Section) -> list[complex]:
    if len(section) == 1:
        return [complex(1 - section[0])]
    beta, half = section[0], sum(section) / 2
    fast = half + complex(half**2 - beta) ** 0.5
    if half**2 < beta:
        return [1 - fast, 1 - fast.conjugate()]
    return [complex(1 - beta / (fast.real or 1)), complex(1 - fast.real)]


def _differences(x: Array, count: int) -> list[Array]:
    """x, Δx, Δ²x and so on."""
    rows = [x]
    for _ in range(count - 1):
        rows.append(rows[-1].copy())
        rows[-1][1:] -= rows[-2][:-1]
    return rows
