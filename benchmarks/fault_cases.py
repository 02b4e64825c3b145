"""The runs that faults are injected into, and what each gives when it is left alone."""

import json
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from plants.fmus import SCENARIO, build_fmu  # noqa: E402
from sites import PAIR, Command, Site, until, without_processes  # noqa: E402

PLANT_TIMEOUT = 10


@dataclass
class Case:
    """`share` is how often it is drawn: the slower ones less often."""

    kind: str
    command: str
    share: float
    scenario: Path
    nodes: Sequence[str]
    options: Sequence[str] = ()
    plant: Sequence[str] = ()

    def start(self, site: Site) -> Command:
        site.scenario = self.scenario
        return site.run(*self.options, *self.plant, command=self.command)

    @cached_property
    def undisturbed(self) -> tuple[dict[str, Any], dict[str, float]]:
        """The result, and the seconds that each announced step takes."""
        began: dict[str, float] = {}
        with Site() as site:
            command = self.start(site)

            def note_steps() -> bool:
                for line in command.stderr.splitlines():
                    if line.endswith("…"):
                        began.setdefault(line, time.monotonic())
                return command.has_ended

            until(note_steps)
            durations = np.diff([*began.values(), time.monotonic()]).tolist()
            return command.result(), dict(zip(began, durations, strict=True))

    def has_wrong_numbers(self, out: Path) -> bool:
        """Whatever was saved, whole or only as far as the gains, must equal the undisturbed result."""
        right = without_processes(self.undisturbed[0])
        for file in (*out.glob("result.json"), *out.glob("gains-*.json")):
            saved = without_processes(json.loads(file.read_bytes()))
            keys = right if saved["command"] == right["command"] else ["nodes"]
            if any(saved[key] != right[key] for key in keys):
                return True
        return False


def cases(folder: Path) -> list[Case]:
    pair, fmu, tank = folder / "pair.toml", folder / "fmu.toml", ROOT / "examples" / "tank"
    pair.write_text(PAIR + "[topologies.radio]\nloss = 0.2\ndelay = 1\n")
    fmu.write_text(SCENARIO)
    brief = [f"--set=plant_timeout={PLANT_TIMEOUT}", "--set=experiment.samples=200"]
    plants = [
        ("model", 3.0, pair, "ab", ["--set=closed_loop.samples=100"], []),
        (
            "Python",
            1.0,
            tank.with_suffix(".toml"),
            ["left", "right"],
            brief,
            [f"--plant={tank}.py:QuadrupleTank"],
        ),
        ("FMU", 0.7, fmu, "ab", brief, [f"--plant={build_fmu(folder, 3)}"]),
    ]
    commands = {
        "run": (5, []),
        "tune": (1, []),
        "compare": (1, ["--runs=2"]),
        "search": (1, []),
        "margins": (1, ["--up-to=4"]),
    }
    found = [
        Case(kind, command, share * weight, scenario, nodes, [*options, *more], plant)
        for kind, share, scenario, nodes, options, plant in plants
        for command, (weight, more) in commands.items()
    ]
    return [
        *found,
        Case("model", "run", 2, pair, "ab", ["--topology=radio", "--set=closed_loop.samples=100"]),
        Case("model", "run", 2, ROOT / "scenarios" / "paper-nine.toml", "123456789"),
        Case("model", "run", 1.5, pair, "ab", ["--set=defaults.T=auto"]),
        Case("log", "run", 2, _logged(folder, "abcde"), "abcde"),
    ]


def _logged(folder: Path, nodes: str) -> Path:
    """A scenario with no model, for one simulated log that all its nodes share."""
    u, noise = np.random.default_rng(0).standard_normal((2, 200, len(nodes)))
    y = signal.lfilter([0, 1], [1, -0.5], u, axis=0) + 0.05 * noise
    header = ",".join(f"{kind}_{i}" for kind in "uy" for i in nodes)
    np.savetxt(folder / "log.csv", np.hstack([u, y]), delimiter=",", header=header, comments="")
    lines = ["sample_time = 1.0", 'defaults.T = "0.4/(q-0.6)"', "closed_loop.samples = 100"]
    lines += [f'nodes.{i}.data = {{ file = "log.csv", u = "u_{i}", y = "y_{i}" }}' for i in nodes]
    (path := folder / "logged.toml").write_text("\n".join(lines))
    return path
