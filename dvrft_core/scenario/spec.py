"""What a scenario says before the sample time is known: its nodes, graph, records and topologies."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from dvrft_core.errors import InputError, at
from dvrft_core.loop.rig import NodeVariables, RigSettings
from dvrft_core.records import Source
from dvrft_core.scenario.arrivals import with_arrivals
from dvrft_core.scenario.complaints import dotted, suggestion
from dvrft_core.scenario.document import Data, FmuVariables, NodeKeys
from dvrft_core.scenario.model import Matrices, read_model
from dvrft_core.scenario.reading import as_table, overridden, validate
from dvrft_core.scenario.topology import (
    ALL,
    Graph,
    Topology,
    links_within,
    resolve_topologies,
    resolve_topology,
    topology_keys,
)
from dvrft_core.vrft.terms import LINK_KINDS, OWN

_BY_NEIGHBOUR = ("W", "F", "cross", "Q", "P", "neighbours")
_PLANT_KEYS = ("G", "W", "F", "cross", "H")


@dataclass(frozen=True)
class NodeSources:
    data: Source
    repeat: Source | None


class ScenarioSpec:
    """A validated document, with its defaults filled in. Paths start at `folder`; messages name `origin`."""

    def __init__(self, table: Mapping[str, Any], origin: str, folder: Path) -> None:
        self.origin, self.folder = origin, folder
        self._read: dict[tuple[str, int], Topology] = {}
        with at(origin):
            self.document = document = validate(table)
            self.nodes = {
                name: _with_defaults(keys, document.defaults) for name, keys in document.nodes.items()
            }
            self.graph = self._graph()
            self.has_model = self._model_is_whole() or self._all_or_none("G")
            self.has_records = self._all_or_none("data")
            self.has_limits = any(keys.limits for keys in self.nodes.values())
            self._all_or_none("repeat")
            self._require_a_plant()
            self.sources = {name: self._sources(name) for name in self.nodes} if self.has_records else {}
            self.topologies = resolve_topologies(document.topologies, self.graph)

    @cached_property
    def open_keys(self) -> dict[str, list[str]]:
        """Each node's keys that are left at "auto"."""
        candidates = ("T", *(kind.basis_key for kind in (OWN, *LINK_KINDS)))
        return {
            i: [key for key in candidates if getattr(own, key) == "auto"] for i, own in self.nodes.items()
        }

    @cached_property
    def matrices(self) -> Matrices | None:
        """Of [model]. Its file is read only when asked for, since a stored result must open without it."""
        model = self.document.model
        return read_model(model, self.folder, len(self.nodes)) if model else None

    @property
    def model_key(self) -> str:
        """What a message calls the scenario's own model."""
        return "G" if self.document.model is None else "[model]"

    @property
    def needs_design(self) -> bool:
        return self.document.tuning.link_signal == "auto" or any(self.open_keys.values())

    @property
    def is_T_open(self) -> bool:
        """At any node."""
        return any("T" in keys for keys in self.open_keys.values())

    def changed(self, changes: Mapping[str, Any]) -> "ScenarioSpec":
        with at(self.origin):
            table = overridden(as_table(self.document), changes)
        return ScenarioSpec(table, self.origin, self.folder)

    def topology(self, name: str, hops: int = 1) -> Topology:
        """With its measured links read. With more `hops`, it also links the nodes that are so far apart."""
        if (key := (str(name), hops)) not in self._read:
            written = self.written_topology(name, hops)
            with at(f"{self.origin}: {dotted('topologies', written.name, 'arrivals')}"):
                self._read[key] = with_arrivals(written, self.folder, self.graph)
        return self._read[key]

    def written_topology(self, name: str, hops: int = 1) -> Topology:
        """It needs no file, so a stored result can always show it."""
        if (name := str(name)) in self.topologies and hops == 1:
            return self.topologies[name]
        if name not in (known := [*self.topologies, ALL]):
            raise InputError(f"{self.origin}: there is no topology {name!r}; {suggestion(name, known)}")
        keys = topology_keys(self.document.topologies, name)
        return resolve_topology(name, keys, self.graph, links_within(self.graph, hops))

    def rig_settings(self, sample_time: float) -> RigSettings | None:
        """What an external plant is told of the scenario."""
        if not self.document.external_plant:
            return None
        fmu, timeout = self.document.fmu, self.document.plant_timeout
        variables = {i: NodeVariables(**dict(own.fmu or FmuVariables())) for i, own in self.nodes.items()}
        # An array goes as FMI writes one, with spaces between its elements.
        parameters = {
            k: " ".join(map(str, x)) if isinstance(x, list) else x for k, x in fmu.parameters.items()
        }
        return RigSettings(sample_time, timeout, variables, parameters, fmu.settle, fmu.step)

    def place(self, node: str, key: str, *rest: str) -> str:
        """Where the user wrote this node's key."""
        is_default = (
            key in self.document.defaults.model_fields_set - self.document.nodes[node].model_fields_set
        )
        return dotted("defaults", key, *rest) if is_default else dotted("nodes", node, key, *rest)

    def _graph(self) -> Graph:
        neighbours: dict[str, set[str]] = {name: set() for name in self.nodes}
        for i, keys in self.nodes.items():
            for key in _BY_NEIGHBOUR:
                for j in getattr(keys, key):
                    if j == i:
                        raise InputError(
                            f"{self.place(i, key)}: a node is not its own neighbour; remove {j!r}"
                        )
                    if j not in neighbours:
                        cure = suggestion(j, (name for name in self.nodes if name != i))
                        raise InputError(f"{self.place(i, key)}: unknown neighbour {j!r}; {cure}")
                    neighbours[i].add(j)
                    neighbours[j].add(i)
        position = {name: index for index, name in enumerate(self.nodes)}
        return {name: sorted(found, key=position.__getitem__) for name, found in neighbours.items()}

    def _all_or_none(self, key: str) -> bool:
        lacking = [name for name, keys in self.nodes.items() if getattr(keys, key) is None]
        if 0 < len(lacking) < len(self.nodes):
            raise InputError(
                f"{dotted('nodes', lacking[0])}: has no {key}, though other nodes do; give it to all or to "
                "none"
            )
        return not lacking

    def _model_is_whole(self) -> bool:
        if (model := self.document.model) is None:
            return False
        for i, keys in self.nodes.items():
            for key in (key for key in _PLANT_KEYS if getattr(keys, key) not in (None, {})):
                raise InputError(
                    f"{self.place(i, key)}: [model] gives the whole plant; remove one of the two"
                )
        if self.document.sampling == "each":
            raise InputError("sampling: [model] has no functions to sample each on its own; remove this key")
        if model.file is None and (matrices := self.matrices) and self.document.sample_time:
            matrices.require_sample_time(self.document.sample_time)
        return True

    def _require_a_plant(self) -> None:
        first = next(iter(self.nodes))
        if self.document.external_plant and self.has_model:
            raise InputError(
                f"external_plant: the nodes have a model too; remove {self.model_key}, or this key"
            )
        if not (self.has_model or self.has_records or self.document.external_plant):
            raise InputError(
                f"{dotted('nodes', first)}: has neither a model nor a record; give G or data, or [model]"
            )
        for i in (i for i, keys in self.nodes.items() if keys.H is not None and not self.has_model):
            raise InputError(
                f"{self.place(i, 'H')}: is a part of a model; give the nodes G too, or remove it"
            )
        if self.nodes[first].repeat and not self.has_records:
            raise InputError(
                f"{self.place(first, 'repeat')}: needs data; to simulate one, set experiment.repeat"
            )

    def _sources(self, name: str) -> NodeSources:
        data, repeat = self.nodes[name].data, self.nodes[name].repeat
        assert data is not None
        if data.u is None:
            raise InputError(f"{self.place(name, 'data')}: has no u; name the column of this node's input")
        if repeat is not None:
            # The second file is read like the first, unless it says otherwise.
            like_data = {
                key: value for key, value in data.given().items() if key not in ("u", "r", "disturbances")
            }
            repeat = Data.model_construct(**{**like_data, **repeat.given()})
        return NodeSources(
            self._source(data, name, "data"), self._source(repeat, name, "repeat") if repeat else None
        )

    def _source(self, data: Data, name: str, key: str) -> Source:
        if data.y is None:
            raise InputError(f"{self.place(name, key)}: has no y; name the column of this node's output")
        if data.file is None and any(isinstance(column, str | int) for column in (data.u, data.y, data.r)):
            raise InputError(f'{self.place(name, key)}: names columns but no file; add file = "log.csv"')
        return Source(**{**data.given(), "file": data.file and str(self.folder / data.file)})


def _with_defaults(own: NodeKeys, defaults: NodeKeys) -> NodeKeys:
    merged = own.given()
    for key in ("data", "repeat", "fmu", "scale"):
        if merged.get(key) and (shared := getattr(defaults, key)):
            merged[key] = shared.model_copy(update=merged[key].given())
    return defaults.model_copy(update=merged)
