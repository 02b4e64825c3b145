"""What a comparison is asked for, and how its loops must therefore be scored."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import getitem
from typing import Any

from dvrft.scenario import Scenario, spec_of
from dvrft.studies.arguments import default_ranking, ranking, whole_number
from dvrft.studies.yardstick import require_small
from dvrft_core.analysis.measure import By, Measure
from dvrft_core.errors import InputError
from dvrft_core.scenario.complaints import dotted
from dvrft_core.scenario.document import LinkKeys
from dvrft_core.scenario.reading import as_table, plain, split_key
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import ALL, Topology

Sweep = tuple[str, Sequence[Any]]


@dataclass(frozen=True)
class Plan:
    """The arguments of `dvrft.compare`. `variants` is as `_swept` gives it, for the key `sweep`."""

    scenario: Scenario
    runs: int
    names: list[str]
    were_named: bool
    sweep: str | None
    variants: dict[str, tuple[Any, ScenarioSpec]]
    by: By | None
    best: bool

    @classmethod
    def checked(
        cls,
        scenario: Scenario,
        runs: object,
        names: Sequence[str] | None,
        sweep: Sweep | None,
        by: object,
        best: bool,
    ) -> "Plan":
        spec, count = spec_of(scenario), whole_number(runs, "runs", least=1)
        listed = list(dict.fromkeys([names] if isinstance(names, str) else names or scenario.topologies))
        variants = _swept(spec, listed, sweep)
        if best:
            require_small(spec)
        key = sweep[0] if sweep else None
        return cls(
            scenario,
            1 if spec.has_records else count,
            listed,
            bool(names),
            key,
            variants,
            ranking(by),
            bool(best),
        )

    @property
    def specs(self) -> list[ScenarioSpec]:
        return [spec for _, spec in self.variants.values()]

    @property
    def questions(self) -> list[str]:
        """All that a run's numbers depend on, beside the scenario."""
        return [*self.names, *([f"best by {self.measure}"] if self.best else [])]

    @cached_property
    def has_limited_links(self) -> bool:
        return not all(topology.is_linear for topology in self._topologies)

    @cached_property
    def needs_a_run(self) -> bool:
        """Whether something in the closed loop escapes the analysis."""
        links = (link for topology in self._topologies for link in topology.links.values())
        is_of_the_run = (self.sweep or "").startswith("closed_loop.")
        return (
            is_of_the_run or any(link.outage for link in links) or any(map(_escapes_the_analysis, self.specs))
        )

    @property
    def is_timed(self) -> bool:
        return self.needs_a_run or self.has_limited_links

    @property
    def measure(self) -> Measure:
        return Measure.on(self.by or default_ranking(self.specs), self.has_limited_links)

    @property
    def _topologies(self) -> list[Topology]:
        return [spec.topology(name) for spec in self.specs for name in self.names]


def _escapes_the_analysis(spec: ScenarioSpec) -> bool:
    trial = spec.document.closed_loop
    is_real = spec.document.external_plant or trial.clock == "wall"
    return is_real or bool(spec.has_limits or trial.has_load or trial.noise_std)


def _swept(
    spec: ScenarioSpec, names: Sequence[str], sweep: Sweep | None
) -> dict[str, tuple[Any, ScenarioSpec]]:
    """The value and the scenario for each step of the sweep, by the label that it adds to a name."""
    for name in names:
        spec.topology(name)
    if sweep is None:
        return {"": (None, spec)}
    key, values = sweep if isinstance(sweep, Sequence) and len(sweep) == 2 else (None, None)
    if not isinstance(key, str) or not isinstance(values, Iterable):
        raise InputError('a sweep is a key and its values; write it as ("loss", [0, 0.5])')
    keys = list(_link_keys(spec, names, key)) if key in LinkKeys.model_fields else [key]
    if ALL in names and ALL not in spec.topologies:  # A table of that name would link only neighbours.
        spec = spec.changed({dotted("topologies", ALL, "links"): [ALL]})
    variants = {}
    for value in values:
        variant = spec.changed(dict.fromkeys(keys, value))
        if type(value) not in (str, int, float, bool):  # As the scenario holds it, which JSON can too.
            value = plain(reduce(getitem, split_key(keys[0]), as_table(variant.document)))
        variants[f", {key}={value}"] = (value, variant)
    if not variants or any(list(variant.nodes) != list(spec.nodes) for _, variant in variants.values()):
        raise InputError(f"the sweep of {key} needs at least one value, and must leave the nodes as they are")
    return variants


def _link_keys(spec: ScenarioSpec, names: Sequence[str], key: str) -> Iterator[str]:
    """Every place where these topologies set the key, or could for all their links."""
    for name in names:
        yield dotted("topologies", name, key)
        table = spec.document.topologies.get(name)
        for link in table.per_link if table else ():
            yield dotted("topologies", name, "per_link", link, key)
