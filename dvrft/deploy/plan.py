"""What each role's container runs, reads and can reach, whichever engine starts it."""

from dataclasses import dataclass
from typing import Any

from dvrft.deploy.image import IMAGE, USER
from dvrft.deploy.inputs import Inputs
from dvrft.deploy.networks import Subnet
from dvrft.deploy.notation import Verbatim
from dvrft.deploy.own_plant import CarriedPlant
from protocol.keys import slug
from protocol.messages import COORDINATOR, PLANT, role_of

INPUTS = "compose"
"""The folder of the roles' files: in the project, and under / in a container."""
PLANT_FOLDER = f"{INPUTS}/plant"
KEY_FILE = "/run/secrets/key"
RESULTS = "results"
RUN_FOLDER = f"{RESULTS}/compose"
"""Likewise in both places, so that the path which the coordinator prints is true on the host."""
_PORT = 7400


@dataclass(frozen=True)
class Deployment:
    nodes: list[str]
    topology: str
    inputs: Inputs
    networks: list[Subnet]
    plant: CarriedPlant | None

    @property
    def roles(self) -> list[str]:
        return [COORDINATOR, PLANT, *map(role_of, self.nodes)]

    def files(self, role: str) -> dict[str, bytes]:
        """By their paths in the project."""
        if role == PLANT and self.plant:
            return {f"{PLANT_FOLDER}/{name}": content for name, content in self.plant.files.items()}
        return {f"{INPUTS}/{name}": content for name, content in self.inputs.files.get(role, {}).items()}

    def networks_of(self, role: str) -> list[Subnet]:
        return [network for network in self.networks if role in network.roles]

    def service(self, role: str) -> dict[str, Any]:
        """The keys that Compose and a swarm read alike."""
        service: dict[str, Any] = {
            "image": IMAGE,
            "command": [Verbatim(word) for word in self._command(role)],
            "hostname": slug(role),
            "user": Verbatim(f"{USER}:{USER}"),
            "read_only": True,
            "cap_drop": ["ALL"],
            "volumes": [{"type": "tmpfs", "target": "/tmp"}] if role == COORDINATOR else [],
        }
        if role == PLANT and self.plant:
            # Not a tmpfs, from which an unpacked FMU's library could not be loaded.
            service |= {"volumes": [{"type": "volume", "target": "/tmp"}], "working_dir": f"/{PLANT_FOLDER}"}
        return service

    def network_section(self, driver: str) -> dict[str, Any]:
        return {
            network.name: {
                "driver": driver,
                "internal": True,
                "ipam": {"config": [{"subnet": network.subnet}]},
            }
            for network in self.networks
        }

    def _command(self, role: str) -> list[str]:
        # An engine attaches the networks one at a time, so a large project is slow to start.
        shared = [f"--listen=0.0.0.0:{_PORT}", f"--key={KEY_FILE}", f"--wait={60 + 3 * len(self.networks)}"]
        if role == COORDINATOR:
            scenario = [f"/{INPUTS}/{self.inputs.scenario_file}", f"--topology={self.topology}"]
            return ["dvrft", "coordinator", *scenario, f"--out={RUN_FOLDER}", *shared]
        joining = [f"--coordinator={slug(COORDINATOR)}:{_PORT}", *shared]
        if role == PLANT:
            return ["dvrft", "plant", *joining, *([f"--plant={self.plant.argument}"] if self.plant else [])]
        return ["dvrft", "agent", *joining, "--", role.removeprefix(role_of(""))]
