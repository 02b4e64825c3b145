"""A scenario split by who may see what: each record for its node, and the rest for the coordinator."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dvrft.scenario import Scenario, spec_of
from dvrft_core.arrays import Array
from dvrft_core.errors import at
from dvrft_core.records import Record
from dvrft_core.scenario.arrivals import arrivals_tables
from dvrft_core.scenario.measurements import Alignment, read_records
from dvrft_core.scenario.reading import as_table, as_toml
from dvrft_core.scenario.references import PATTERNS, references
from dvrft_core.scenario.resolve import resolve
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
    spec = spec_of(scenario)
    records, repeats, alignment = read_records(spec) if spec.has_records else ({}, {}, None)
    sample_time, warnings = (
        (alignment.span.step, list(map(str, alignment.warnings))) if alignment else (None, [])
    )
    # Refuse now what the coordinator would refuse with every container already started.
    network = resolve(spec, sample_time)
    with at(spec.origin):
        network.problems(topology)
    references(network)

    table = as_table(spec.document)
    files: dict[str, dict[str, bytes]] = {COORDINATOR: {}}
    if sample_time is not None:
        table["sample_time"] = sample_time
    for keys in (table.get("defaults", {}), *table["nodes"].values()):
        keys.pop("data", None)
        keys.pop("repeat", None)
    if alignment:
        for node, record in records.items():
            name, signals = f"{slug(role_of(node))}.npz", _signals(record, repeats.get(node), alignment)
            files[role_of(node)] = {name: _packed(signals)}
            table["nodes"][node] |= _source_keys(name, signals)
    if (reference := spec.document.closed_loop.reference) not in PATTERNS:
        name = table["closed_loop"]["reference"] = _plain(f"reference{Path(reference).suffix}")
        files[COORDINATOR][name] = (spec.folder / reference).read_bytes()
    copies: dict[str, str] = {}
    for keys in arrivals_tables(table):
        if keys["arrivals"] in topology.files.values():
            name = copies.setdefault(keys["arrivals"], f"arrivals-{len(copies) + 1}.csv")
            files[COORDINATOR][name] = (spec.folder / keys["arrivals"]).read_bytes()
            keys["arrivals"] = name
    if matrices := spec.matrices:
        table["model"], files[COORDINATOR]["model.npz"] = {"file": "model.npz"}, matrices.packed()
    scenario_file = f"{_plain(scenario.name)}.toml"
    notes = "".join(f"# warning: {' '.join(warning.split())}\n" for warning in warnings)
    files[COORDINATOR][scenario_file] = (notes + as_toml(table)).encode()
    return Inputs(scenario_file, files, warnings)


def _signals(record: Record, repeat: Record | None, alignment: Alignment) -> Signals:
    """The very samples that the node would tune from in a local run."""
    record = record.on(alignment.span)
    repeated_y = repeat.on(alignment.repeat).y if repeat and alignment.repeat else None
    signals = {"u": record.u, "y": record.y, "r": record.r, "repeat": repeated_y}
    signals |= {f"d{k}": values for k, values in enumerate(record.disturbances, 1)}
    return {key: values for key, values in signals.items() if values is not None}


def _source_keys(file: str, signals: Signals) -> dict[str, Any]:
    data: dict[str, Any] = {"file": file} | {key: key for key in ("u", "y", "r") if key in signals}
    if disturbances := [key for key in signals if key.startswith("d")]:
        data["disturbances"] = disturbances
    return {"data": data} | ({"repeat": {"y": "repeat"}} if "repeat" in signals else {})


def _packed(signals: Signals) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **signals)  # type: ignore[arg-type]
    return buffer.getvalue()


def _plain(name: str) -> str:
    """A file name that is safe in a mount, and as the name of a swarm secret."""
    return re.sub(r"[^A-Za-z0-9.]+", "-", name)[:40].strip("-.") or "scenario"
