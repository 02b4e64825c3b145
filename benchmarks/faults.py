"""Kill, freeze or cut off a random process at a random moment of many runs, and count what goes wrong.

    python benchmarks/faults.py [--runs 2000] [--first 0] [--jobs 8]

A run is local, or started role by role over loopback TCP, where a line can be cut too. Three in ten of the
freezes and cuts pass within 3 s, and the run must then finish. Outcomes in capitals break a promise: each is
printed with its number, which `--first` draws again, and the status is then 1.
"""

import argparse
import statistics
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path

from fault_cases import Case, cases
from fault_trial import ENDED, FINISHED, Fault, Trial, draw
from printing import row
from sites import Site


def inject(known: Sequence[Case], number: int) -> tuple[Fault, str, float]:
    """A fault that finds its victim gone does not count, and is drawn again."""
    for attempt in count():
        with Site() as site:
            trial = Trial(site, fault := draw(known, f"{number}/{attempt}"))
            if ending := trial.run():
                if ending[0] not in (ENDED, FINISHED):
                    said = (f"{role}: {command.stderr}" for role, command in trial.commands.items())
                    print(
                        f"{number}: {ending[0]} after {ending[1]:.1f} s: {fault}", *said, sep="\n", flush=True
                    )
                facts = (number, fault.kind, fault.lasts, *ending, fault.by_hand, fault.step, trial.lasted)
                sys.stderr.write("\t".join(map(str, facts)) + "\n")  # In one piece, among threads.
                return fault, *ending
    raise AssertionError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("runs", 2000), ("first", 0), ("jobs", 8)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(options.jobs) as pool:
        known = cases(Path(folder))
        steps = {step for case in known for step in case.undisturbed[1]}
        print(f"{len(known)} runs, which announce {len(steps)} different steps", flush=True)
        trials = list(pool.map(partial(inject, known), range(options.first, options.first + options.runs)))

    times = defaultdict(list)
    for fault, outcome, seconds in trials:
        times[f"brief {fault.kind}" if fault.lasts else fault.kind, outcome].append(seconds)
    row("fault", "outcome", "runs", "median seconds", "most")
    for (kind, outcome), seconds in sorted(times.items()):
        row(kind, outcome, len(seconds), statistics.median(seconds), max(seconds))
    faults = [fault for fault, _, _ in trials]
    print(Counter("by hand" if fault.by_hand else fault.case.command for fault in faults))
    print(Counter(fault.case.kind for fault in faults))
    print(Counter(fault.step for fault in faults))
    sys.exit(any(outcome not in (ENDED, FINISHED) for _, outcome, _ in trials))


if __name__ == "__main__":
    main()
