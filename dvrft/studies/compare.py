"""The paper's Monte Carlo study: every topology, tuned on the same records."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from dvrft.results.fields import TopologyRuns, Traffic
from dvrft.results.model import Comparison
from dvrft.results.store import Keep, keeper
from dvrft.scenario import PathLike, Scenario, as_scenario
from dvrft.studies.journal import Journal
from dvrft.studies.judge import Judge
from dvrft.studies.lab import Lab, open_lab
from dvrft.studies.preparation import design_warnings, topology_of
from dvrft.studies.progress import announce
from dvrft_core.errors import InputError
from dvrft_core.scenario.complaints import dotted
from dvrft_core.scenario.document import LinkKeys
from dvrft_core.scenario.reading import as_table, plain, split_key
from dvrft_core.scenario.topology import Topology
from protocol import messages

Sweep = tuple[str, Sequence[Any]]


def compare(
    scenario: Scenario | PathLike,
    *,
    runs: int = 20,
    topologies: Sequence[str] | None = None,
    sweep: Sweep | None = None,
    out: PathLike | None = None,
    report: bool = True,
) -> Comparison:
    """Tune and score several topologies on the same records, many times over.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    runs : int
        How many experiments to simulate. With measured records there is only one.
    topologies : sequence of str, optional
        By default, all that the scenario has.
    sweep : (key, values), optional
        A dotted key to vary, as in ``("experiment.noise_std", [0.1, 0.5])``. A link key on its own, such
        as "loss", is set on every topology.
    out : path, optional
        A folder to save the result in. An interrupted study resumes from there.
    report : bool
        Whether to draw the report there too.
    """
    return compare_topologies(as_scenario(scenario), runs, topologies, sweep, out, keeper(out, report))


def compare_topologies(
    scenario: Scenario,
    runs: int,
    names: Sequence[str] | None,
    sweep: Sweep | None,
    out: PathLike | None,
    keep: Keep,
) -> Comparison:
    if runs < 1:
        raise InputError(f"{runs} runs are too few; ask for at least 1")
    were_named = bool(names)
    names = list(dict.fromkeys([names] if isinstance(names, str) else names or scenario.topologies))
    for name in names:
        topology_of(scenario, name)
    variants = _variants(scenario, names, sweep)
    warnings = []
    if scenario._outline.has_records:
        runs = 1
        warnings.append(
            "there is one measured record, so there is no Monte Carlo study: each figure is one run"
        )
    timed = any(_escapes_the_norms(variant, name) for _, variant in variants.values() for name in names)
    timed |= sweep is not None and sweep[0].startswith("closed_loop.")
    journal = Journal(
        None if out is None else Path(out), (variant for _, variant in variants.values()), names
    )
    if journal.entries:
        announce(f"resuming after {len(journal.entries)} finished runs")

    columns = {}
    with open_lab(next(iter(variants.values()))[1], closes_loop=True) as lab:
        for done, (label, (value, variant)) in enumerate(variants.items()):
            if variant is not lab.scenario:
                lab.use(variant)
            judge, topologies = Judge(lab), [topology_of(variant, name) for name in names]
            if not were_named:
                needed = set(lab.network.coupled_links)
                warnings += [
                    f"{t.name} is left out: it cuts a link that the reference model needs"
                    for t in topologies
                    if needed - set(t.links)
                ]
                topologies = [t for t in topologies if needed <= set(t.links)]
            for run in range(runs):
                announce("comparing", done * runs + run, len(variants) * runs)
                if (key := f"{label}/{run}") not in journal.entries:
                    lab.take_record(run)
                    journal.add(
                        key, {t.name: _one_run(lab, judge, t, timed, counts=run == 0) for t in topologies}
                    )
            warnings += lab.warnings + judge.warnings
            for topology in topologies:
                entries = [journal.entries[f"{label}/{run}"][topology.name] for run in range(runs)]
                columns[topology.name + label] = _gathered(topology, value, entries, timed)
                found = design_warnings(lab.network, topology) + [
                    w for entry in entries for w in entry["warnings"]
                ]
                warnings += [f"{topology.name}{label}: {warning}" for warning in _distinct(found)]

    result = Comparison(
        name=scenario.name,
        scenario=scenario,
        sample_time=lab.network.sample_time,
        source=judge.source,
        runs=runs,
        exact=all(entry["exact"] for run in journal.entries.values() for entry in run.values()),
        by_response=timed,
        sweep=sweep[0] if sweep else None,
        topologies={
            key: columns[key] for name in names for label in variants if (key := name + label) in columns
        },
        warnings=list(dict.fromkeys(warnings)),
    )
    keep(result)
    journal.discard()
    return result


def _variants(
    scenario: Scenario, names: Sequence[str], sweep: Sweep | None
) -> dict[str, tuple[Any, Scenario]]:
    """The value and the scenario for each step of the sweep, by the label that it adds to a name."""
    if sweep is None:
        return {"": (None, scenario)}
    key, values = sweep
    keys = list(_link_keys(scenario, names, key)) if key in LinkKeys.model_fields else [key]
    variants = {}
    for value in values:
        variant = scenario.changed(dict.fromkeys(keys, value))
        if type(value) not in (str, int, float, bool):  # As the scenario holds it, which JSON can too.
            value = plain(reduce(getitem, split_key(keys[0]), as_table(variant._outline.document)))
        variants[f", {key}={value}"] = (value, variant)
    if not variants or any(variant.nodes != scenario.nodes for _, variant in variants.values()):
        raise InputError(f"the sweep of {key} needs at least one value, and must leave the nodes as they are")
    return variants


def _link_keys(scenario: Scenario, names: Sequence[str], key: str) -> Iterator[str]:
    """Every place where these topologies set the key, or could for all their links."""
    for name in names:
        yield dotted("topologies", name, key)
        table = scenario._outline.document.topologies.get(name)
        for link in table.per_link if table else ():
            yield dotted("topologies", name, "per_link", link, key)


def _escapes_the_norms(scenario: Scenario, name: str) -> bool:
    outline, trial = scenario._outline, scenario._outline.document.closed_loop
    return not topology_of(scenario, name).is_linear or bool(
        outline.has_limits or trial.disturbance or trial.noise_std
    )


def _one_run(lab: Lab, judge: Judge, topology: Topology, timed: bool, counts: bool) -> dict[str, Any]:
    tuning = lab.tune(topology)
    norms = judge.norms(tuning.controllers().values(), topology.links, with_hinf=topology.is_linear)
    scores = {"stable": norms.stable, "h2": norms.h2, "hinf": norms.hinf}
    entry = {
        **(scores if topology.is_linear else dict.fromkeys(scores)),
        "stable_on_ideal_links": norms.stable,
        "exact": norms.exact,
        "mismatch": None,
        "warnings": tuning.warnings,
    }
    if not (timed or counts):
        return entry
    operation = lab.operate(tuning, judge.plant, judge.reference, may_lose_nodes=False)
    is_proven = norms.stable and topology.is_linear and not lab.network.outline.has_limits
    mismatch, diverged = judge.trial(operation.y, could_diverge=not is_proven)
    if norms.stable:  # A short run would flatter a loop that is slowly unstable.
        entry["mismatch"] = mismatch
    if diverged and norms.stable is not None:
        entry["stable"] = False
    return {**entry, "tuning": _total(tuning.traffic), "operation": _total(operation.traffic)}


def _total(traffic: Mapping[Any, messages.Traffic]) -> dict[str, int]:
    return {
        key: sum(getattr(link, key) for link in traffic.values()) for key in ("messages", "bytes", "lost")
    }


def _gathered(topology: Topology, value: Any, entries: list[dict[str, Any]], timed: bool) -> TopologyRuns:
    return TopologyRuns(
        topology=topology.name,
        value=value,
        links=list(topology.links),
        linear=topology.is_linear,
        h2=[entry["h2"] for entry in entries],
        hinf=[entry["hinf"] for entry in entries],
        stable=[entry["stable"] for entry in entries],
        stable_on_ideal_links=[entry["stable_on_ideal_links"] for entry in entries],
        mismatch=[entry["mismatch"] for entry in entries if timed],
        tuning=Traffic(**entries[0]["tuning"]),
        operation=Traffic(**entries[0]["operation"]),
    )


def _distinct(warnings: Iterable[str]) -> list[str]:
    """The first of each kind from each node; later runs repeat it with other figures."""
    first: dict[tuple[str, ...], str] = {}
    for warning in warnings:
        first.setdefault(tuple(warning.split(": ")[:2]), warning)
    return list(first.values())
