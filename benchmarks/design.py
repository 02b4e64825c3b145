"""How good the loops of T = "auto" are on the true plant, from simulated records through the real processes.

python benchmarks/design.py [textbook] [unseen] [cost]
"""

import time
from collections.abc import Iterable, Mapping

import numpy as np
from printing import row, run_studies
from scipy.linalg import schur, solve_triangular
from sizes import cases
from textbook_plants import PROCESSES, Array, Process, Yardstick, random_process

import dvrft

AIMS = {"setpoint": 1, "load": 2}
OPEN = {"T": "auto", "controller": "auto", "coupling": "auto"}


def scenario(process: Process, u: Array, y: Array, r: Array, aim: str = "balanced") -> dvrft.Scenario:
    keys = {"sample_time": process.step, "tuning": {"link_signal": "auto"}, **OPEN}
    set_point = {"nodes.1.data.r": r[:, 0]} if process.feedback else {}
    changes = {"design.aim": aim, "closed_loop.samples": 60, **set_point}
    return dvrft.Scenario.from_arrays(u, y, **keys).changed(changes)


def true_figures(result: dvrft.Result, yardstick: Yardstick) -> tuple[float, float, float]:
    """Of the exported controller, evaluated through its Schur form."""
    K = result.to_control()
    R, Z = schur(K.A, "complex")
    B, C, identity = Z.conj().T @ K.B, K.C @ Z, np.eye(len(R))
    response = [C @ solve_triangular(z * identity - R, B, check_finite=False) + K.D for z in yardstick.points]
    return yardstick.figures(yardstick.scaled(np.array(response)))


def table(processes: Mapping[str, Process], seeds: Iterable[int]) -> None:
    """Each cell has the worst record's figure. The best PI is found once, with the first record's spreads."""
    row("plant", "Ms", *(f"{aim} IAE over the best PI's" for aim in AIMS))
    ratios: dict[str, list[float]] = {aim: [] for aim in AIMS}
    for name, process in cases(processes.items()):
        records = [process.record(seed) for seed in cases(seeds)]
        yardsticks = [Yardstick(process, u, y, 2048) for u, y, _ in records]
        peaks = []
        for aim, k in AIMS.items():
            best = yardsticks[0].best_pi(k)
            for record, yardstick in zip(records, yardsticks, strict=True):
                result = dvrft.run(scenario(process, *record, aim))
                peaks.append(true_figures(result, yardstick)[0])
                ratios[aim].append(true_figures(result, yardsticks[0])[k] / best)
        row(name, max(peaks), *(max(found[-len(records) :]) for found in ratios.values()))
    means = (float(np.exp(np.log(np.maximum(found, 1)).mean())) for found in ratios.values())
    row("geometric mean, with a ratio under 1 as 1", "", *means)


def textbook() -> None:
    table(PROCESSES, seeds=(1, 2))


def unseen() -> None:
    table({f"random {seed}": random_process(seed) for seed in range(10, 16)}, seeds=(1,))


def cost() -> None:
    """Of a 2×2 design from 1,500 samples, against a run with the settings that it chose."""
    process = PROCESSES["Wood–Berry"]
    keys = scenario(process, *process.record(1)).changed({"closed_loop.samples": None})
    start = time.perf_counter()
    designed = dvrft.run(keys)
    middle = time.perf_counter()
    dvrft.run(designed.scenario)
    row("design", "plain run", "ratio")
    row(middle - start, plain := time.perf_counter() - middle, (middle - start) / plain)


if __name__ == "__main__":
    run_studies([textbook, unseen, cost])
