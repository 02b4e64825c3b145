"""A made-up tuning, run in the fork server, so that the nodes inherit what a first call leaves behind.

The codec builds its readers, and NumPy and Python fill their caches, on first use. Each forked node would
otherwise spend that time, and hold its own copy of those pages.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar, cast

from dvrft_core.loop.excitation import Excitation
from dvrft_core.lti import ONE, ZERO, TransferFunction
from dvrft_core.randomness import Seeds
from dvrft_core.vrft.data import NodeData
from dvrft_core.vrft.node import tune_node
from dvrft_core.vrft.problem import Gain, Incoming, NodeProblem, Settings
from dvrft_core.vrft.signals import Filtered
from protocol import codec
from protocol import messages as m

M = TypeVar("M", bound=m.Message)

_SAMPLES = 100


def warm_up() -> None:
    codec.prepare()
    T, integrator = TransferFunction(0.4, (), (0.6 + 0j,)), TransferFunction(1.0, (), (1 + 0j,))
    controller, link = (Gain("Kp", ONE), Gain("Ki", integrator)), Incoming(ZERO, (Gain("K", ONE),), (), 0)
    for method in ("ls", "auto"):
        settings = Settings(method, "auto", ONE, "auto", "output", 0.0)
        command = _carried(m.Tune(NodeProblem("a", T, controller, {"b": link}, {"b": ZERO}, True, settings)))
        u, y = (Excitation("white", _SAMPLES, 1.0, 1).draw(Seeds(0).stream(name)) for name in "uy")
        _carried(m.Tuned(tune_node(command.problem, NodeData(u, y, u, from_rest=True), _Echo()), {}))


class _Echo:
    """A neighbour that answers each signal with the same one, backwards."""

    def swap(
        self, topic: str, outgoing: Mapping[str, Filtered], senders: Iterable[str]
    ) -> dict[str, Filtered]:
        heard = {j: _carried(m.Virtual(topic, outgoing[j])).signal for j in senders}
        return {j: replace(signal, source=j, samples=signal.samples[::-1]) for j, signal in heard.items()}


def _carried(message: M) -> M:
    return cast(M, codec.decode(codec.encode(0, 0, message)).message)
