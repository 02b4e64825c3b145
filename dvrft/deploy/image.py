"""The files from which Docker builds the image, taken from the running dvrft however it was installed."""

from importlib.metadata import requires
from pathlib import Path

from dvrft import __version__
from dvrft_core.scenario.reading import as_toml

IMAGE = f"${{DVRFT_IMAGE:-dvrft:{__version__}}}"
BUILD = {"context": ".", "args": {"BASE_IMAGE": "${DVRFT_BASE_IMAGE:-python:3.11-slim}"}}
USER = 10001
"""The user and the group that the Dockerfile gives the roles."""

_HERE = Path(__file__).resolve().parent
_HOME = _HERE.parent.parent
_PACKAGES = ("dvrft", "coordinator", "agents", "protocol", "dvrft_core")


def build_context(folder: Path) -> dict[str, bytes]:
    """A checkout already has the sources; any other folder gets a copy."""
    recipe = {
        "Dockerfile": (_HERE / "Dockerfile").read_bytes(),
        ".dockerignore": (_HERE / "dockerignore").read_bytes(),
    }
    if folder.resolve() == _HOME and (_HOME / "pyproject.toml").is_file():
        return recipe
    sources = {
        path.relative_to(_HOME).as_posix(): path.read_bytes()
        for package in _PACKAGES
        for path in sorted((_HOME / package).rglob("*"))
        if path.is_file() and path.parent.name != "__pycache__"
    }
    return {**recipe, "pyproject.toml": _pyproject().encode(), **sources}


def _pyproject() -> str:
    return as_toml(
        {
            "build-system": {"requires": ["hatchling"], "build-backend": "hatchling.build"},
            "project": {
                "name": "dvrft",
                "version": __version__,
                "dependencies": [line for line in requires("dvrft") or () if "extra ==" not in line],
                "scripts": {"dvrft": "dvrft.cli:main"},
            },
            "tool": {"hatch": {"build": {"targets": {"wheel": {"packages": list(_PACKAGES)}}}}},
        }
    )
