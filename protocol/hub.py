"""The coordinator's endpoint: it lets the expected processes join, and watches them all whenever it waits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from hashlib import sha256
from math import inf
from time import monotonic

from dvrft_core.errors import InputError, RunError, first_few
from protocol.channel import Channel
from protocol.codec import VersionError
from protocol.descriptors import allow_descriptors
from protocol.endpoint import Endpoint, PeerLostError
from protocol.keys import Keys
from protocol.messages import COORDINATOR, Contact, Failed, Hello, Message, Resend, Stop
from protocol.revisions import OldReleases
from protocol.sockets import linger


class HubEndpoint(Endpoint):
    """`watch` is called at every tick, and raises if it knows of a death before the sockets do."""

    def __init__(self, keys: Keys | None, timeout: float, watch: Callable[[], None]) -> None:
        super().__init__(COORDINATOR, keys, timeout)
        self.members: dict[str, Hello] = {}
        self.dropped: set[str] = set()
        self._member_routes: set[bytes] = set()
        self._known = keys.known if keys else {}
        self._watch = watch
        self._monitor = self._sockets.monitor(self._router) if keys else None
        self._expected: frozenset[str] = frozenset()
        self._last_joined = inf
        self._old_releases = OldReleases(self.members, timeout)
        self.admit(())

    def gather(self, roles: Sequence[str], wait: float, lag: float = inf) -> None:
        """Wait until each role has said hello. One that restarts meanwhile takes its own place.

        Of processes that were started together, one that is `lag` seconds behind the last to join is lost.
        """
        allow_descriptors(len(roles))
        self._expected, deadline = frozenset(roles), monotonic() + wait
        while len(self.members) < len(roles):
            if (is_late := monotonic() > self._last_joined + lag) or monotonic() > deadline:
                missing = [role for role in roles if role not in self.members]
                raise PeerLostError(missing[0]) if is_late else RunError(self._why_missing(missing, wait))
            self._wait(None)
        self._expected = frozenset()
        self.admit(hello.contact for hello in self.members.values())

    def send(self, role: str, message: Message) -> None:
        self._old_releases.on_command(role, message)
        super().send(role, message)

    def poll(self) -> None:
        """Raise if a member has gone. Call it now and then during long work that waits for no one."""
        if monotonic() >= self._next_tick:
            self._tick()

    def introduce(self, role: str, to: str) -> Contact:
        """How `to` reaches `role`. The pair's route is secret, so no third process can take it over."""
        contact, other = self.members[role].contact, self.members[to].contact
        secret = " ".join(sorted((contact.route, other.route)))
        return replace(contact, route=sha256(secret.encode()).hexdigest()[:16])

    def admit(self, contacts: Iterable[Contact]) -> None:
        """Any key of the set may still connect, so that a latecomer is told why it has no place."""
        super().admit(contacts)
        self._sockets.accept_only(frozenset(self._known.values()))

    def drop(self, role: str) -> None:
        """Go on without this member."""
        self.dropped.add(role)
        self.admit(hello.contact for other, hello in self.members.items() if other not in self.dropped)

    def stop_all(self, failure: str) -> None:
        """Nothing acknowledges a Stop, so the socket lingers on closing to let it go out."""
        linger(self._router)
        for hello in self.members.values():
            self._stop(hello.contact.route.encode(), failure)

    def _stop(self, route: bytes, failure: str) -> None:
        self._send(route, Channel().unnumbered(Stop(failure)))

    def _why_missing(self, missing: list[str], wait: float) -> str:
        who = first_few(missing)
        if self._monitor and self._monitor.refusals:
            return (
                f"wrong key: {who} did not join, and a process with an unknown key was turned away; "
                "use the key files of one set, made by one call of dvrft keys"
            )
        if self.members:
            cure = "start it, check its address"
        else:
            cure = "nothing reached the coordinator, so start them, check --listen and any firewall"
        return f"{who} did not join within {wait:g} s; {cure}, or raise --wait"

    def _on_tick(self) -> None:
        self._watch()
        if self._monitor:
            self._monitor.update()
        for peer in self._admitted.values():
            self._ask(peer)
        self._old_releases.require_in_step(lambda role: self._peers[role].channel.is_answered)

    def _on_loss(self, role: str) -> None:
        latest = max(peer.unreachable_since or inf for peer in self._admitted.values())
        if len(self._admitted) > 1 and monotonic() - latest > self._grace / 2:
            raise PeerLostError(
                COORDINATOR, "lost all the others at once (it froze or was cut off, or they were)"
            )
        raise PeerLostError(role)

    def _on_notice(self, role: str, message: Message) -> None:
        if isinstance(message, Failed):
            raise (InputError if message.is_bad_input else RunError)(message.reason)
        if isinstance(message, Resend):
            self._old_releases.on_resend(role)

    def _on_stranger(self, route: bytes, key: str, message: Message | VersionError) -> None:
        if isinstance(message, VersionError):
            if self._expected:
                raise RunError(f"a process speaks {message}; install the same dvrft on every host")
        elif isinstance(message, Hello):
            role = message.contact.role
            if message.contact.route.encode() != route or not key == message.contact.key == self._known.get(
                role, ""
            ):
                self._stop(route, f"wrong key: it is not that of {role}")
            elif role in self._expected:
                if earlier := self.members.get(role):
                    self._member_routes.discard(earlier.contact.route.encode())
                else:
                    self._last_joined = monotonic()
                self.members[role] = message
                self._member_routes.add(route)
            else:
                self._stop(route, f"this run has no place for {role}, or has started without it")
        elif route not in self._member_routes:
            self._stop(route, "the coordinator does not know this process; start it again")
