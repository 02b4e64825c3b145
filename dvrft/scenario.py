"""A scenario as users hold it: loaded from a file, or built in code."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, cast

from numpy.typing import ArrayLike

from coordinator.progress import logger
from dvrft.frames import shared_time, signal_rows
from dvrft.systems import EXPERIMENT, MOST_NODES_LEFT_OPEN, system_tables
from dvrft_core.errors import InputError, at
from dvrft_core.scenario.arrivals import arrivals_tables
from dvrft_core.scenario.complaints import suggestion
from dvrft_core.scenario.document import FORMAT, Document
from dvrft_core.scenario.reading import as_table, as_toml, overridden, read_toml
from dvrft_core.scenario.references import PATTERNS
from dvrft_core.scenario.spec import ScenarioSpec

PathLike = str | os.PathLike[str]

_RECORD_SUFFIXES = (".csv", ".tsv", ".xlsx", ".mat", ".npz", ".npy")
_NAMING = 'write names as ["a", "b"], and neighbours as {"a": ["b"]}'


class Scenario:
    """A network, its reference model and controller class, and the experiment or the records to tune from.

    Parameters
    ----------
    **keys
        The keys of a scenario file, with dictionaries for its tables. A transfer function may also be a
        python-control or SciPy system, and a data column may be an array.

    Examples
    --------
    >>> Scenario(nodes={"a": {"G": "1/(q-0.5)", "T": "0.4/(q-0.6)"}}, experiment={"samples": 100})
    <Scenario 'scenario': 1 node, topologies full, decentralized>
    """

    def __init__(self, **keys: Any) -> None:
        self._spec = ScenarioSpec(keys, "scenario", Path.cwd())

    @classmethod
    def load(cls, source: PathLike) -> Scenario:
        """Read a scenario.

        Parameters
        ----------
        source : path or str
            A TOML file, or the name of a shipped scenario.

        Returns
        -------
        Scenario

        Examples
        --------
        >>> Scenario.load("paper-two").nodes
        ['a', 'b']
        """
        return scenario_of(read_spec(source), cls)

    @classmethod
    def from_arrays(
        cls,
        u: ArrayLike,
        y: ArrayLike,
        *,
        T: object,
        sample_time: float | timedelta | None = None,
        names: Sequence[str] | None = None,
        neighbours: Mapping[str, Sequence[str]] | None = None,
        tuning: Mapping[str, Any] | None = None,
        **node_keys: Any,
    ) -> Scenario:
        """A scenario for a record that is already in memory.

        Parameters
        ----------
        u, y : array_like
            Inputs and outputs, with a row for each sample and a column for each node. Columns pair by
            position, unless two data frames have the same column names. A pandas time index gives the
            samples' times. Values that are masked, NaN or NA are gaps.
        T : transfer function, or a list of them
            The reference model of every node, or of each in turn.
        sample_time : float or timedelta, optional
            In seconds. It must agree with a time index. With neither, 1 s is assumed, with a warning.
        names : sequence of str, optional
            The nodes' names. By default "1", "2" and so on.
        neighbours : mapping, optional
            Each node's neighbours in the plant. By default, all the others.
        tuning : mapping, optional
            The keys of the scenario's `tuning` table, such as ``{"method": "ls"}``.
        **node_keys
            Further keys for every node, such as ``controller="pid"`` or ``data={"gaps": "interpolate"}``.

        Returns
        -------
        Scenario

        Examples
        --------
        >>> u = np.random.default_rng(0).normal(size=100)
        >>> Scenario.from_arrays(u[1:], u[:-1], T="0.4/(q-0.6)").nodes
        ['1']
        """
        if (labels := list(getattr(u, "columns", ()))) and set(labels) == set(getattr(y, "columns", ())):
            y, names = cast(Any, y)[labels], labels if names is None else names
        inputs, outputs = signal_rows(u), signal_rows(y)
        try:
            names = [str(name) for name in (range(1, len(inputs) + 1) if names is None else names)]
        except TypeError:
            raise InputError(_NAMING) from None
        rows, columns = inputs.shape[1], len(inputs)
        if not (inputs.shape == outputs.shape and len(set(names)) == len(names) == columns <= rows):
            raise InputError(
                f"u has the shape {inputs.T.shape} and y {outputs.T.shape}; give both a row for each sample "
                "and a column for each node, and each node a name of its own"
            )
        nodes = {i: {"data": {"u": inputs[k], "y": outputs[k]}} for k, i in enumerate(names)}
        if neighbours is None:
            neighbours = {i: names[:k] for k, i in enumerate(names)}
        tables = _with_node_keys(nodes, T if isinstance(T, list | tuple) else [T] * len(names), neighbours)
        data = node_keys.get("data") or {}
        if isinstance(data, Mapping) and "time" not in data and (time := shared_time(u, y)) is not None:
            node_keys["data"] = {**data, "time": time}
        return cls(sample_time=sample_time, defaults=node_keys, nodes=tables, tuning=tuning or {})

    @classmethod
    def from_system(
        cls,
        system: object,
        sample_time: float | timedelta | None = None,
        *,
        T: object = "auto",
        E: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        neighbours: Mapping[str, Sequence[str]] | None = None,
        **keys: Any,
    ) -> Scenario:
        """A scenario for a model of the whole network, with a simulated experiment.

        Parameters
        ----------
        system : a python-control or SciPy system
            Node k takes input k and output k. A state-space system stays one, as the table `model`.
        sample_time : float or timedelta, optional
            In seconds. A continuous system needs it, and a discrete one must agree with it.
        T : transfer function, or a list of them
            The reference model of every node, or of each in turn. With "auto", the class and the link
            signal are left to dvrft too, for up to 30 nodes.
        E : array_like, optional
            How the disturbances enter the states, with a column for each. By default they add to the inputs.
        names : sequence of str, optional
            The nodes' names. By default the outputs' names, or else "1", "2" and so on.
        neighbours : mapping, optional
            Each node's neighbours. By default they are worked out from the model's structure, and the logger
            "dvrft" and the scenario's description say so.
        **keys
            Further keys for every node, such as ``controller="pid"``, and tables of the scenario, such as
            ``tuning={"method": "ls"}`` or ``experiment={"noise_std": 0.01}``.

        Returns
        -------
        Scenario

        Examples
        --------
        >>> from scipy import signal
        >>> rooms = signal.StateSpace([[-2, 1], [1, -2]], np.eye(2), np.eye(2), np.zeros((2, 2)))
        >>> Scenario.from_system(rooms, sample_time=0.1).nodes
        ['1', '2']
        """
        top, nodes, note = system_tables(system, sample_time, names, E, finds_neighbours=neighbours is None)
        is_listed = isinstance(T, list | tuple)
        table = {
            **top,
            "description": note,
            "experiment": EXPERIMENT,
            "defaults": {} if is_listed else {"T": T},
        }
        table["nodes"] = _with_node_keys(nodes, T if isinstance(T, list | tuple) else None, neighbours or {})
        if isinstance(T, str) and T == "auto":
            kind, signal = ("auto", "auto") if len(nodes) <= MOST_NODES_LEFT_OPEN else ("pi", "error")
            table["defaults"] |= {"controller": kind, "coupling": kind}
            table["tuning"] = {"link_signal": signal}
        for key, value in keys.items():
            if key not in Document.model_fields:
                table["defaults"][key] = value
            else:
                table[key] = (
                    {**own, **value}
                    if isinstance(own := table.get(key), dict) and isinstance(value, Mapping)
                    else value
                )
        scenario = cls(**table)
        if note:
            logger.warning("%s", note)
        return scenario

    @staticmethod
    def schema() -> dict[str, Any]:
        """The JSON Schema of a scenario file."""
        return Document.model_json_schema()

    @property
    def name(self) -> str:
        # A file's name can hold bytes that are not text, and no report could then be written.
        return Path(self._spec.origin).stem.encode(errors="replace").decode()

    @property
    def nodes(self) -> list[str]:
        return list(self._spec.nodes)

    @property
    def topologies(self) -> list[str]:
        return list(self._spec.topologies)

    def changed(self, changes: Mapping[str, Any]) -> Scenario:
        """A copy with some keys set.

        Parameters
        ----------
        changes : mapping
            Values by dotted key.

        Returns
        -------
        Scenario

        Examples
        --------
        >>> clean = Scenario.load("paper-two").changed({"experiment.noise_std": 0})
        """
        if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
            raise InputError('give the changes by dotted key, such as {"experiment.noise_std": 0}')
        return scenario_of(self._spec.changed(changes), type(self))

    def to_toml(self) -> str:
        """The scenario as a file that works from any folder, with every setting written out."""
        return resolved_toml(self._spec, str)

    def __repr__(self) -> str:
        count = f"{len(self.nodes)} node{'s' if self.nodes[1:] else ''}"
        return f"<Scenario {self.name!r}: {count}, topologies {', '.join(self.topologies)}>"


def _with_node_keys(
    nodes: Mapping[str, Mapping[str, Any]],
    T: Sequence[object] | None,
    neighbours: Mapping[str, Sequence[str]],
) -> dict[str, dict[str, Any]]:
    """The nodes' tables, with a T for each in turn and with these neighbours."""
    try:
        graph = {str(i): list(others) for i, others in neighbours.items()}
    except (TypeError, AttributeError):
        raise InputError(_NAMING) from None
    if T is not None and len(T) != len(nodes):
        raise InputError(f"T has {len(T)} entries for {len(nodes)} nodes; give one, or one for each")
    for name in graph.keys() - nodes.keys():
        raise InputError(f"neighbours: unknown node {name!r}; {suggestion(str(name), nodes)}")
    return {
        i: {"neighbours": [], **keys}
        | ({"T": T[k]} if T else {})
        | ({"neighbours": graph[i]} if i in graph else {})
        for k, (i, keys) in enumerate(nodes.items())
    }


