"""Random streams that depend on the seed, the run and a name, never on timing or on the process."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator, default_rng


@dataclass(frozen=True)
class Seeds:
    seed: int
    run: int = 0

    def stream(self, *names: str) -> Generator:
        """An independent generator for each purpose, such as ``stream("input", "a")``."""
        digest = hashlib.sha256(json.dumps([self.seed, self.run, *names]).encode()).digest()
        return default_rng(np.frombuffer(digest, "<u4"))
