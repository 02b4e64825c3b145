"""The Docker networks that enforce a topology, and their addresses."""

from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network
from zlib import crc32

from dvrft_core.errors import InputError
from dvrft_core.scenario.topology import Topology
from protocol.messages import COORDINATOR, PLANT, role_of

# Three containers and a gateway and, in a swarm, one more address for each of their hosts.
_PREFIX = 28
_ADDRESSES = 2 ** (32 - _PREFIX)
_PRIVATE = [IPv4Network(block) for block in ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16")]


@dataclass(frozen=True)
class Subnet:
    name: str
    roles: tuple[str, ...]
    subnet: str

    def address(self, role: str) -> str:
        """The first two of the subnet are its own and the gateway's."""
        return str(IPv4Network(self.subnet)[2 + self.roles.index(role)])


def networks(nodes: Sequence[str], topology: Topology, pool: str, project: str) -> list[Subnet]:
    """A spoke for each node, to the coordinator and the plant, and a network for each linked pair.

    They are named by the nodes' positions, since two names joined can be ambiguous or too long.
    """
    position = {node: number for number, node in enumerate(nodes, 1)}
    members: dict[str, tuple[str, ...]] = {
        f"spoke-{position[node]}": (role_of(node), COORDINATOR, PLANT) for node in nodes
    }
    for link in topology.links:
        i, j = sorted(link, key=position.__getitem__)
        members[f"link-{position[i]}-{position[j]}"] = (role_of(i), role_of(j))
    subnets = _subnets(pool, len(members), f"{project} {topology.name}")
    return [
        Subnet(name, roles, subnet) for (name, roles), subnet in zip(members.items(), subnets, strict=True)
    ]


def _subnets(pool: str, count: int, project: str) -> list[str]:
    try:
        addresses = IPv4Network(pool)
    except ValueError:
        raise InputError(
            f"--subnets: {pool!r} is not an IPv4 range; write one such as 10.99.0.0/16"
        ) from None
    if not any(addresses.subnet_of(private) for private in _PRIVATE):
        raise InputError(f"--subnets: {pool} is not a private range; choose one such as 10.99.0.0/16")
    room = addresses.num_addresses // _ADDRESSES
    if room < count:
        raise InputError(
            f"--subnets: {pool} has room for {room} of the {count} networks; "
            f"give a /{_PREFIX - (count - 1).bit_length()} or wider"
        )
    # Networks outlast a run and may not overlap, so each project starts at a place of its own in the range.
    first = crc32(project.encode(errors="replace")) % (room - count + 1)
    return [f"{addresses[(first + k) * _ADDRESSES]}/{_PREFIX}" for k in range(count)]