def spec_of(scenario: Scenario) -> ScenarioSpec:
    """The value that a Scenario wraps. It is a function so that it stays out of the public API."""
    return scenario._spec  # noqa: SLF001


def scenario_of(spec: ScenarioSpec, kind: type[Scenario] = Scenario) -> Scenario:
    scenario = kind.__new__(kind)
    scenario._spec = spec  # noqa: SLF001
    return scenario


def resolved_toml(spec: ScenarioSpec, locate: Callable[[Path], str]) -> str:
    """With every setting written out, and each file named as `locate` names it."""
    document, folder = spec.document, spec.folder
    table = {"format": FORMAT, "seed": document.seed, **as_table(document)}
    for section in ("tuning", "closed_loop", *([] if spec.has_records else ["experiment"])):
        table[section] = {key: value for key, value in getattr(document, section) if value is not None}
    for keys in (table.get("defaults", {}), *table["nodes"].values()):
        for source in (keys.get("data", {}), keys.get("repeat", {})):
            if source.get("file"):
                source["file"] = locate(folder / source["file"])
    if document.model and document.model.file:
        table["model"]["file"] = locate(folder / document.model.file)
    if document.closed_loop.reference not in PATTERNS:
        table["closed_loop"]["reference"] = locate(folder / document.closed_loop.reference)
    for keys in arrivals_tables(table):
        keys["arrivals"] = locate(folder / keys["arrivals"])
    return as_toml({key: table[key] for key in Document.model_fields if key in table})


