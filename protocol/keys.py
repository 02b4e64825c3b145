"""CURVE keys. Each role has one file: its own secret, and the public keys of those that it meets first."""

import json
import os
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from hashlib import sha256
from pathlib import Path

import zmq

from dvrft_core.errors import InputError
from protocol.messages import COORDINATOR, PLANT, role_of


@dataclass(frozen=True)
class Keys:
    """The coordinator knows every role's public key; the others know only the coordinator's."""

    role: str
    secret: str = field(repr=False)
    known: dict[str, str]

    @property
    def public(self) -> str:
        return zmq.curve_public(self.secret.encode()).decode()

    def write(self, path: Path) -> None:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(asdict(self), file)

    @staticmethod
    def read(path: Path, role: str) -> "Keys":
        try:
            keys = Keys(**json.loads(path.read_bytes()))
            for key in (keys.secret, keys.known[COORDINATOR], *keys.known.values()):
                zmq.curve_public(key.encode())
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
        except (ValueError, TypeError, KeyError, AttributeError, zmq.ZMQError):
            raise InputError(f"{path}: is not a key file; make a set with dvrft keys") from None
        if keys.role != role:
            raise InputError(
                f"{path}: wrong key: it belongs to {keys.role}, not to {role}; use {slug(role)}.key"
            )
        return keys


def generate_keys(nodes: Iterable[str]) -> dict[str, Keys]:
    """A fresh set, by role."""
    pairs = {role: zmq.curve_keypair() for role in (COORDINATOR, PLANT, *map(role_of, nodes))}
    public = {role: pair[0].decode() for role, pair in pairs.items()}
    return {
        role: Keys(
            role, secret.decode(), public if role == COORDINATOR else {COORDINATOR: public[COORDINATOR]}
        )
        for role, (_, secret) in pairs.items()
    }


def slug(role: str) -> str:
    """The role as a file, host or service name, such as node-a. Other characters give way to a hash."""
    plain = role.removeprefix("the ").replace(" ", "-", 1)
    if re.fullmatch(r"[a-z0-9_-]{0,49}[a-z0-9]", plain):
        return plain
    stem = re.sub(r"[^a-z0-9]+", "-", plain.lower())[:40].rstrip("-")
    return f"{stem}-{sha256(role.encode()).hexdigest()[:6]}"
