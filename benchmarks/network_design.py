"""The load IAE of T = "auto" on random physical networks, over the best of its class at Ms ≤ 1.6.

python benchmarks/network_design.py [SEED] [NETWORKS OF EACH KIND] [KIND]...
"""

import sys
from collections import defaultdict

import numpy as np
from physical_networks import NETWORKS, PhysicalNetwork
from printing import row

import dvrft
from dvrft.scenario import spec_of
from dvrft_core.analysis.models import ModelSet
from dvrft_core.design.figures import ScreenedLoop
from dvrft_core.design.screen import Screen
from dvrft_core.design.traits import traits_of
from dvrft_core.lti.response import FrequencyResponse
from dvrft_core.lti.statespace import StateSpace
from dvrft_core.scenario.resolve import resolve

SAMPLES = 3000
CLASSES = {"power": "pid", "microgrid": "pid", "canal": "pi", "building": "pi"}


def scenarios(network: PhysicalNetwork, controller: str, random: np.random.Generator) -> list[dvrft.Scenario]:
    """With the model, and with only a log that has 2 % of sensor noise."""
    nodes = {i: {"neighbours": others} for i, others in network.graph.items()}
    keys = {
        "sample_time": network.sample_time,
        "tuning": {"link_signal": "auto"},
        "design": {"aim": "load", "max_noise": 100},
        "closed_loop": {"samples": 60},
    }
    defaults = {"T": "auto", "controller": controller, "coupling": "auto"}
    modelled = dvrft.Scenario(
        model={name: getattr(network, name).tolist() for name in "ABCE"} | {"dt": network.sample_time},
        nodes=nodes,
        defaults=defaults | {"scale": {"u": 1, "y": 1}},
        experiment={"samples": SAMPLES, "input": "prbs", "hold": network.hold, "noise_std": 1e-4},
        **keys,
    )
    u, y = network.log(random, noise=0.02, samples=SAMPLES)
    logged = {i: own | {"data": {"u": u[i], "y": y[i]}} for i, own in nodes.items()}
    return [modelled, dvrft.Scenario(nodes=logged, defaults=defaults, **keys)]


def true_figures(modelled: dvrft.Scenario, result: dvrft.Result) -> tuple[float, float]:
    """The load IAE and Ms on the true plant, unscaled. The tests hold the screen's to python-control's."""
    network = resolve(spec_of(modelled), None)
    assert network.plant
    record = {kind: dict.fromkeys(network.nodes, np.array([-1.0, 1.0])) for kind in "uy"}
    screen = Screen(ModelSet(network, [network.plant]), record, traits_of(network.plant, SAMPLES))
    K = result.to_control()
    found = ScreenedLoop(screen, FrequencyResponse(StateSpace(K.A, K.B, K.C, K.D))(screen.grid.z)).figures()
    if not found:
        return np.inf, np.inf
    return (found.load_iae or np.inf) * network.sample_time, found.max_sensitivity


def measure(kind: str, random: np.random.Generator) -> dict[str, tuple[float, float, float]]:
    """For each source and topology: the ratio to the best, the true Ms, and the load IAE."""
    network = NETWORKS[kind](random, int(random.integers(4, 7)) if kind != "building" else 4)
    modelled, logged = scenarios(network, CLASSES[kind], random)
    compared, found = dvrft.compare(modelled, runs=1, topologies=["decentralized", "full"], best=True), {}
    for topology, runs in compared.topologies.items():
        assert runs.best
        assert runs.best.load_iae
        for source, scenario in (("model", modelled), ("log", logged)):
            iae, Ms = true_figures(modelled, dvrft.run(scenario, topology=topology))
            found[f"{source}, {topology}"] = iae / runs.best.load_iae, Ms, iae
    return found


def main(seed: int = 0, count: int = 2, *kinds: str) -> None:
    columns: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for kind in kinds or NETWORKS:
        for k in range(count):
            found = measure(kind, np.random.default_rng([seed, list(NETWORKS).index(kind), k]))
            if not columns:
                row("network", *found)
            for name, figures in found.items():
                columns[name].append(figures)
            row(f"{kind} {k}", *(f"{ratio:.2f} (Ms {Ms:.2f})" for ratio, Ms, _ in found.values()))
    ratios, peaks, iae = np.transpose(list(columns.values()), (2, 0, 1))
    row("geometric mean, with a ratio under 1 as 1", *np.exp(np.log(ratios.clip(1)).mean(axis=1)).tolist())
    row("worst", *ratios.max(axis=1).tolist())
    row("worst Ms", *peaks.max(axis=1).tolist())
    row("worst IAE over that without links", "", "", *(iae[2:] / iae[:2]).max(axis=1).tolist())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
