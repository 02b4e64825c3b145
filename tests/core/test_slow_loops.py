"""Verdicts and norms of loops with slow poles and dead times, against the oracle of many digits.

DVRFT_SEEDS=500 in the environment runs that many seeds of each property.
"""

import os

import numpy as np
import precise
import pytest
from memory import network_of
from precise import Lags
from scipy.integrate import trapezoid

from dvrft_core.analysis.mismatch import Scorer
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.lti import sweep
from dvrft_core.lti.norms import estimated


def seeds(count):
    return range(int(os.environ.get("DVRFT_SEEDS", count)))


def random_lags(random, scale, most=10, dead=12, damping=1e-3, with_zeros=True):
    """Lags of 0.1 to 10⁵ samples, round `scale` or scattered; some repeated, and some lightly damped."""
    order, scatter, poles, count = random.integers(1, most + 1), random.choice([0, 0.3, 1]), [], 0
    while count < order:
        near = max(scale * 10 ** random.uniform(-1, 0), 0.1)
        lag = 10 ** random.uniform(-1, 5) if random.random() < scatter else near
        copies = random.integers(1, order - count + 1) if random.random() < 0.5 else 1
        if copies > 1 and random.random() < 0.4:
            zeta = damping ** random.uniform(0.05, 1)
            poles += [complex(-zeta, (1 - zeta**2) ** 0.5) / float(lag)] * (copies // 2)
            count += copies // 2 * 2
        else:
            poles += [-1 / float(lag)] * copies
            count += copies
    zeros = [
        float(random.choice([-1, -1, 1]) * abs(random.choice(poles)) * 10 ** random.uniform(-0.3, 1))
        for _ in range(random.integers(order) if with_zeros and random.random() < 0.4 else 0)
    ]
    dead_time = random.choice([0, random.integers(dead), random.uniform(0, dead)])
    return Lags(1.0, tuple(poles), tuple(zeros), float(dead_time))


def random_gains(random, G):
    """Of a PI that is stable more often than not."""
    lag = sum((2 if pole.imag else 1) / abs(pole) for pole in G.poles) + G.dead_time + 1
    Kp = 10 ** random.uniform(-1, 0.5) / min(abs(G.sampled(np.geomspace(1e-7, 3, 2000))).max(), 1e3)
    return float(Kp), float(Kp / lag * 10 ** random.uniform(-1, 1))


def scored(nodes, gains, lag=0, **keys):
    late = {"topologies": {"late": {"delay": lag}}}
    network = network_of({"nodes": nodes, **late, **keys})
    topology = network.spec.topology("late")
    blocks = [tuned_controller(node, np.array(gains[i])) for i, node in network.problems(topology).items()]
    return Scorer(network.plant, network.reference_model).score(blocks, topology.links)


def assert_agrees(score, loop):
    stable = precise.roots_within(loop.characteristic, 1)
    if abs(score.radius - 1) <= 1e-12:
        assert not precise.roots_within(loop.characteristic, 1 - 2e-12)
        return
    assert score.stable is stable
    margin = 1e-3 * abs(score.radius - 1) + 1e-14
    assert precise.roots_within(loop.characteristic, score.radius + margin)
    assert not precise.roots_within(loop.characteristic, score.radius - margin)
    if stable:
        assert score.exact
        assert (score.h2, score.hinf) == pytest.approx((loop.h2, loop.hinf), rel=1e-3)


def one_node(seed, dead):
    random = np.random.default_rng(seed)
    scale = 10 ** random.uniform(-1, 5)
    G = random_lags(random, scale, dead=dead)
    return G, G if random.random() < 0.3 else random_lags(random, scale, dead=dead), random_gains(random, G)


@pytest.mark.parametrize(("seed", "dead"), [*((k, 12) for k in seeds(24)), *((k, 250) for k in seeds(4))])
def test_one_node(seed, dead):
    G, T, gains = one_node(seed, dead)
    score = scored({"a": {"G": G.text(), "T": T.text()}}, {"a": gains})
    assert_agrees(score, precise.Loop(G.sampled, precise.pi(*gains), T.sampled))


@pytest.mark.parametrize(("seed", "dead"), [*((k, 6) for k in seeds(8)), *((k, 50) for k in seeds(2))])
def test_two_nodes(seed, dead):
    random = np.random.default_rng(seed)
    scale, lag = 10 ** random.uniform(-1, 5), int(random.integers(dead))
    G = [random_lags(random, scale, most=6, dead=dead) for _ in "ab"]
    T = [random_lags(random, scale, dead=dead, damping=0.5, with_zeros=False) for _ in "ab"]
    W = [Lags(float(random.uniform(-0.5, 0.5)), (-1 / scale,), (), random.uniform(0, dead)) for _ in "ab"]
    gains = [(*random_gains(random, f), float(random.uniform(-0.1, 0.1))) for f in G]
    nodes = {
        i: {"G": G[k].text(), "T": T[k].text(), "W": {j: W[k].text()}, "coupling": "p"}
        for k, (i, j) in enumerate(("ab", "ba"))
    }
    G, W, T = ([f.sampled for f in functions] for functions in (G, W, T))
    loop = precise.Pair(G, W, [precise.pi(*rho[:2]) for rho in gains], T, [rho[2] for rho in gains], lag)
    assert_agrees(scored(nodes, dict(zip("ab", gains, strict=True)), lag, sampling="each"), loop)


@pytest.mark.parametrize("seed", seeds(6))
def test_units_change_nothing(seed):
    G, T, (Kp, Ki) = one_node(seed, 12)
    plain = scored({"a": {"G": G.text(), "T": T.text()}}, {"a": (Kp, Ki)})
    for time, gain in [(1e6, 1.0), (1e-6, 1.0), (1.0, 1e12), (1e-6, 1e-12)]:
        node = {"G": G.text(time, gain), "T": T.text(time)}
        scaled = scored({"a": node}, {"a": (Kp / gain, Ki / gain / time)}, sample_time=time)
        assert scaled.stable == plain.stable
        assert 1 - scaled.radius == pytest.approx(1 - plain.radius, rel=1e-4, abs=1e-14)
        if plain.stable:
            assert (scaled.h2, scaled.hinf) == pytest.approx((plain.h2, plain.hinf), rel=1e-5)


@pytest.mark.parametrize(("u", "y"), [(1e6, 1.0), (1e-6, 1e6), (1.0, 1e-6)])
@pytest.mark.parametrize("dead", [3, 300])
def test_one_nodes_units_change_no_pole_of_a_network(u, y, dead):
    def radius(u, y):
        T = f"exp(-{dead}*s)/(2000*s+1)^3"
        nodes = {
            "a": {"G": f"{y / u}*{T}", "W": {"b": f"{0.3 * y}/(900*s+1)^2"}, "T": T, "coupling": "p"},
            "b": {"G": T, "W": {"a": f"{0.4 / y}/(700*s+1)^2"}, "T": T, "coupling": "p"},
        }
        return scored(nodes, {"a": (0.5 * u / y, 1e-4 * u / y, -0.2 * u), "b": (0.5, 1e-4, -0.3 / y)}).radius

    assert 1 - radius(u, y) == pytest.approx(1 - radius(1.0, 1.0), rel=1e-6)


@pytest.mark.parametrize(("share", "stable"), [(0.999, True), (1.001, False)])
def test_the_edge_of_stability_behind_2000_samples_of_dead_time(share, stable):
    """q^−L·Ki/(q − 1) loses stability at Ki = 2·sin(π/(4L + 2))."""
    Ki = share * 2 * np.sin(np.pi / 8002)
    score = scored({"a": {"G": "q^-2000", "T": "exp(-2000*s)/(500*s+1)"}}, {"a": (0.0, Ki)})
    assert score.stable is stable
    pole = 1j * np.pi / 4001
    for _ in range(20):
        pole -= (np.expm1(pole) + Ki * np.exp(-2000 * pole)) / (
            np.exp(pole) - 2000 * Ki * np.exp(-2000 * pole)
        )
    assert np.log(score.radius) == pytest.approx(pole.real, rel=1e-5)


def test_norms_behind_2000_samples_of_dead_time():
    G, T = Lags(2.0, (-1 / 300, -1 / 300), (), 2000.4), Lags(1.0, (-1 / 900,), (), 1990)
    score = scored({"a": {"G": G.text(), "T": T.text()}}, {"a": (0.15, 1e-4)})
    loop = precise.Loop(G.sampled, precise.pi(0.15, 1e-4), T.sampled)
    frequencies = np.geomspace(1e-9, np.pi, 200_000)
    assert score.hinf == pytest.approx(loop.hinf, rel=1e-6)
    assert score.h2**2 == pytest.approx(trapezoid(loop.gain(frequencies) ** 2, frequencies) / np.pi, rel=1e-5)


def test_what_cannot_be_resolved_is_not_known(monkeypatch):
    node = {"G": "exp(-3000*s)/(30*s+1)", "T": "exp(-3000*s)/(300*s+1)"}
    monkeypatch.setattr(sweep, "_BUDGET", 1000)
    with pytest.raises(sweep.UnresolvedError):
        scored({"a": node}, {"a": (0.1, 1e-4)})


def test_an_estimate_of_hinf_finds_a_narrow_peak():
    network = network_of({"nodes": {"a": {"G": "1/q", "T": "1/(9*s+1) + 0.02/(s^2+0.004*s+1)"}}})
    system = Scorer(network.plant, network.reference_model).mismatch([], {})
    peak = abs(network.nodes["a"].T(np.exp(1j * np.linspace(0.99, 1.01, 2001)))).max()
    assert estimated.estimated_hinf(system, 0.998) == pytest.approx(peak, rel=0.01)


def test_an_estimate_of_h2_is_not_cut_short(monkeypatch):
    network = network_of({"nodes": {"a": {"G": "1/(3000*s+1)", "T": "1/(1000*s+1)"}}})
    monkeypatch.setattr(estimated, "_MOST_STEPS", 1000)
    with pytest.raises(sweep.UnresolvedError):
        estimated.estimated_h2(Scorer(network.plant, network.reference_model).mismatch([], {}))
