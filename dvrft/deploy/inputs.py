"""A scenario split by who may see what: each record for its node, and the rest for the coordinator."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dvrft.scenario import Scenario
from dvrft.studies.preparation import Records, read_records, resolve
from dvrft_core.arrays import Array
from dvrft_core.errors import at
from dvrft_core.scenario.reading import as_table, as_toml
from dvrft_core.scenario.references import PATTERNS, references
from dvrft_core.scenario.topology import Topology
from protocol.keys import slug
from protocol.messages import COORDINATOR, role_of

Signals = dict[str, Array]


@dataclass(frozen=True)
class Inputs:
    scenario_file: str
    files: dict[str, dict[str, bytes]]
    """By role, and then by name. The scenario refers to the others as if they all lay beside it."""
    warnings: list[str]
    """What reading the original records gave rise to. The clean copies no longer show it."""


def split(scenario: Scenario, topology: Topology) -> Inputs:
    outline = scenario._outline
    records = read_records(scenario) if outline.has_records else None
    sample_time, warnings = (records.span.step, records.warnings) if records else (None, [])
    # Refuse now what the coordinator would refuse with every container already started.
    network = resolve(scenario, sample_time)
    with at(scenario._origin):
        network.problems(topology)
        references(network)

    table = as_table(outline.document)
    files: dict[str, dict[str, bytes]] = {COORDINATOR: {}}
    if sample_time is not None:
        table["sample_time"] = sample_time
    for keys in (table.get("defaults", {}), *table["nodes"].values()):
        keys.pop("data", None)
        keys.pop("repeat", None)
    if records:
        for node in records.data:
            name, signals = f"{slug(role_of(node))}.npz", _signals(records, node)
            files[role_of(node)] = {name: _packed(signals)}
            table["nodes"][node] |= _source_keys(name, signals)
    if (reference := outline.document.closed_loop.reference) not in PATTERNS:
        name = table["closed_loop"]["reference"] = _plain(f"reference{Path(reference).suffix}")
        files[COORDINATOR][name] = (outline.folder / reference).read_bytes()
    scenario_file = f"{_plain(scenario.name)}.toml"
    notes = "".join(f"# warning: {' '.join(warning.split())}\n" for warning in warnings)
    files[COORDINATOR][scenario_file] = (notes + as_toml(table)).encode()
    return Inputs(scenario_file, files, warnings)


def _signals(records: Records, node: str) -> Signals:
    """The very samples that the node would tune from in a local run."""
    record = records.data[node].on(records.span)
    repeat = records.repeats[node].on(records.repeat_span).y if records.repeat_span else None
    signals = {"u": record.u, "y": record.y, "r": record.r, "repeat": repeat}
    return {key: values for key, values in signals.items() if values is not None}


def _source_keys(file: str, signals: Signals) -> dict[str, Any]:
    data = {"file": file} | {key: key for key in signals if key != "repeat"}
    return {"data": data} | ({"repeat": {"y": "repeat"}} if "repeat" in signals else {})


def _packed(signals: Signals) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **signals)  # type: ignore[arg-type]
    return buffer.getvalue()


def _plain(name: str) -> str:
    """A file name that is safe in a mount, and as the name of a swarm secret."""
    return re.sub(r"[^A-Za-z0-9.]+", "-", name)[:40].strip("-.") or "scenario"
