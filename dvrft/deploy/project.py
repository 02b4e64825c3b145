"""Putting a project together, and into a folder without harm to what is there."""

import os
from collections.abc import Mapping
from pathlib import Path

from coordinator.launch import require_matching_plant
from dvrft.deploy.compose import compose_files
from dvrft.deploy.image import build_context
from dvrft.deploy.inputs import split
from dvrft.deploy.networks import networks
from dvrft.deploy.own_plant import REQUIREMENTS, carried
from dvrft.deploy.plan import Deployment
from dvrft.deploy.swarm import stack_files
from dvrft.scenario import Scenario, spec_of
from dvrft_core.errors import InputError
from dvrft_core.loop.rig import RigSource
from protocol.keys import Keys
from protocol.messages import PLANT

Files = Mapping[str, bytes | Keys]


def plan_for(scenario: Scenario, topology: str, pool: str, rig: RigSource | None) -> Deployment:
    spec = spec_of(scenario)
    require_matching_plant(spec, rig)
    links = spec.topology(topology)
    wiring = networks(scenario.nodes, links, pool, scenario.name)
    return Deployment(scenario.nodes, topology, split(scenario, links), wiring, carried(rig) if rig else None)


def write_project(plan: Deployment, folder: Path, for_swarm: bool, force: bool) -> None:
    try:
        files: Files = {
            **(stack_files(plan) if for_swarm else compose_files(plan)),
            **{path: content for role in plan.roles for path, content in plan.files(role).items()},
            **build_context(folder),
            **({REQUIREMENTS: plan.plant.requirements_file} if plan.plant else {}),
        }
        changes = {folder / name: new for name, new in files.items() if not _holds(folder / name, new)}
        if not force and (taken := [path for path in changes if os.path.lexists(path)]):
            others = f" (as do {len(taken) - 1} more)" if taken[1:] else ""
            raise InputError(
                f"{taken[0]}: exists with other contents{others}; "
                "choose another folder, or replace with --force"
            )
        for path, content in changes.items():
            _write(path, content)
        for name in plan.files(PLANT):  # These folders are mounted, and read as another user.
            for parent in Path(name).parents[:-2]:
                (folder / parent).chmod(0o755)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}); "
            "choose another folder with --out"
        ) from None


def _holds(path: Path, content: bytes | Keys) -> bool:
    return path.is_file() and path.read_bytes() == content


def _write(path: Path, content: bytes | Keys) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    if isinstance(content, Keys):
        content.write(path)
    else:
        path.write_bytes(content)
        path.chmod(0o644)  # The containers read as another user, whatever this one's umask.
