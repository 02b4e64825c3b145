"""Whole commands, timed from cold in a scratch folder."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import psutil
from networks import grid
from sizes import sized

from dvrft import Scenario
from dvrft.scenario import read_spec

HERE = Path(__file__).resolve().parent
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
DVRFT = [str(Path(sys.executable).with_name("dvrft"))]
BARE = ["--no-report", "--json"]
PAPER = {"method": "ls", "prefilter": "none", "offset": "none"}


def seconds(*command: object, repeats: int = 3) -> float:
    """The median wall time. The last standard output stays in output.json."""
    times = []
    for _ in range(sized(repeats, 1)):
        with (FOLDER / "output.json").open("wb") as output:
            start = perf_counter()
            done = subprocess.run(
                list(map(str, command)), cwd=FOLDER, stdout=output, stderr=subprocess.PIPE, env=_ENVIRONMENT
            )
            times.append(perf_counter() - start)
        if done.returncode:
            sys.exit(done.stderr.decode())
    return statistics.median(times)


def output() -> Any:
    return json.loads((FOLDER / "output.json").read_bytes())


def dvrft(*arguments: object, repeats: int = 3) -> float:
    return seconds(*DVRFT, *arguments, *BARE, repeats=repeats)


def floor(side: int, samples: int, loop_samples: int = 0, repeats: int = 3) -> float:
    return seconds(sys.executable, HERE / "floor.py", sized(side, 3), samples, loop_samples, repeats=repeats)


def grid_file(side: int, samples: int, tuning: dict[str, str] = PAPER, **keys: Any) -> Path:
    scenario = Scenario(
        **grid(sized(side, 3), **keys),
        experiment={"samples": sized(samples, 1000), "noise_std": 0.1},
        tuning=tuning,
    )
    path = FOLDER / f"grid-{side}-{samples}-{len(tuning)}.toml"
    path.write_text(scenario.to_toml())
    return path


def node_cost(path: Path) -> tuple[float, float, float]:
    """The median CPU seconds, MB of proportional set size and bytes heard, of the nodes with four links."""
    from coordinator.session import open_session

    with open_session(read_spec(path), closes_loop=False) as session:
        session.experiment(0)
        tuning = session.tune(session.network.spec.topology("full"))
        inner = [i for i, neighbours in session.network.spec.graph.items() if len(neighbours) == 4]
        processes = [psutil.Process(session.dispatcher.hello(i).pid) for i in inner]
        # The scheduler counts nanoseconds, where the usual clock ticks are too coarse for one node.
        cpu = [
            sum(
                int(task.read_text().split()[0])
                for task in Path(f"/proc/{process.pid}/task").glob("*/schedstat")
            )
            for process in processes
        ]
        memory = [process.memory_full_info().pss for process in processes]
    heard = sum(traffic.bytes for (_, i), traffic in tuning.traffic.items() if i == inner[0])
    return statistics.median(cpu) / 1e9, statistics.median(memory) / 1e6, heard


# As after any install, the interpreter may keep its bytecode.
_ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
