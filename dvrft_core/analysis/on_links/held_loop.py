"""The loop as one linear system, opened at each receiver that may have to hold a value.

With h the value held, a link offers the change z = (what is sent) − h, and the receiver moves to h + w.
So w = z when a message arrives and w = 0 when none does: all that varies in time is a diagonal gain.

Under jitter a link has such a channel for each extra delay k. It holds the newest value that will have
arrived k samples from now, so it starts from what channel k + 1 held a sample ago. The receiver sees the
first.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import lcm

import numpy as np
from scipy import sparse

from dvrft_core.arrays import Array
from dvrft_core.loop.closing import linked
from dvrft_core.loop.links import Impairment, Links
from dvrft_core.lti.realise import StateSpace
from dvrft_core.lti.statespace import dense
from dvrft_core.lti.wiring import Block, Port, connect


class OutOfReachError(Exception):
    """This method cannot answer for this loop in reasonable time, or not to enough digits."""


@dataclass(frozen=True)
class HeldLoop:
    """`system` takes w and then the outside inputs, and gives z and then the outputs.

    Each entry of w and z is a channel, for the o or the p of a link. `link_of` has its index in `links`, and
    `lateness` its k.
    """

    system: StateSpace
    links: Sequence[Impairment]
    link_of: np.ndarray
    lateness: np.ndarray

    @property
    def order(self) -> int:
        return int(self.system.A.shape[0])

    @property
    def channels(self) -> int:
        return len(self.link_of)

    @property
    def period(self) -> int:
        return lcm(*(link.period for link in self.links))

    @cached_property
    def chances(self) -> Array:
        """For each channel, the probability that a message gets through to it."""
        channels = zip((self.links[k] for k in self.link_of), self.lateness, strict=True)
        return np.array([(1 - link.loss) * link.arrived_within[k] for link, k in channels])

    def is_due(self, t: int) -> np.ndarray:
        """For each channel, whether its link sends at this sample."""
        return np.array([link.is_due(t) for link in self.links], bool)[self.link_of]

    def closed(self, arrives: np.ndarray) -> StateSpace:
        """The dense system under w = arrives·z + n, with a gain for each channel. n takes the place of w."""
        A, B, C, D = self._dense
        m, gains = self.channels, arrives[:, None]
        # w in terms of the state, n and the outside inputs.
        w = np.hstack([gains * C[:m], np.eye(m), gains * D[:m, m:]])
        if D[:m, :m].any():
            w = np.linalg.solve(np.eye(m) - gains * D[:m, :m], w)
        from_state, from_inputs = w[:, : len(A)], w[:, len(A) :] - np.eye(m, B.shape[1])
        to_state, to_outputs = B[:, :m], D[:, :m]
        return StateSpace(
            A + to_state @ from_state,
            B + to_state @ from_inputs,
            C + to_outputs @ from_state,
            D + to_outputs @ from_inputs,
        )

    @cached_property
    def _dense(self) -> StateSpace:
        return dense(self.system)


def held_loop(
    plant: Iterable[Block],
    controllers: Iterable[Block],
    links: Links,
    inputs: Sequence[Port],
    outputs: Sequence[Port],
) -> HeldLoop:
    """A link that loses everything is left out. So is an outage, which ends."""
    dead = [link for link, limits in links.items() if limits.loss == 1]
    index: dict[tuple[str, str], int] = {}
    senders, channels = [], []
    for block in controllers:
        block = _silenced(block, dead)
        held = [port for port in block.outputs if port.to and _holds(links[port.node, port.to])]
        names = [_named("sent", port) if port in held else port for port in block.outputs]
        senders.append(replace(block, outputs=names) if held else block)
        channels += held
    holds = [_hold(port, len(links[port.node, port.to].arrived_within)) for port in channels]
    link_of = [index.setdefault((w.node, w.to), len(index)) for hold in holds for w in hold.inputs[1:]]
    lateness = [k for hold in holds for k in range(hold.system.order)]
    system = connect(
        [*plant, *linked(senders, links), *holds],
        [*(w for hold in holds for w in hold.inputs[1:]), *inputs],
        [*(z for hold in holds for z in hold.outputs[1:]), *outputs],
    )
    return HeldLoop(system, [links[link] for link in index], np.array(link_of, int), np.array(lateness, int))


def silent(links: Links, which: Iterable[tuple[str, str]]) -> Links:
    """The links, of which these deliver nothing. Their receivers hold a constant, which moves no pole."""
    return {**links, **dict.fromkeys(which, Impairment(loss=1.0))}


def _silenced(controller: Block, links: Collection[tuple[str, str]]) -> Block:
    """The controller less what it sends on these links, and less the states that served only that.

    Such a state may be an integrator, which then drifts. But it moves nothing, so it is no instability.
    """
    rows = [k for k, port in enumerate(controller.outputs) if (port.node, port.to) not in links]
    if len(rows) == len(controller.outputs):
        return controller
    A, B, C, D = controller.system
    reads = abs(sparse.csr_array(A)).T
    seen = abs(C[rows]).sum(axis=0) > 0
    while (more := seen | (reads @ seen > 0)).sum() > seen.sum():
        seen = more
    kept = np.flatnonzero(seen)
    system = StateSpace(A[kept][:, kept], B[kept], C[rows][:, kept], D[rows])
    return Block(system, controller.inputs, [controller.outputs[k] for k in rows])


def _holds(link: Impairment) -> bool:
    return bool(link.loss or link.period > 1 or link.quantum or link.threshold or link.jitter)


def _named(role: str, port: Port) -> Port:
    return Port(f"{role} {port.kind}", port.node, port.to)


@lru_cache(maxsize=4096)
def _hold(port: Port, channels: int) -> Block:
    """From what is sent and each w, to what is held and each z."""
    before = np.eye(channels)[[*range(1, channels), -1]]
    B = np.eye(channels, channels + 1, k=1)
    D = np.vstack([B[0], np.tile(np.eye(1, channels + 1), (channels, 1))])
    w, z = ([_named(f"{role}{k}", port) for k in range(channels)] for role in "wz")
    return Block(
        StateSpace(before, B, np.vstack([before[0], -before]), D), [_named("sent", port), *w], [port, *z]
    )
