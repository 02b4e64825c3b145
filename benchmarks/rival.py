"""The same fit by pyvrft, for T = 0.4/(q − 0.6), PI and a static gain on each neighbour's signal.

python benchmarks/rival.py RECORD.npz, which holds u, y and the adjacency matrix. It prints the gains.
"""

import json
import sys

import numpy as np
import vrft
from scipy.signal import TransferFunction


def tf(num: list[float], den: list[float]) -> TransferFunction:
    return TransferFunction(num, den, dt=1)


def diagonal(entry: TransferFunction) -> list[list[object]]:
    return [[entry if i == j else 0 for j in range(count)] for i in range(count)]


u, y, linked = (np.load(sys.argv[1])[name] for name in ("u", "y", "linked"))
count = len(linked)
own, heard = [[tf([1], [1])], [tf([1], [1, -1])]], [[tf([0.4], [1, -1])]]
basis = [[own if i == j else heard if linked[i, j] else [] for j in range(count)] for i in range(count)]
rho = vrft.design(u, y, y, diagonal(tf([0.4], [1, -0.6])), basis, diagonal(tf([1], [1])))
print(json.dumps(rho.ravel().tolist()))
