"""Getting the processes of a run together: forked on this machine, or joining from other hosts."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from coordinator.nursery import next_nursery
from dvrft_core.errors import InputError, RunError
from protocol.hub import HubPost
from protocol.keys import Keys, generate_keys
from protocol.member import ABANDONED, Ticket
from protocol.messages import COORDINATOR, PLANT, role_of
from protocol.post import DEFAULT_TIMEOUT, PeerLostError
from protocol.sockets import has_ipc

_LONGEST_SOCKET_PATH = 100


@dataclass(frozen=True)
class Remote:
    """Where the coordinator waits for processes that someone else starts, and for how long."""

    listen: str
    key_file: Path
    wait: float
    timeout: float


@contextmanager
def local_processes(nodes: Sequence[str], with_plant: bool) -> Iterator[HubPost]:
    """Sockets are files in a private folder or, where they cannot be, loopback ports with keys."""
    roles = [*map(role_of, nodes), *([PLANT] if with_plant else [])]
    # With hundreds of processes to a core, a live one can wait many seconds for its turn.
    timeout = max(DEFAULT_TIMEOUT, len(roles) / 10 / (os.cpu_count() or 1))
    wait = 60 + 10 * timeout
    with ExitStack() as stack:
        try:
            # The nursery comes first, so that at no moment is there a folder with no one to remove it.
            nursery = next_nursery()
            folder = nursery.folder
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            stack.callback(nursery.close)
            folder.mkdir(mode=0o700)
            uses_files = (
                os.name == "posix" and has_ipc() and len(bytes(folder / "0000")) <= _LONGEST_SOCKET_PATH
            )
            keys = {} if uses_files else generate_keys(nodes)
            for index, role in enumerate(roles if keys else ()):
                keys[role].write(folder / f"{index}.key")
        except OSError as error:
            raise RunError(
                f"cannot start the processes ({error.strerror}); free memory and disk space, or set TMPDIR"
            ) from None

        def address(name: object) -> str:
            return f"ipc://{folder}/{name}" if uses_files else "tcp://127.0.0.1:*"

        def watch() -> None:
            for role, status in nursery.exits:
                if role not in hub.dropped:
                    raise _loss(role, status)

        hub = HubPost(keys.get(COORDINATOR), timeout, watch)
        stack.callback(hub.close)
        meeting_point = hub.listen(address("hub"))
        tickets = [
            Ticket(
                role,
                meeting_point,
                address(index),
                str(folder / f"{index}.key") if keys else None,
                timeout,
                wait,
            )
            for index, role in enumerate(roles)
        ]
        nursery.start([asdict(ticket) for ticket in tickets])
        try:
            hub.gather(roles, wait, lag=timeout)
        except PeerLostError as error:
            raise RunError(f"during the start, {error}") from None
        yield hub


@contextmanager
def remote_processes(nodes: Sequence[str], with_plant: bool, remote: Remote) -> Iterator[HubPost]:
    roles = [*map(role_of, nodes), *([PLANT] if with_plant else [])]
    keys = Keys.read(remote.key_file, COORDINATOR)
    for role in roles:
        if role not in keys.known:
            raise InputError(f"{remote.key_file}: has no key for {role}; run dvrft keys on this scenario")
    hub = HubPost(keys, remote.timeout, watch=lambda: None)
    failure = "the coordinator was interrupted"
    try:
        hub.listen(remote.listen)
        hub.gather(roles, remote.wait)
        yield hub
        failure = ""
    except (InputError, RunError) as error:
        failure = str(error)
        raise
    finally:
        hub.stop_all(failure)
        hub.close()


def _loss(role: str, status: int) -> PeerLostError:
    if status == ABANDONED:
        return PeerLostError(COORDINATOR, "was frozen or suspended for so long that the others gave up")
    return PeerLostError(role, f"was killed by signal {-status}" if status < 0 else "ended unexpectedly")
