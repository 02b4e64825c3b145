"""A scenario split by who may see what: each record for its node, and the rest for the coordinator."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dvrft.scenario import Scenario
from dvrft.studies.preparation import common_spans, resolve
from dvrft_core.arrays import Array
from dvrft_core.errors import at
from dvrft_core.records import read_record
from dvrft_core.scenario.outline import Outline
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
    with at(scenario._origin):
        records, sample_time, warnings = _aligned_records(outline) if outline.has_records else ({}, None, [])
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
    for node, signals in records.items():
        name = f"{slug(role_of(node))}.npz"
        files[role_of(node)] = {name: _packed(signals)}
        table["nodes"][node] |= _source_keys(name, signals)
    if (reference := outline.document.closed_loop.reference) not in PATTERNS:
        name = table["closed_loop"]["reference"] = _plain(f"reference{Path(reference).suffix}")
        files[COORDINATOR][name] = (outline.folder / reference).read_bytes()
    scenario_file = f"{_plain(scenario.name)}.toml"
    files[COORDINATOR][scenario_file] = as_toml(table).encode()
    return Inputs(scenario_file, files, warnings)


def _aligned_records(outline: Outline) -> tuple[dict[str, Signals], float | None, list[str]]:
    """The samples that each node of a local run would tune from, their spacing, and the warnings."""
    data, repeats = {}, {}
    for node, sources in outline.sources.items():
        with at(role_of(node)):
            data[node] = read_record(sources.data)
            if sources.repeat:
                repeats[node] = read_record(sources.repeat)
    span, repeat_span, warnings = common_spans(
        outline, *({node: record.span for node, record in group.items()} for group in (data, repeats))
    )
    aligned = {}
    for node, record in data.items():
        record = record.on(span)
        repeat = repeats[node].on(repeat_span).y if repeat_span else None
        signals = {"u": record.u, "y": record.y, "r": record.r, "repeat": repeat}
        aligned[node] = {key: values for key, values in signals.items() if values is not None}
    read = (record for node in data for record in (data[node], repeats.get(node)) if record)
    return aligned, span.step, [*dict.fromkeys(w for record in read for w in record.warnings), *warnings]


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
