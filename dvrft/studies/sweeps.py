"""A sweep: one scenario for each value of a key."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import getitem
from typing import Any

from dvrft_core.errors import InputError
from dvrft_core.scenario.complaints import dotted
from dvrft_core.scenario.document import LinkKeys
from dvrft_core.scenario.reading import as_table, plain, split_key
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.scenario.topology import ALL

Sweep = tuple[str, Sequence[Any]]


def swept(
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
