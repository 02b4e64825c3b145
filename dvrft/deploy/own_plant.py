"""What the user's own plant takes into its container: its files, and the libraries for the image."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import distribution, packages_distributions
from pathlib import Path

from dvrft.plant_files import plant_files
from dvrft_core.errors import InputError
from dvrft_core.loop.rig import RigSource
from dvrft_core.warning import warning

REQUIREMENTS = "plant-requirements.txt"
_COMMENT = re.compile(r"(^|\s+)#.*")
_INCLUDED = re.compile(r"(?:-r|--requirement[=\s])\s*(.+)")
_NAMES_A_PATH = re.compile(
    r"-[cef]|--(constraint|editable|find-links)|\.|[^\s;]*(/|\\\S|\.(whl|zip|tar\.gz)$)"
)


@dataclass(frozen=True)
class CarriedPlant:
    """`argument` is that of --plant, from the folder that holds the `files`."""

    argument: str
    files: dict[str, bytes]
    requirements: list[str]
    warnings: list[str]

    @property
    def requirements_file(self) -> bytes:
        return "".join(f"{line}\n" for line in self.requirements).encode()


def carried(source: RigSource) -> CarriedPlant:
    file, found = Path(source.file), plant_files(source)
    # A swarm's secret cannot be empty, as an __init__.py often is.
    files = {
        name: b"\n" if not text and name.endswith(".py") else text for name, text in found.contents.items()
    }
    if source.is_fmu:
        return CarriedPlant(file.name, files, ["fmpy"], [])
    argument, listed = f"{file.name}:{source.name}", file.with_name("requirements.txt")
    warnings = [warning("image lacks: imports", fault=fault).text for fault in found.faults]
    if listed.is_file():
        return CarriedPlant(argument, files, list(_requirements(listed, warnings)), warnings)
    providers = packages_distributions()
    by_import = {name: _from_an_index(providers.get(name, [])) for name in found.libraries if name != "dvrft"}
    warnings += [
        warning("image lacks: library", name=name, file=listed).text
        for name, packages in by_import.items()
        if not packages
    ]
    return CarriedPlant(argument, files, sorted({p for each in by_import.values() for p in each}), warnings)


def _requirements(file: Path, warnings: list[str], including: tuple[Path, ...] = ()) -> Iterator[str]:
    """Its lines, with those of the files that it includes. The image is built without any other file."""
    for number, line in enumerate(map(str.strip, _text(file.read_bytes()).splitlines()), start=1):
        place, line = f"{file}, line {number}", _COMMENT.sub("", line)
        if "://" not in line and (included := _INCLUDED.fullmatch(line)):
            other = file.parent / included[1].strip("\"'")
            if not other.is_file():
                raise InputError(f"{place}: there is no file {other}; correct its path, or remove the line")
            if other.resolve() not in (chain := (*including, file.resolve())):
                yield from _requirements(other, warnings, chain)
        elif _is_local(line):
            warnings.append(warning("image lacks: requirement", place=place, line=line).text)
        elif line:
            yield line


def _is_local(line: str) -> bool:
    """Constraints, a folder of wheels, or a package that is given by its path."""
    return "file:" in line or ("://" not in line and _NAMES_A_PATH.match(line) is not None)


def _text(content: bytes) -> str:
    """PowerShell writes the output of pip freeze as UTF-16."""
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def _from_an_index(packages: list[str]) -> list[str]:
    """An index might give a stranger's code under the name of a package that came from elsewhere."""
    return [name for name in packages if distribution(name).read_text("direct_url.json") is None]
