"""From TOML text and overrides to a validated document, and back."""

import codecs
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_NODES, MAX_SCENARIO_BYTES
from dvrft_core.scenario.complaints import dotted, explain
from dvrft_core.scenario.document import FORMAT, Document, KeyTable


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_SCENARIO_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if len(content) > MAX_SCENARIO_BYTES:
        raise InputError(
            f"is larger than {MAX_SCENARIO_BYTES // 10**6} MB; keep records in files of their own"
        )
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r\n?", "\n", content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}; correct it there (text needs straight quotes, and a Windows path "
            "single ones)"
        ) from None


def validate(table: Mapping[str, Any]) -> Document:
    version, nodes = table.get("format", FORMAT), table.get("nodes")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format {version} is newer than this dvrft reads; upgrade dvrft")
    if isinstance(nodes, Mapping) and len(nodes) > MAX_NODES:
        raise InputError(f"nodes: {len(nodes):,} are more than the limit of {MAX_NODES:,}; split the network")
    try:
        return Document.model_validate(table)
    except ValidationError as error:
        # A misspelt key often makes another one missing, and the misspelling is the cause.
        first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise InputError(explain(first)) from None


def as_table(value: Any) -> Any:
    """What the user wrote of a document, as plain tables. Arrays stay arrays."""
    if isinstance(value, KeyTable):
        given = value.given()
        value = {key: given[key] for key in type(value).model_fields if given.get(key) is not None}
    return {key: as_table(entry) for key, entry in value.items()} if isinstance(value, dict) else value


def plain(value: Any) -> Any:
    """With lists in place of arrays."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def as_toml(table: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps(plain(table))


def overridden(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the table with each dotted key set."""

    def put(inner: object, path: Sequence[str], value: Any, key: str) -> dict[str, Any]:
        if not isinstance(inner, Mapping):
            raise InputError(f"{key} reaches inside a value that is not a table; set that value as a whole")
        return {**inner, path[0]: put(inner.get(path[0], {}), path[1:], value, key) if path[1:] else value}

    result = dict(table)
    for key, value in changes.items():
        result = put(result, split_key(key), value, key)
    return result


def flattened(table: Mapping[str, Any], *path: str) -> dict[str, Any]:
    """The values of nested tables, by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= flattened(value, *path, key) if isinstance(value, Mapping) else {dotted(*path, key): value}
    return flat


def split_key(key: str) -> list[str]:
    """The parts of a dotted key; a part that holds a dot goes in quotes."""
    parts = re.findall(r""""([^"]*)"|'([^']*)'|([^."']+)""", key.strip())
    if not 0 < len(parts) < 10:
        raise InputError(f"{key!r} is not a key; write one such as experiment.noise_std")
    return ["".join(part) for part in parts]