def read_spec(source: PathLike, changes: Mapping[str, Any] = {}) -> ScenarioSpec:
    """The changes come before validation, so that they can mend the file."""
    path, shipped = Path(source), shipped_scenarios()
    if not os.path.isfile(path):  # noqa: PTH113 - unlike Path's, it does not raise on an overlong name
        if str(source) not in shipped:
            cure = "check the path" if path.suffix else suggestion(str(source), shipped)
            raise InputError(f"{source}: is neither a file nor a shipped scenario; {cure}")
        path = shipped[str(source)]
    with at(source):
        if path.suffix.lower() in _RECORD_SUFFIXES:
            raise InputError("is a record or a model, not a scenario; draft one from it with dvrft init")
        table = overridden(read_toml(path), changes)
    return ScenarioSpec(table, str(source), path.resolve().parent)


def as_scenario(scenario: Scenario | PathLike) -> Scenario:
    if not isinstance(scenario, Scenario | str | os.PathLike):
        raise TypeError(
            f"a {type(scenario).__name__} is not a scenario; give a path, Scenario(**keys) or "
            "Scenario.from_arrays(u, y, T=…)"
        )
    return scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("scenarios").glob("*.toml"))}


def shipped_folder(name: str) -> Path:
    """A wheel carries it inside the package; a checkout keeps it beside the package."""
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name
