"""Telling the user what is wrong in a scenario: the place, and the cure."""

import difflib
import json
import re
import typing
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dvrft_core.scenario.document import Document

_TABLES: tuple[list[str], ...] = (
    ["tuning"],
    ["design"],
    ["experiment"],
    ["closed_loop"],
    ["defaults"],
    ["topologies", "NAME"],
    ["model"],
    [],
)
_OTHER_NAMES = {"Ts": "sample_time", "dt": "sample_time"}


def dotted(*parts: str | int) -> str:
    """A place in the document, as TOML spells it."""
    return ".".join(
        str(part) if re.fullmatch(r"[\w-]+", str(part), re.ASCII) else json.dumps(part, ensure_ascii=False)
        for part in parts
    )


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """The cure for a name that is not known."""
    by_lower_case = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(wrong.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[close[0]]!r}?"
    names = list(by_lower_case.values())
    if not names:
        return "there is none to choose from"
    return f"choose from {', '.join(names[:20])}{', …' if names[20:] else ''}"


def explain(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors, as a sentence."""
    path = [part for part in error["loc"] if part != "[key]"]
    place = dotted(*path)
    if error["type"] == "extra_forbidden":
        return f"{place}: unknown key; {_known_key(str(path[-1]), path[:-1])}"
    if path == ["nodes"]:
        return "the scenario has no nodes; add a table such as [nodes.a], or start with dvrft init"
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}"
    if error["type"] in ("missing", "too_long", "tuple_type"):
        return (
            f"{dotted(*path[:-1]) if error['type'] == 'missing' else place}: needs two numbers; write "
            "[first, second]"
        )
    wanted = re.sub(r"Input should be |valid |, (unable|got) .*", "", error["msg"]).replace(
        "integer", "whole number"
    )
    if error["type"] in ("model_type", "dict_type"):
        wanted = "a table, such as { key = value }"
    return f"{place}: {repr(error['input'])[:40]} will not do; it must be {wanted}"


def _known_key(wrong: str, table: Sequence[str | int]) -> str:
    """A key that is only in the wrong table comes before one that is spelt alike."""
    key = "dt" if (wrong, *table) == ("Ts", "model") else _OTHER_NAMES.get(wrong, wrong)
    homes = [repr(dotted(*other, key)) for other in _TABLES if key in _keys_at(other)]
    return f"did you mean {' or '.join(homes)}?" if homes else suggestion(wrong, _keys_at(table))


def _keys_at(path: Sequence[str | int]) -> list[str]:
    kind: Any = Document
    for part in path:
        kind = (
            typing.get_args(kind)[1]
            if typing.get_origin(kind) is dict
            else kind.model_fields[part].annotation
        )
        if type(None) in typing.get_args(kind):
            kind = typing.get_args(kind)[0]
    return list(kind.model_fields)
