"""The files that a plant is made of, found by reading its source and never by running it."""

import ast
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from dvrft_core.errors import InputError
from dvrft_core.loop.rig import RigSource


@dataclass(frozen=True)
class PlantFiles:
    """`contents` is by path from the plant's folder. `libraries` are the imports that lie elsewhere.

    `faults` has the place and the cause for each module that Python cannot read, whose imports are unknown.
    """

    contents: dict[str, bytes]
    libraries: list[str]
    faults: list[str]


def plant_files(source: RigSource) -> PlantFiles:
    """Its file, the modules and packages beside it that it imports, and the files there that they name."""
    first = Path(source.file)
    folder, waiting = first.parent, [first]
    contents: dict[str, bytes] = {}
    libraries: set[str] = set()
    faults = []
    while waiting:
        if (name := (path := waiting.pop()).relative_to(folder).as_posix()) in contents:
            continue
        try:
            contents[name] = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
        if path.suffix != ".py":
            continue
        try:
            syntax = ast.parse(contents[name], path)  # From bytes, it follows a BOM or a coding line.
        except (SyntaxError, ValueError) as error:
            line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
            faults.append(f"{path}{line}: {error.args[0]}")
            continue
        for node in ast.walk(syntax):
            for module in _imported(node):
                if own := _module_files(folder, module):
                    waiting += own
                elif module not in sys.stdlib_module_names:
                    libraries.add(module)
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                waiting += _named_files(node.value, folder, path.parent)
    return PlantFiles(dict(sorted(contents.items())), sorted(libraries), faults)


def _imported(node: ast.AST) -> list[str]:
    """Top-level names. A relative import stays within a package, which is taken whole."""
    if isinstance(node, ast.Import):
        return [alias.name.partition(".")[0] for alias in node.names]
    if isinstance(node, ast.ImportFrom) and node.module and not node.level:
        return [node.module.partition(".")[0]]
    return []


def _module_files(folder: Path, module: str) -> list[Path]:
    file = folder / f"{module}.py"
    return [file] if file.is_file() else sorted((folder / module).rglob("*.py"))


def _named_files(text: str, *folders: Path) -> list[Path]:
    if Path(text).anchor or ".." in Path(text).parts:
        return []
    # Unlike Path's, this test does not raise on an overlong name.
    return [folder / text for folder in folders if os.path.isfile(folder / text)]  # noqa: PTH113
