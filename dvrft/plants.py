"""What `--plant` and `plant=` name, checked before any process starts. None of the user's code runs here."""

import base64
import io
import os
import pickletools
import re
import sys
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from dvrft.plant_files import plant_files
from dvrft_core.errors import InputError
from dvrft_core.loop.rig import Rig, RigSource

Plant = str | os.PathLike[str] | Rig | Callable[[], Rig]

# The id that cloudpickle draws for each class, and the file that a notebook's kernel gives each cell.
_NEW_IN_EACH_SESSION = re.compile(r"[0-9a-f]{32}|.*ipykernel_\d+.*")


def rig_source(plant: Plant | None, runs_here: bool = True) -> RigSource | None:
    if plant is None:
        return None
    if not isinstance(plant, str | os.PathLike):
        return _of_object(plant)
    text = os.fspath(plant)
    file, _, name = text.rpartition(":")
    if text.lower().endswith(".fmu"):
        file, name = text, ""
    elif not (file.endswith(".py") and name.isidentifier()):
        raise InputError(
            f"{text!r} does not name a plant; write FILE.py:NAME, with the name of its class, or MODEL.fmu"
        )
    if not os.path.isfile(file):  # noqa: PTH113 - unlike Path's, it does not raise on an overlong name
        raise InputError(f"{file}: there is no such file; check the path of the plant")
    if not name and runs_here and not find_spec("fmpy"):
        raise InputError(f"{file}: an FMU needs FMPy; install it with pip install 'dvrft[fmi]'")
    return RigSource(str(Path(file).resolve()), name)


def fingerprint(source: RigSource, with_data: bool = True) -> bytes:
    """It changes with the plant's code and values, and not from one Python session to the next."""
    if source.file:
        files = [
            (name, found)
            for name, found in file_digests(source).items()
            if with_data or name.lower().endswith((".py", ".fmu"))
        ]
        return sha256(repr((source.name, files)).encode()).digest()
    steps = [
        (code.name, argument)
        for code, argument, _ in pickletools.genops(base64.b64decode(source.pickled))
        if not (isinstance(argument, str) and _NEW_IN_EACH_SESSION.fullmatch(argument))
        and code.name != "FRAME"
    ]
    return sha256(repr(steps).encode()).digest()


def file_digests(source: RigSource) -> dict[str, str]:
    contents = plant_files(source).contents if source.file else {}
    return {name: sha256(content).hexdigest() for name, content in contents.items()}


def _of_object(plant: object) -> RigSource:
    if not (callable(plant) or hasattr(plant, "read")):
        raise InputError(
            f"a {type(plant).__name__} is not a plant; give an object with reset, read and write, its class, "
            '"FILE.py:NAME" or "MODEL.fmu"'
        )
    try:
        pickled = _with_its_module(plant) or _pickled(plant)
    except Exception as error:  # A __reduce__ may raise anything.
        raise InputError(
            f"the plant cannot be copied to its process ({error}); give a class or a function that opens "
            "its files, ports and locks when it is called"
        ) from None
    search_path = tuple(str(Path(entry).resolve()) for entry in sys.path)
    return RigSource(pickled=base64.b64encode(pickled).decode(), search_path=search_path)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """It keeps each function's file name, which a failure's message needs and cloudpickle drops."""

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, CodeType):
            return super().reducer_override(value)
        make, arguments = self.dispatch_table[CodeType](value)
        # Of a code object's arguments, the first string is the file's name.
        place = [type(argument) for argument in arguments].index(str)
        return make, (*arguments[:place], value.co_filename, *arguments[place + 1 :])


def _pickled(plant: object) -> bytes:
    _Pickler(buffer := io.BytesIO()).dump(plant)
    return buffer.getvalue()


def _with_its_module(plant: object) -> bytes | None:
    """With the code of the user's module, which another process or machine may be unable to import."""
    module = sys.modules.get(getattr(plant, "__module__", ""))
    if (
        module
        and _is_the_users(module)
        and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ):
        cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):  # Its globals may hold what only an import can make.
                return _pickled(plant)
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    return None


def _is_the_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None) or ""
    return file.endswith(".py") and not file.startswith(tuple(map(sysconfig.get_path, ("stdlib", "purelib"))))
