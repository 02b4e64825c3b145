"""The load IAE of T = "auto" on random physical networks, over the best of its class at Ms ≤ 1.6.

python benchmarks/network_design.py [SEED] [NETWORKS OF EACH KIND] [KIND]...
"""

import sys
from collections import defaultdict

import numpy as np
from physical_networks import NETWORKS, PhysicalNetwork
from printing import row
from scipy.optimize import minimize

import dvrft
from dvrft.scenario import spec_of
from dvrft_core.analysis.models import ModelSet
from dvrft_core.analysis.resolve import resolve
from dvrft_core.arrays import Array
from dvrft_core.design.figures import ScreenedLoop
from dvrft_core.design.screening import Screen
from dvrft_core.design.traits import traits_of
from dvrft_core.transfer.response import FrequencyResponse
from dvrft_core.transfer.statespace import StateSpace

SAMPLES, LIMIT = 3000, 1.6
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


class Judge:
    """Figures on the true plant, unscaled. The tests hold the screen's figures to python-control's."""

    def __init__(self, modelled: dvrft.Scenario, controller: str) -> None:
        network = resolve(spec_of(modelled), None)
        assert network.plant
        record = {kind: dict.fromkeys(network.nodes, np.array([-1.0, 1.0])) for kind in "uy"}
        self._screen = Screen(ModelSet(network, [network.plant]), record, traits_of(network.plant, SAMPLES))
        z = self._screen.grid.z
        self._basis = np.array([z**0, 1 / (z - 1), 1 - 1 / z][: len(controller)])

    def response(self, result: dvrft.Result) -> np.ndarray:
        K = result.to_control()
        return FrequencyResponse(StateSpace(K.A, K.B, K.C, K.D))(self._screen.grid.z)

    def figures(self, K: np.ndarray) -> tuple[float, float]:
        """The load IAE and Ms."""
        found = ScreenedLoop(self._screen, K).figures()
        return (found.load_iae or np.inf, found.max_sensitivity) if found else (np.inf, np.inf)

    def best(self, start: np.ndarray, is_linked: Array) -> np.ndarray:
        """The best K on errors, by local search from the one in the class that is nearest to `start`."""
        counts = self._screen.grid.frequencies > 1 / SAMPLES
        parts = [np.concatenate([x[counts].real, x[counts].imag]) for x in (self._basis.T, start)]
        gains = np.tensordot(np.linalg.pinv(parts[0]), parts[1], 1) * is_linked
        unit = 0.2 * abs(np.diagonal(gains, axis1=1, axis2=2)).mean(axis=1)[:, None, None] * is_linked
        best = (np.inf, start)

        def loop(x: Array) -> ScreenedLoop:
            nonlocal best
            K = np.tensordot(self._basis.T, gains + unit * x.reshape(gains.shape), 1)
            closed = ScreenedLoop(self._screen, K)
            if (
                (found := closed.figures())
                and found.max_sensitivity <= 1.003 * LIMIT
                and found.cost < best[0]
            ):
                best = (found.cost, K)
            return closed

        def values(x: Array) -> Array:
            closed = loop(x)
            return closed.smooth(T)[:2] if closed.is_stable else np.full(2, 100.0)

        def slopes(x: Array) -> Array:
            by_gain = np.einsum("kf,gfij->gkij", self._basis, loop(x).gradients(T)[0][:2]).real
            return (by_gain * unit).reshape(2, -1)

        # Any loop is so far from a T of zero that the mismatch to it is constant.
        T, x = np.zeros(start.shape[:2]), np.zeros(gains.size)
        for _ in range(4 * loop(x).is_stable):
            most = np.log(LIMIT) + values(x)[1] - loop(x).peaks[0, 0]
            within = {
                "type": "ineq",
                "fun": lambda x, m=most: m - values(x)[1],
                "jac": lambda x: -slopes(x)[1],
            }
            options = {"maxiter": 40, "ftol": 1e-4}
            found = minimize(
                lambda x: values(x)[0], x, jac=lambda x: slopes(x)[0], constraints=within, options=options
            )
            x = found.x if loop(found.x).is_stable else x
        return best[1]


def measure(kind: str, random: np.random.Generator) -> dict[str, tuple[float, float, float]]:
    """For each source and topology: the ratio to the best, the true Ms, and the load IAE."""
    network = NETWORKS[kind](random, int(random.integers(4, 7)) if kind != "building" else 4)
    modelled, logged = scenarios(network, CLASSES[kind], random)
    judge, found, starts = Judge(modelled, CLASSES[kind]), {}, []
    own = np.eye(len(network.ties))
    for topology, is_linked in (("decentralized", own), ("full", own + (network.ties > 0))):
        tuned = [judge.response(dvrft.run(scenario, topology=topology)) for scenario in (modelled, logged)]
        starts = [min((judge.best(K, is_linked) for K in (*starts, tuned[0])), key=judge.figures)]
        for source, K in zip(("model", "log"), tuned, strict=True):
            iae, Ms = judge.figures(K)
            found[f"{source}, {topology}"] = iae / judge.figures(starts[0])[0], Ms, iae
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
