"""The scenario that repeats a run on the wall clock in simulated time: the same gains, and its arrivals."""

import tomllib
from typing import Any

from dvrft.results.model import RunData
from dvrft_core.scenario.arrivals import MEDIUM_KEYS
from dvrft_core.scenario.reading import as_toml
from dvrft_core.scenario.topology import ALL

ARRIVALS_FILE, REPLAY_FILE = "arrivals.csv", "replay.toml"


def replay_toml(result: RunData, resolved: str) -> str:
    """From the text of the result's own scenario."""
    table = tomllib.loads(resolved)
    table["closed_loop"] |= {"clock": "simulated", "speed": 1}
    for name, node in result.nodes.items():
        keys = table["nodes"][name]
        keys["bounds"] = {
            "C": dict(zip(node.C.names, node.C.rho, strict=True)),
            **{
                kind: {j: dict(zip(own.names, own.rho, strict=True)) for j, own in terms.items()}
                for kind, terms in (("CW", node.CW), ("CQ", node.CQ))
                if terms
            },
        }
        if keys.get("decoupling", table.get("defaults", {}).get("decoupling")):
            keys["decoupling"] = 1
    fresh: dict[str, Any] = {"links": [ALL]} if result.topology == ALL else {}
    topology = table.setdefault("topologies", {}).setdefault(result.topology, fresh)
    per_link = topology.setdefault("per_link", {})
    for keys in (topology, *per_link.values()):
        for key in (*MEDIUM_KEYS, "arrivals"):
            keys.pop(key, None)
    for i, j in result.arrivals:
        per_link.setdefault(f"{i} -> {j}", {})["arrivals"] = ARRIVALS_FILE
    return (
        f"# Run this with the same --topology, to repeat the closed loop in simulated time.\n{as_toml(table)}"
    )
