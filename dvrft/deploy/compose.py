"""The Compose project: every role on one host, after a service that makes the keys."""

from pathlib import PurePosixPath
from typing import Any

from dvrft.deploy.image import BUILD, IMAGE
from dvrft.deploy.notation import Verbatim, as_yaml
from dvrft.deploy.plan import KEY_FILE, PLANT_FOLDER, RESULTS, RUN_FOLDER, Deployment
from dvrft.deploy.preparation import KEY_VOLUMES, OWNED_BY_USER
from protocol.keys import slug
from protocol.messages import COORDINATOR, PLANT

COMPOSE_FILE = "docker-compose.yml"
COMPOSE_USAGE = f"Run it with `docker compose up --build`. The result goes to {RUN_FOLDER}."


def compose_files(plan: Deployment) -> dict[str, bytes]:
    document = {
        "services": {"keys": _keys_service(plan)} | {slug(role): _service(plan, role) for role in plan.roles},
        "networks": plan.network_section("bridge"),
        "volumes": {_key_volume(role): {} for role in plan.roles},
    }
    return {COMPOSE_FILE: as_yaml(f"Written by `dvrft compose`.\n{COMPOSE_USAGE}", document)}


def _keys_service(plan: Deployment) -> dict[str, Any]:
    """It alone builds the image, and it alone is root, since it hands files to other users."""
    return {
        "image": IMAGE,
        "build": BUILD,
        "pull_policy": "never",
        "command": [
            Verbatim(word) for word in ("python3", "-m", "dvrft.deploy.preparation", "--", *plan.nodes)
        ],
        "user": "root",
        "read_only": True,
        "cap_drop": ["ALL"],
        "cap_add": ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID"],
        "network_mode": "none",
        "volumes": [
            f"./{COMPOSE_FILE}:{OWNED_BY_USER}:ro",
            f"./{RESULTS}:/{RESULTS}",
            *(f"{_key_volume(role)}:{KEY_VOLUMES}/{slug(role)}" for role in plan.roles),
        ],
    }


def _service(plan: Deployment, role: str) -> dict[str, Any]:
    service: dict[str, Any] = plan.service(role) | {
        "pull_policy": "never",  # Or v2 would ask a registry for the image that `keys` is about to build.
        "networks": {each.name: {"ipv4_address": each.address(role)} for each in plan.networks_of(role)},
        "extra_hosts": _hosts(plan, role),
        "security_opt": ["no-new-privileges:true"],
        "depends_on": {"keys": {"condition": "service_completed_successfully"}},
    }
    # The names of the user's files may hold anything, so their folder is mounted whole.
    mounted = [PLANT_FOLDER] if role == PLANT and plan.plant else list(plan.files(role))
    service["volumes"] += [
        f"{_key_volume(role)}:{PurePosixPath(KEY_FILE).parent}:ro",
        *(f"./{path}:/{path}:ro" for path in mounted),
    ]
    if role == COORDINATOR:
        service["volumes"].append(f"./{RUN_FOLDER}:/{RUN_FOLDER}")
        # So that asking for the coordinator alone starts the whole run, and can return its exit status.
        service["depends_on"] |= {
            slug(other): {"condition": "service_started"} for other in plan.roles if other != role
        }
    return service


def _hosts(plan: Deployment, role: str) -> list[str]:
    """Docker's resolver takes 10 s over a dead peer's name, and all that while libzmq sends no heartbeat."""
    addresses = {peer: network.address(peer) for network in plan.networks_of(role) for peer in network.roles}
    return [f"{slug(peer)}:{address}" for peer, address in addresses.items() if peer != role]


def _key_volume(role: str) -> str:
    return f"key-{slug(role)}"
