"""The stack for `docker stack deploy`: each role on the host with its label, and its files as secrets."""

from hashlib import sha256
from pathlib import PurePosixPath
from typing import Any

from dvrft.deploy.compose import COMPOSE_FILE
from dvrft.deploy.image import USER
from dvrft.deploy.notation import Verbatim, as_yaml
from dvrft.deploy.plan import KEY_FILE, PLANT_FOLDER, RESULTS, Deployment
from dvrft_core.errors import InputError
from protocol.keys import Keys, generate_keys, slug
from protocol.messages import COORDINATOR, PLANT

SWARM_USAGE = (
    "Build the image, label a host dvrft.SERVICE=true for each service, "
    f"and run `docker stack deploy -c {COMPOSE_FILE} NAME`."
)
_KEYS = "keys"
_LARGEST_SECRET = 500 * 1024
"""Docker's own limit."""


def stack_files(plan: Deployment) -> dict[str, bytes | Keys]:
    """A swarm cannot order its services, so the keys are made now."""
    for role in plan.roles:
        for path, content in plan.files(role).items():
            if len(content) >= _LARGEST_SECRET:
                cure = "use fewer samples, or start the roles with dvrft agent"
                if role == PLANT:
                    cure = "leave out --swarm, or start the roles by hand and this one with dvrft plant"
                raise InputError(
                    f"{role}: {path} takes {len(content) // 1024:,} KiB, and a swarm secret holds under "
                    f"{_LARGEST_SECRET // 1024}; {cure}"
                )
    keys = generate_keys(plan.nodes)
    # A swarm never changes a secret, so each writing of the stack gives its secrets new names.
    edition = sha256(keys[COORDINATOR].public.encode()).hexdigest()[:8]
    document = {
        "version": "3.8",
        "services": {slug(role): _service(plan, role) for role in plan.roles},
        "networks": plan.network_section("overlay"),
        "secrets": {
            _name(path): {"file": _path(f"./{path}"), "name": f"{edition}-{_name(path)}"}
            for role in plan.roles
            for path in _secrets(plan, role)
        },
        "volumes": {"results": {}},
    }
    return {
        COMPOSE_FILE: as_yaml(f"Written by `dvrft compose --swarm`.\n{SWARM_USAGE}", document),
        f"{_KEYS}/.gitignore": b"*\n",
        **{_key_path(role): own for role, own in keys.items()},
    }


def _service(plan: Deployment, role: str) -> dict[str, Any]:
    owner = {"uid": Verbatim(USER), "gid": Verbatim(USER), "mode": 0o400}
    service: dict[str, Any] = plan.service(role) | {
        "networks": [network.name for network in plan.networks_of(role)],
        # Tasks have no fixed address. While libzmq looks up a dead peer it sends no heartbeat, so be brief.
        "dns": ["127.0.0.1"],
        "environment": {"RES_OPTIONS": "timeout:1 attempts:1"},
        "secrets": [
            {"source": _name(path), "target": _path(target), **owner}
            for path, target in _secrets(plan, role).items()
        ],
        "deploy": {
            # Peers connect to the one task itself, with no load balancer between them.
            "endpoint_mode": "dnsrr",
            "restart_policy": {"condition": "none"},
            "placement": {"constraints": [f"node.labels.dvrft.{slug(role)} == true"]},
        },
    }
    if role == COORDINATOR:
        service["volumes"].append(f"results:/{RESULTS}")
    return service


def _secrets(plan: Deployment, role: str) -> dict[str, str]:
    """From each path in the project to its path in the container."""
    return {_key_path(role): KEY_FILE} | {path: f"/{path}" for path in plan.files(role)}


def _key_path(role: str) -> str:
    return f"{_KEYS}/{slug(role)}.key"


def _name(path: str) -> str:
    if path.startswith(f"{PLANT_FOLDER}/"):  # The user's names may repeat, and hold anything.
        return f"plant-{sha256(path.encode()).hexdigest()[:12]}"
    return PurePosixPath(path).name


def _path(path: str) -> str:
    return Verbatim(path) if "$" in path else path
