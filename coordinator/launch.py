"""Getting the processes of a run together: forked on this machine, or joining from other hosts."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from coordinator.dispatch import ProcessLostError
from coordinator.forkserver import next_fork_server
from coordinator.progress import announce
from coordinator.resources import require_descriptors, require_memory
from dvrft_core.errors import InputError, RunError
from dvrft_core.loop.rig import RigSource
from dvrft_core.scenario.spec import ScenarioSpec
from protocol.endpoint import DEFAULT_TIMEOUT, PeerLostError
from protocol.hub import HubEndpoint
from protocol.keys import Keys, generate_keys
from protocol.member import ABANDONED, LaunchSpec
from protocol.messages import COORDINATOR, PLANT, role_of
from protocol.sockets import has_ipc

_LONGEST_SOCKET_PATH = 100
"""A Unix socket's address holds 104 bytes on macOS, and 108 on Linux."""


@dataclass(frozen=True)
class Remote:
    """Where the coordinator waits for processes that someone else starts, and for how long."""

    listen: str
    key_file: Path
    wait: float
    timeout: float


def start_processes(
    spec: ScenarioSpec, with_plant: bool, remote: Remote | None, rig: RigSource | None
) -> AbstractContextManager[HubEndpoint]:
    nodes, document = list(spec.nodes), spec.document
    if remote:
        announce(f"waiting for {len(nodes)} nodes{' and the plant' if with_plant else ''}")
        return remote_processes(nodes, with_plant, remote)
    if with_plant or rig:
        require_matching_plant(spec, rig)
    samples = 0 if spec.has_records else document.experiment.samples
    require_memory(len(nodes), samples, document.tuning.method == "ls")
    require_descriptors(len(nodes), max(map(len, spec.graph.values())))
    announce(f"starting {len(nodes) + with_plant} processes")
    return local_processes(nodes, with_plant, rig)


def require_matching_plant(spec: ScenarioSpec, rig: RigSource | None) -> None:
    if spec.document.external_plant and not rig:
        raise InputError(
            f"{spec.origin}: external_plant: no plant is given; add --plant FILE.py:NAME or --plant "
            "MODEL.fmu (plant= in Python), or use dvrft coordinator and dvrft.serve_plant"
        )
    if rig and not spec.document.external_plant:
        cure = "set external_plant = true" + (f" and remove {spec.model_key}" if spec.has_model else "")
        raise InputError(f"{spec.origin}: is not written for a plant of your own; {cure}")


@contextmanager
def local_processes(nodes: Sequence[str], with_plant: bool, rig: RigSource | None) -> Iterator[HubEndpoint]:
    """Sockets are files in a private folder or, where they cannot be, loopback ports with keys."""
    roles = [*map(role_of, nodes), *([PLANT] if with_plant else [])]
    # With hundreds of processes to a core, a live one can wait many seconds for its turn.
    timeout = max(DEFAULT_TIMEOUT, len(roles) / 10 / (os.cpu_count() or 1))
    wait = 60 + 10 * timeout
    with ExitStack() as stack:
        try:
            # The fork server comes first, so that at no moment is there a folder with no one to remove it.
            server = next_fork_server()
            folder = server.folder
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            stack.callback(server.close)
            folder.mkdir(mode=0o700)
            uses_files = (
                os.name == "posix" and has_ipc() and len(bytes(folder / "0000")) <= _LONGEST_SOCKET_PATH
            )
            keys = {} if uses_files else generate_keys(nodes)
            for index, role in enumerate(roles if keys else ()):
                keys[role].write(folder / f"{index}.key")
            if rig:  # In a file, so that the fork server and the nodes never hold it.
                (folder / "rig.json").write_text(json.dumps(asdict(rig)))
        except OSError as error:
            raise RunError(
                f"cannot start the processes ({error.strerror}); free memory and disk space, or set TMPDIR"
            ) from None

        def address(name: object) -> str:
            return f"ipc://{folder}/{name}" if uses_files else "tcp://127.0.0.1:*"

        def watch() -> None:
            for role, status in server.exits:
                if role not in hub.dropped:
                    raise _loss(role, status)
            if server.seconds_frozen() > timeout:
                raise PeerLostError("the fork server")

        hub = HubEndpoint(keys.get(COORDINATOR), timeout, watch)
        stack.callback(hub.close)
        meeting_point = hub.listen(address("hub"))
        launches = [
            LaunchSpec(
                role,
                meeting_point,
                address(index),
                str(folder / f"{index}.key") if keys else None,
                timeout,
                wait,
                rig_file=str(folder / "rig.json") if rig and role == PLANT else None,
            )
            for index, role in enumerate(roles)
        ]
        server.start([asdict(launch) for launch in launches])
        try:
            hub.gather(roles, wait, lag=timeout)
        except PeerLostError as error:
            raise ProcessLostError(f"during the start, {error}") from None
        yield hub


@contextmanager
def remote_processes(nodes: Sequence[str], with_plant: bool, remote: Remote) -> Iterator[HubEndpoint]:
    roles = [*map(role_of, nodes), *([PLANT] if with_plant else [])]
    keys = Keys.read(remote.key_file, COORDINATOR)
    for role in roles:
        if role not in keys.known:
            raise InputError(f"{remote.key_file}: has no key for {role}; run dvrft keys on this scenario")
    hub = HubEndpoint(keys, remote.timeout, watch=lambda: None)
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
