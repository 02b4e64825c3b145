"""A candidate with its loop's figures, and the orders in which the searches rank such trials."""

import math
from dataclasses import dataclass

import numpy as np

from dvrft_core.design.candidates import Candidate
from dvrft_core.design.figures import Figures
from dvrft_core.design.optimiser import EXCESS_PENALTY

_COMPLEXITY_PENALTY = 0.05
"""In the logarithm of the IAE: what a derivative must gain to be chosen, and so must inputs on the links."""


@dataclass(frozen=True, eq=False)
class Trial:
    """`figures` is None for an unstable loop. `K` is what the nodes tuned, and None for a prediction."""

    candidate: Candidate
    figures: Figures | None
    K: np.ndarray | None = None

    @property
    def cost(self) -> float:
        return self.figures.cost if self.figures else math.inf

    @property
    def excess(self) -> float:
        """Positive outside the limits."""
        return float(self.figures.excess.max()) if self.figures else math.inf


def by_rank(trial: Trial) -> tuple[float, float]:
    """The limits come first."""
    return max(trial.excess, 0), trial.cost


def merit(trial: Trial) -> float:
    """Lower for a loop that would be better once it is brought back to its limits."""
    return trial.cost + EXCESS_PENALTY * max(trial.excess, 0)


def merit_with_complexity(trial: Trial) -> float:
    structure = trial.candidate.structure
    extras = (structure.controller == "pidf") + (structure.link_signal == "input")
    return merit(trial) + _COMPLEXITY_PENALTY * extras
