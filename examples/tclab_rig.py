"""The tclab package's simulated two-heater board, in the place of dvrft's plant.

From this folder, with each of the last four commands in a terminal of its own:

    dvrft keys tclab.toml --out keys
    dvrft coordinator tclab.toml --listen 127.0.0.1:7400 --key keys/coordinator.key
    dvrft agent left --coordinator 127.0.0.1:7400 --key keys/node-left.key --listen 127.0.0.1:0
    dvrft agent right --coordinator 127.0.0.1:7400 --key keys/node-right.key --listen 127.0.0.1:0
    python tclab_rig.py 127.0.0.1:7400 keys/plant.key
"""

import random
import sys
from collections.abc import Mapping

import tclab

import dvrft

SAMPLE_TIME = 5.0
POWER = 40.0


class Board:
    """Both heaters at 40 % are the operating point; dvrft sees deviations from it."""

    def __init__(self) -> None:
        self._board = tclab.TCLabModel(synced=False)
        self._time = 0.0
        self._resting = {"left": 0.0, "right": 0.0}

    def reset(self) -> None:
        for _ in range(400):
            self.write({"left": 0.0, "right": 0.0})
        self._resting = self._temperatures()

    def read(self) -> dict[str, float]:
        return {name: value - self._resting[name] for name, value in self._temperatures().items()}

    def write(self, inputs: Mapping[str, float]) -> None:
        self._board.Q1(POWER + inputs["left"])
        self._board.Q2(POWER + inputs["right"])
        # A real board would sleep until the next sample here.
        self._time += SAMPLE_TIME
        self._board.update(self._time)

    def _temperatures(self) -> dict[str, float]:
        return {"left": self._board.T1, "right": self._board.T2}


if __name__ == "__main__":
    random.seed(1)  # The board's sensor noise.
    dvrft.serve_plant(Board(), coordinator=sys.argv[1], key=sys.argv[2], listen="127.0.0.1:0")
