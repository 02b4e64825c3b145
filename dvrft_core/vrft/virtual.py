"""Algorithm 1 of the paper, and the predictor that follows it, as node i runs them.

p̄_ij = P_ij·y_i                              sent to j
T_i·r̄_i = y_i − Σ_j Q_ij·p̄_ji                the virtual reference
ē_i = r̄_i − y_i                              the virtual error
ō_ij = (T_i·ē_i + Σ_h Q_ih·p̄_hi)/(1 − T_i)   sent to j; or ē_i or u_i, where links carry those

û_i(ρ_i) = C_ii·ē_i + Σ_j (C_ij^W·ō_ji + C_ij^Q·p̄_ji)
"""

from collections.abc import Iterable, Mapping
from typing import Protocol

from dvrft_core.arrays import Array
from dvrft_core.lti import delay
from dvrft_core.vrft.problem import NodeProblem
from dvrft_core.vrft.signals import Filtered, Signal


class Exchange(Protocol):
    """All that a node's algorithm knows of the network."""

    def swap(
        self, topic: str, outgoing: Mapping[str, Filtered], senders: Iterable[str]
    ) -> dict[str, Filtered]:
        """Send each node its signal, then wait for one on the same topic from each of the senders."""


def virtual_regressors(node: NodeProblem, u: Array, output: Array, exchange: Exchange) -> list[Signal]:
    """The signals φ_k for which û_i(ρ_i) = Σ_k ρ_k·φ_k, if the record were `u` and `output`."""
    T, y = node.T, Signal.of(node.name, output)

    p_sent = {j: P @ y for j, P in node.outgoing.items() if P}
    p = swap(exchange, "p", p_sent, [j for j, link in node.incoming.items() if link.Q])
    from_neighbours = Signal.sum(node.incoming[j].Q @ p[j] for j in p)

    r = (1 / T) @ (y - from_neighbours)
    e = r - y

    match node.settings.link_signal:
        case "output":
            o_sent = (1 / (1 - T)) @ (T @ e + from_neighbours)
        case "error":
            o_sent = e
        case "input":
            o_sent = Signal.of(f"{node.name}\0u", u)
    o = swap(exchange, "o", dict.fromkeys(node.outgoing, o_sent), node.incoming)

    regressors = []
    for (kind, j), basis in node.terms.items():
        # The controller will hear a slow link late, so it is tuned on the late signal.
        heard = delay(node.incoming[j].delay) @ {"o": o, "p": p}[kind.signal][j] if j else e
        regressors += [gain.function @ heard for gain in basis]
    return regressors


def swap(
    exchange: Exchange, topic: str, outgoing: Mapping[str, Signal], senders: Iterable[str]
) -> dict[str, Signal]:
    received = exchange.swap(topic, {j: signal.as_one_term() for j, signal in outgoing.items()}, senders)
    return {j: Signal((term,)) for j, term in received.items()}
