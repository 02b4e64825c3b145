"""A network of tuners in one process, joined by queues in place of sockets."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

from dvrft_core.analysis.mismatch import Scorer
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.lti.simulation import simulate
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.reading import overridden
from dvrft_core.scenario.spec import ScenarioSpec
from dvrft_core.vrft.data import NodeData
from dvrft_core.vrft.node import tune_node


class MemoryExchange:
    def __init__(self, name, queues):
        self.name, self.queues = name, queues

    def swap(self, topic, outgoing, senders):
        for receiver, signal in outgoing.items():
            self.queues[self.name, receiver].put((topic, signal))
        received = {sender: self.queues[sender, self.name].get(timeout=20) for sender in senders}
        assert all(heard == topic for heard, _ in received.values())
        return {sender: signal for sender, (_, signal) in received.items()}


def network_of(table, **changes):
    """A network from a scenario's table. In a keyword, two underscores stand for a dot."""
    table = overridden(table, {key.replace("__", "."): value for key, value in changes.items()})
    spec = ScenarioSpec(table, "scenario", Path())
    return Network(spec, spec.document.sample_time or 1.0)


def record(network, random, samples, noise=0.0):
    """White inputs from rest, and the outputs with white noise."""
    u = random.standard_normal((samples, len(network.nodes)))
    return u, simulate(network.plant.system, u) + noise * random.standard_normal(u.shape)


def node_data(network, u, y, **fields):
    return {name: NodeData(u[:, k].copy(), y[:, k].copy(), **fields) for k, name in enumerate(network.nodes)}


def tune(network, data, topology="full"):
    links = network.spec.topology(topology)
    problems = network.problems(links)
    queues = defaultdict(SimpleQueue, {link: SimpleQueue() for link in links.links})
    with ThreadPoolExecutor(len(problems)) as pool:
        fits = pool.map(
            lambda name: tune_node(problems[name], data[name], MemoryExchange(name, queues)), problems
        )
        fits = dict(zip(problems, fits, strict=True))
    assert all(queue.empty() for queue in queues.values())
    assert set(queues) == set(links.links)
    return fits


def controllers(network, fits, topology="full"):
    problems = network.problems(network.spec.topology(topology))
    return {name: tuned_controller(problems[name], fit.rho) for name, fit in fits.items()}


def score(network, fits, topology="full"):
    blocks = controllers(network, fits, topology).values()
    return Scorer(network.plant, network.reference_model).score(blocks, network.spec.topology(topology).links)
