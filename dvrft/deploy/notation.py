"""YAML that every Compose reads in the same way."""

from collections.abc import Mapping
from typing import Any

import yaml


class Verbatim(str):
    """Text to be taken as it stands: never as a number, a truth value or a variable."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _quoted(dumper: _Dumper, text: Verbatim) -> yaml.ScalarNode:
    # PyYAML would leave 1e3 and 0o17 bare, which the Go parser of Compose v2 takes for numbers.
    return dumper.represent_scalar("tag:yaml.org,2002:str", text.replace("$", "$$"), style='"')


_Dumper.add_representer(Verbatim, _quoted)


def as_yaml(heading: str, document: Mapping[str, Any]) -> bytes:
    comment = "".join(f"# {line}\n" for line in heading.splitlines())
    body = yaml.dump(dict(document), Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=100)
    return (comment + body).encode()
