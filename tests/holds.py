"""Holding node b at a chosen moment of a run, from outside the product, until the test lets it go."""

import os
import time
from itertools import count
from pathlib import Path

PHASES = ("the experiment", "tuning", "the closed loop")


def environment(folder, phase):
    """For a local run, whose processes then install the hold as they start."""
    site = folder / "site"
    site.mkdir(exist_ok=True)
    (site / "sitecustomize.py").write_text(f"import holds\nholds.install({str(folder)!r}, {phase!r})\n")
    return {"PYTHONPATH": os.pathsep.join([str(site), str(Path(__file__).parent)])}


def install(folder, phase):
    from agents import node
    from agents.lines import SimulatedTime, WallClock
    from agents.node import SocketExchange, _Node
    from protocol.member import MemberEndpoint

    owner, name, calls_before = {
        "the start": (MemberEndpoint, "join", 0),
        "the experiment": (_Node, "_excite", 0),
        "tuning": (SocketExchange, "swap", 0),
        "the end of linking": (node, "_operate", 0),
        "the closed loop": (SimulatedTime, "hear", 10),
        "the wall clock": (WallClock, "read_y", 10),
    }[phase]
    original, calls = getattr(owner, name), count()

    def held(self, *arguments):
        if getattr(self, "_endpoint", self).role == "node b" and next(calls) == calls_before:
            Path(folder, "held").touch()
            while not Path(folder, "released").exists():
                time.sleep(0.02)
        return original(self, *arguments)

    setattr(owner, name, held)
