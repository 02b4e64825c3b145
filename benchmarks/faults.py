"""Kill a random process at a random moment of many runs, and count the hangs and the orphans.

    python benchmarks/kills.py [--runs 200] [--seed 0] [--jobs 6]

Half of the runs are local, and half are started role by role over loopback TCP. Half of each are on a model
(paper-nine locally, paper-two by hand), and the rest on a Python plant or an FMU. A local one may be a study.
A moment is a step of the run and a delay after it is announced. The status is 1 if any run breaks a promise.
"""

import argparse
import random
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from plants.fmus import SCENARIO, build_fmu  # noqa: E402
from sites import PROMISE, Command, Hosts, Site, until  # noqa: E402

COORDINATOR, FORK_SERVER, PLANT, OWN_PLANT = "the coordinator", "the fork server", "the plant", "own plant"
STEPS = {
    "run": ("", "running the experiment", "tuning", "scoring", "running the closed loop"),
    "compare": ("", "comparing"),
    "search": ("", "scoring topologies", "tuning the winners"),
    "margins": ("", "tuning"),
}
ENDED, TOO_LATE = "ended as promised", "had no more need of the victim"


class Trial(NamedTuple):
    place: str
    victim: str
    outcome: str
    seconds: float


class Case(NamedTuple):
    scenario: Path
    nodes: Sequence[str]
    plant: list[str]


def own_plants(folder: Path) -> list[Case]:
    (folder / "pair.toml").write_text(SCENARIO)
    tank = ROOT / "examples" / "tank"
    return [
        Case(tank.with_suffix(".toml"), ["left", "right"], [f"--plant={tank}.py:QuadrupleTank"]),
        Case(folder / "pair.toml", "ab", [f"--plant={build_fmu(folder, 3)}"]),
    ]


def trial(plants: list[Case], seed: str) -> Trial:
    chance = random.Random(seed)
    is_local, delay = chance.random() < 0.5, chance.expovariate(1 / 0.03)
    name, nodes = ("paper-nine", "123456789") if is_local else ("paper-two", "ab")
    case = (
        chance.choice(plants) if chance.random() < 0.5 else Case(ROOT / f"scenarios/{name}.toml", nodes, [])
    )
    study = chance.choice(["run", "run", *STEPS]) if is_local else "run"
    step, node = chance.choice(STEPS[study]), f"node {chance.choice(case.nodes)}"
    victims = [node, node, PLANT, COORDINATOR, *[FORK_SERVER] * is_local, *[OWN_PLANT] * len(case.plant)]
    victim = chance.choice(victims)
    with Site() as site:
        site.scenario = case.scenario
        longer = "--set=closed_loop.samples=300"
        if is_local:
            commands = {
                COORDINATOR: site.run(
                    longer, *case.plant, *["--runs=3"] * (study == "compare"), command=study
                )
            }
        else:
            hosts, own = Hosts(site, case.nodes, timeout=None), {COORDINATOR: [longer], PLANT: case.plant}
            commands = {role: hosts.start(role, "--wait=5", *own.get(role, ())) for role in hosts.keys}
        coordinator = commands[COORDINATOR]

        def find() -> list[psutil.Process]:
            if victim in commands:
                return [commands[victim].process]
            parent = commands.get(PLANT, coordinator)
            children = parent.process.children(recursive=victim != FORK_SERVER)
            return [child for child in children if victim in (FORK_SERVER, child.name())]

        with suppress(psutil.NoSuchProcess):
            until(lambda: step in coordinator.stderr or coordinator.has_ended)
            until(lambda: find() or coordinator.has_ended)
            for process in find():
                time.sleep(delay)
                process.kill()
        struck = time.monotonic()
        others = [command for role, command in commands.items() if role != victim]
        try:
            until(lambda: all(command.has_ended for command in others), 3 * PROMISE)
        except AssertionError:
            outcome = "HANG"
        else:
            try:
                until(site.is_clean, PROMISE)
                outcome = _judge(others, victim, site)
            except AssertionError:
                outcome = "ORPHAN"
        seconds = time.monotonic() - struck
        if outcome == ENDED and seconds > PROMISE:
            outcome = "SLOW"
        if outcome not in (ENDED, TOO_LATE):
            print(f"{seed}: {outcome}, {victim} at {step!r}", *(each.stderr for each in others), sep="\n")
    return Trial(
        f"{study if is_local else 'by hand'}{', own plant' * len(case.plant)}", victim, outcome, seconds
    )


def _judge(others: list[Command], victim: str, site: Site) -> str:
    statuses = {command.status for command in others}
    if any("Traceback" in command.stderr for command in others):
        return "TRACEBACK"
    if statuses == {0}:
        return TOO_LATE if victim == COORDINATOR or site.saved().get("closed_loop", True) else "NO RESULT"
    if statuses - {1}:
        return "WRONG STATUS"
    return (
        ENDED
        if all(victim.removeprefix("the ").removeprefix("own ") in each.error for each in others)
        else "WRONG NAME"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("runs", 200), ("seed", 0), ("jobs", 6)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(options.jobs) as pool:
        seeds = (f"{options.seed}/{run}" for run in range(options.runs))
        trials = list(pool.map(partial(trial, own_plants(Path(folder))), seeds))
    for (place, outcome), runs in sorted(Counter((each.place, each.outcome) for each in trials).items()):
        times = [each.seconds for each in trials if (each.place, each.outcome) == (place, outcome)]
        spread = f"median {statistics.median(times):.1f} s, most {max(times):.1f} s"
        print(f"{place:20}{runs:4}  {outcome:32}{spread}")
    sys.exit(any(each.outcome not in (ENDED, TOO_LATE) for each in trials))


if __name__ == "__main__":
    main()
