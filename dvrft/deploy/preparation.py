"""The work of the `keys` service, which runs as root before any role starts."""

import os
from collections.abc import Sequence
from pathlib import Path

from dvrft.deploy.image import USER
from dvrft.deploy.plan import KEY_FILE, RESULTS
from protocol.keys import generate_keys, slug

KEY_VOLUMES = "/keys"
OWNED_BY_USER = "/owned-by-user"
"""A file of the project, mounted only to show who the user is on the host."""
RUN_FOLDER = "compose"


def hand_out_keys(nodes: Sequence[str]) -> None:
    """Put a fresh key in each role's volume."""
    for role, keys in generate_keys(nodes).items():
        path = Path(KEY_VOLUMES, slug(role), Path(KEY_FILE).name)
        path.unlink(missing_ok=True)
        keys.write(path)
        os.chown(path, USER, USER)


def share_results() -> None:
    """Give the run's folder to the coordinator, and whatever appears in it to the host user's group."""
    user, results = Path(OWNED_BY_USER).stat(), Path(RESULTS)
    if results.stat().st_uid == 0:  # Docker makes a missing folder as root.
        os.chown(results, user.st_uid, user.st_gid)
    folder = results / RUN_FOLDER
    folder.mkdir(exist_ok=True)
    os.chown(folder, USER, user.st_gid)
    folder.chmod(0o2775)
