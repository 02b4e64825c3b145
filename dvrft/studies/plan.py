"""What a comparison is asked for, and how its loops must therefore be scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dvrft.scenario import Scenario, spec_of
from dvrft.studies.arguments import default_ranking, ranking, whole_number
from dvrft.studies.sweeps import Sweep, swept
from dvrft.studies.yardstick import require_small
from dvrft_core.analysis.measure import By, Measure
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import Topology


@dataclass(frozen=True)
class Plan:
    """The arguments of `dvrft.compare`. `variants` is as `swept` gives it, for the key `sweep`."""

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
        variants = swept(spec, listed, sweep)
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
