"""Putting files into an output folder whole or not at all, and never over an earlier result."""

import json
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock

from dvrft_core.errors import InputError, RunError

RESULT_FILE = "result.json"
_MANIFEST = ".files.json"


def require_writable(folder: Path) -> None:
    """Find out before the run, not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: is not a folder that can be written to; choose another with --out")


@contextmanager
def staged(folder: Path, is_new_result: bool = True) -> Iterator[Path]:
    """A scratch folder whose contents move into `folder` if the block ends well.

    For a new result, the last one's files and anything else in the way first move to earlier/N.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            stage = Path(scratch)
            yield stage
            with FileLock(folder / ".lock", timeout=60):
                _publish(stage, folder, is_new_result)
    except OSError as error:
        raise RunError(
            f"cannot write to {folder} ({error.strerror or error}); free some space, or choose another with "
            "--out"
        ) from None


def set_aside(folder: Path, text: str) -> Path:
    """Put a result whose run is still going where it will outlast a killed process. The caller removes it."""
    path = folder / f"gains-{secrets.token_hex(4)}.json"
    draft = path.with_name(f".{path.name}")
    with suppress(OSError):  # The final write will say what is wrong.
        folder.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(text, "utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return path


def _publish(stage: Path, folder: Path, is_new_result: bool) -> None:
    new = {path.name for path in stage.iterdir()}
    ours = _ours(folder)
    (stage / _MANIFEST).write_text(json.dumps(sorted(new if is_new_result else new | ours)))
    aside = (new | ours | {_MANIFEST}) if is_new_result else new - ours
    # result.json leaves first and arrives last, so that where it stands, the rest is whole.
    if in_the_way := sorted(
        (name for name in aside if os.path.lexists(folder / name)), key=RESULT_FILE.__ne__
    ):
        earlier = next(path for n in count(1) if not (path := folder / "earlier" / str(n)).exists())
        earlier.mkdir(parents=True)
        for name in in_the_way:
            (folder / name).rename(earlier / name)
    for name in sorted(new | {_MANIFEST}, key=RESULT_FILE.__eq__):
        if (folder / name).is_dir():
            for path in (stage / name).iterdir():
                path.replace(folder / name / path.name)
        else:
            (stage / name).replace(folder / name)


def _ours(folder: Path) -> set[str]:
    """The names that the last result wrote. The user's other files stay where they are."""
    try:
        listed = json.loads((folder / _MANIFEST).read_bytes())
        return {path.name for path in folder.iterdir() if path.name in listed}
    except (OSError, ValueError, TypeError):
        return set()
