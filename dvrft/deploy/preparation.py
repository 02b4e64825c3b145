"""The program of the `keys` service, which runs as root before any role starts."""

import os
from collections.abc import Sequence
from pathlib import Path

import click

from dvrft.deploy.image import USER
from dvrft.deploy.plan import KEY_FILE, RUN_FOLDER
from protocol.keys import generate_keys, slug

KEY_VOLUMES = "/keys"
OWNED_BY_USER = "/owned-by-user"
"""A file of the project, mounted only to show who the user is on the host."""


@click.command()
@click.argument("nodes", nargs=-1)
def main(nodes: tuple[str, ...]) -> None:
    """Make the keys, and the folder for the result."""
    try:
        _hand_out_keys(nodes)
        _share_results()
    except OSError as error:
        raise SystemExit(
            f"error: cannot prepare {error.filename or 'the keys'} ({error.strerror}); "
            "keep the project on a local disk with free space"
        ) from None


def _hand_out_keys(nodes: Sequence[str]) -> None:
    """Put a fresh key in each role's volume."""
    for role, keys in generate_keys(nodes).items():
        path = Path(KEY_VOLUMES, slug(role), Path(KEY_FILE).name)
        path.unlink(missing_ok=True)
        keys.write(path)
        os.chown(path, USER, USER)


def _share_results() -> None:
    """Give the run's folder to the coordinator, and whatever appears in it to the host user's group."""
    user, folder = Path(OWNED_BY_USER).stat(), Path("/", RUN_FOLDER)
    if folder.parent.stat().st_uid == 0:  # Docker makes a missing folder as root.
        os.chown(folder.parent, user.st_uid, user.st_gid)
    folder.mkdir(exist_ok=True)
    os.chown(folder, USER, user.st_gid)
    folder.chmod(0o2775)


if __name__ == "__main__":
    main()
