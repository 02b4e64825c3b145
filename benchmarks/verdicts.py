"""How well the estimated model judges, on simulated records of random process plants. No process is started.

python benchmarks/verdicts.py [SEED] [RECORDS OF EACH KIND] [KIND]...
"""

import sys
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np
from printing import row
from processes import KINDS, Case, LoopGain

from dvrft_core.identification import POOR_FIT, Estimate, identify

# Multiples of the gain at which the true loop turns unstable. The negative one has the wrong sign.
MULTIPLES = (0.15, 0.4, 0.7, 1.3, 2.5, -0.1)
MAX_SENSITIVITY = 1.6


def verdicts(truth: LoopGain, models: list[LoopGain], found: Estimate) -> Iterator[str]:
    for gain in truth.limit() * np.array(MULTIPLES):
        answers = {model.is_stable(gain) for model in models}
        if len(answers) > 1 or min(found.fits.values()) < POOR_FIT:
            yield "none"
        elif answers == {truth.is_stable(gain)}:
            yield "right"
        else:
            yield "false stable" if answers.pop() else "false unstable"


def study(cases: list[Case]) -> tuple[Counter[str], list[float], list[float], float]:
    """The verdicts; for the highest gain that keeps Ms on every model, the true Ms and the share of the
    gain that the true plant would allow; and the CPU seconds of one estimate."""
    counts: Counter[str] = Counter()
    peaks, shares, seconds = [], [], 0.0
    for case in cases:
        start = time.process_time()
        found = identify({"u": case.u, "y": case.y}, case.graph)
        plants = found.plants
        seconds += time.process_time() - start
        truth, *models = (LoopGain(plant, case.controller) for plant in (case.plant, *plants))
        counts.update(answers := list(verdicts(truth, models, found)))
        counts["unjudged records"] += answers[0] == "none"  # Not even the gentlest loop has a verdict.
        allowed = truth.highest_gain(MAX_SENSITIVITY)
        if allowed and min(found.fits.values()) >= POOR_FIT:
            gain = min(model.highest_gain(MAX_SENSITIVITY) for model in models)
            peaks.append(truth.sensitivity(gain))
            shares.append(gain / allowed)
    return counts, peaks, shares, seconds / len(cases)


def main(seed: str = "0", records: str = "10", *kinds: str) -> None:
    outcomes = ("right", "none", "false stable", "false unstable", "unjudged records")
    row("records", *outcomes, "worst true Ms", "median gain", "least gain", "CPU s")
    total: Counter[str] = Counter()
    for number, (name, kind) in enumerate(KINDS.items()):
        if name in kinds or not kinds:
            cases = [kind(np.random.default_rng([int(seed), number, k])) for k in range(int(records))]
            counts, peaks, shares, seconds = study(cases)
            total += counts
            design = (max(peaks), float(np.median(shares)), min(shares)) if peaks else ("", "", "")
            row(name, *(counts[outcome] for outcome in outcomes), *design, seconds)
    row("all", *(total[outcome] for outcome in outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
