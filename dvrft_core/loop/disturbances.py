"""What acts on the plant besides the nodes: its disturbances, and noise on its sensors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.lti import ONE, TransferFunction
from dvrft_core.lti.filtering import apply
from dvrft_core.randomness import Seeds


def load_onset(samples: int) -> int:
    """The sample at which a step in the load comes."""
    return samples // 2


@dataclass(frozen=True)
class Disturbances:
    """`occasion` keeps apart the draws of an experiment, its repeat and the closed loop.

    Every disturbance steps by `load_step`, but for those that `load_steps` names.
    """

    occasion: str
    noise_std: float
    load_std: float = 0.0
    load_filter: TransferFunction = ONE
    load_step: float = 0.0
    load_steps: dict[str, float] | None = None

    def loads(self, names: Sequence[str], samples: int, seeds: Seeds) -> Array:
        """Filtered white noise, and a step halfway. A column for each disturbance."""
        loads = self._white("load", self.load_std, names, samples, seeds)
        if self.load_std:
            loads = apply(self.load_filter, loads)
        loads[load_onset(samples) :] += [(self.load_steps or {}).get(name, self.load_step) for name in names]
        return loads

    def noise(self, nodes: Sequence[str], samples: int, seeds: Seeds) -> Array:
        return self._white("noise", self.noise_std, nodes, samples, seeds)

    def _white(self, kind: str, std: float, nodes: Sequence[str], samples: int, seeds: Seeds) -> Array:
        if not std:
            return np.zeros((samples, len(nodes)))
        return (
            std * np.array([seeds.stream(self.occasion, kind, i).standard_normal(samples) for i in nodes]).T
        )
