"""The libraries that only some formats need."""

import importlib
from typing import Any

from dvrft_core.errors import InputError


def require(module: str, extra: str, finding: str, otherwise: str) -> Any:
    """The module, or else a message that starts with `finding` and names the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(finding, f"{install_advice(extra, otherwise)}.") from None


def install_advice(extra: str, otherwise: str) -> str:
    return f"install the reader with pip install 'dvrft[{extra}]', or {otherwise}"
