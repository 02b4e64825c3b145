"""The coordinator's post: it lets the expected processes join, and watches them all whenever it waits."""

from collections.abc import Callable, Sequence
from time import monotonic

from dvrft_core.errors import InputError, RunError
from protocol.channel import Channel
from protocol.codec import VersionError
from protocol.keys import Keys
from protocol.messages import COORDINATOR, Failed, Hello, Message, Stop
from protocol.post import Post
from protocol.sockets import Monitor


class HubPost(Post):
    """`watch` is called at every tick, and raises if it knows of a death before the sockets do."""

    def __init__(self, keys: Keys | None, timeout: float, watch: Callable[[], None]) -> None:
        super().__init__(COORDINATOR, keys, timeout)
        self.members: dict[str, Hello] = {}
        self.dropped: set[str] = set()
        self._known = keys.known if keys else {}
        self._watch = watch
        self._monitor = Monitor(self._router) if keys else None
        self._expected: frozenset[str] = frozenset()
        self._sockets.accept_only(frozenset(self._known.values()))

    def gather(self, roles: Sequence[str], wait: float) -> None:
        """Wait until each role has said hello. One that restarts meanwhile takes its own place."""
        self._expected, deadline = frozenset(roles), monotonic() + wait
        while len(self.members) < len(roles):
            if monotonic() > deadline:
                raise RunError(self._why_missing([role for role in roles if role not in self.members], wait))
            self._wait(None)
        self._expected = frozenset()
        self.admit(hello.contact for hello in self.members.values())
        self._sockets.accept_only(frozenset(self._known.values()))

    def drop(self, role: str) -> None:
        """Go on without this member."""
        self.dropped.add(role)
        self.admit(hello.contact for other, hello in self.members.items() if other not in self.dropped)

    def stop_all(self, failure: str) -> None:
        for hello in self.members.values():
            self._stop(hello.contact.route.encode(), failure)

    def _stop(self, route: bytes, failure: str) -> None:
        self._route(route, Channel().unnumbered(Stop(failure)))

    def _why_missing(self, missing: list[str], wait: float) -> str:
        who = ", ".join(missing[:5]) + (f" and {len(missing) - 5} more" if missing[5:] else "")
        if self._monitor and self._monitor.refusals:
            return (
                f"wrong key: {who} could not join, and a process with a key from another set was turned away; "
                "use the key files of one set, made by one call of dvrft keys"
            )
        return f"{who} did not join within {wait:g} s; start it, check its address, or raise --wait"

    def _on_tick(self) -> None:
        self._watch()
        if self._monitor:
            self._monitor.update()
        for peer in self._admitted.values():
            self._ask(peer)

    def _on_notice(self, role: str, message: Message) -> None:
        if isinstance(message, Failed):
            raise (InputError if message.is_bad_input else RunError)(message.reason)

    def _on_stranger(self, route: bytes, key: str, message: Message | VersionError) -> None:
        if isinstance(message, VersionError):
            if self._expected:
                raise RunError(f"a process speaks {message}; install the same dvrft on every host")
        elif isinstance(message, Hello):
            role = message.contact.role
            if (message.contact.route.encode(), message.contact.key) != (route, key) or self._known.get(
                role, ""
            ) != key:
                self._stop(route, f"wrong key: it is not that of {role}")
            elif role in self._expected:
                self.members[role] = message
            else:
                self._stop(route, f"this run has no place for {role}, or has started without it")
        elif not any(hello.contact.route.encode() == route for hello in self.members.values()):
            self._stop(route, "the coordinator does not know this process; start it again")
