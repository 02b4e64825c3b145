"""Putting files into an output folder whole or not at all, and never over an earlier result."""

import errno
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from dvrft_core.errors import InputError, RunError

RESULT_FILE = "result.json"
_MANIFEST = ".files.json"
_LOCK_TIMEOUT = 60.0


def require_writable(folder: Path) -> None:
    """Find out before the run, not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: is not a folder that can be written to; choose another with --out")


@contextmanager
def staged(folder: Path, is_new_result: bool = True) -> Iterator[Path]:
    """A scratch folder whose contents move into `folder` if the block ends well.

    For a new result, the last one's files and anything else in the way first move to earlier/N. If any
    move fails, all are undone, and the new result goes to newer/N.
    """
    # One of tempfile's folders would be private, and on Windows its files would stay so after the move.
    stage = folder / f".writing-{secrets.token_hex(4)}"
    try:
        stage.mkdir(parents=True)
        yield stage
        with _locked(folder, stage, is_new_result):
            _publish(stage, folder, is_new_result)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "free some space, or choose" if is_full else "choose"
        raise RunError(
            f"cannot write to {folder} ({error.strerror or error}); {cure} another with --out"
        ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)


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


def _locked(folder: Path, stage: Path, is_new_result: bool) -> AbstractContextManager[object]:
    try:
        return FileLock(folder / ".lock").acquire(_LOCK_TIMEOUT)
    except OSError as error:
        cause = f"another run has held it for {_LOCK_TIMEOUT:g} s; let that run end"
        if not isinstance(error, Timeout):
            cause = f"{error.strerror}; remove it"
        raise RunError(
            f"cannot lock {folder / '.lock'}: {cause}, or choose another folder with --out"
            f"{_rescued(stage, folder) if is_new_result else ''}"
        ) from None


def _publish(stage: Path, folder: Path, is_new_result: bool) -> None:
    new = {path.name for path in stage.iterdir()}
    ours = _ours(folder)
    (stage / _MANIFEST).write_text(json.dumps(sorted(new if is_new_result else new | ours)))
    aside = (new | ours | {_MANIFEST}) if is_new_result else new - ours
    try:
        with ExitStack() as undo:
            # result.json leaves first and arrives last, so that where it stands, the rest is whole.
            if in_the_way := [name for name in aside if os.path.lexists(folder / name)]:
                earlier = _unused(folder / "earlier")
                for path in (earlier.parent, earlier):
                    path.mkdir(exist_ok=True)
                    undo.callback(_quietly, path.rmdir)
                for name in sorted(in_the_way, key=RESULT_FILE.__ne__):
                    _move(folder / name, earlier / name, undo)
            for name in sorted(new | {_MANIFEST}, key=RESULT_FILE.__eq__):
                _replace(stage / name, folder / name, undo)
            undo.pop_all()
    except OSError as error:
        raise RunError(
            f"cannot move {error.filename} ({error.strerror}); close the program that has it open, or choose "
            f"another folder with --out{_rescued(stage, folder) if is_new_result else ''}"
        ) from None


def _replace(new: Path, old: Path, undo: ExitStack) -> None:
    """Folders are merged. A replaced file waits in the scratch folder, in case it has to go back."""
    if new.is_dir() and old.is_dir():
        for path in list(new.iterdir()):
            _replace(path, old / path.name, undo)
        return
    if os.path.lexists(old):
        _move(old, new.with_name(f".replaced-{new.name}"), undo)
    _move(new, old, undo)


def _move(source: Path, target: Path, undo: ExitStack) -> None:
    undo.callback(_quietly, target.rename, source)  # First, so that Ctrl-C finds no move unrecorded.
    source.rename(target)


def _quietly(action: Callable[..., object], *arguments: object) -> None:
    with suppress(OSError):
        action(*arguments)


def _rescued(stage: Path, folder: Path) -> str:
    """Keep a result that could not take its place, and say where it is."""
    try:
        (place := _unused(folder / "newer")).parent.mkdir(exist_ok=True)
        stage.rename(place)
    except OSError:
        return ""
    return f". The new result is in {place}"


def _unused(parent: Path) -> Path:
    return next(path for n in count(1) if not os.path.lexists(path := parent / str(n)))


def _ours(folder: Path) -> set[str]:
    """The names that the last result wrote. The user's other files stay where they are."""
    try:
        listed = json.loads((folder / _MANIFEST).read_bytes())
        return {path.name for path in folder.iterdir() if path.name in listed}
    except (OSError, ValueError, TypeError):
        return set()
