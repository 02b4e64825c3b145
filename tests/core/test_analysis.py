import json
import tomllib
from dataclasses import replace

import control
import numpy as np
import oracle
import pytest
from memory import controllers, network_of, node_data, record, score, tune

import dvrft
from dvrft.drafts import from_graph
from dvrft_core.analysis.mismatch import Scorer
from dvrft_core.analysis.response import has_diverged
from dvrft_core.design.link_search import UNSTABLE, FrontSearch
from dvrft_core.identification import POOR_FIT, identify
from dvrft_core.loop.closing import linked
from dvrft_core.lti.norms import estimated
from dvrft_core.lti.norms.exact import h2_norm, hinf_norm
from dvrft_core.lti.realise import StateSpace
from dvrft_core.lti.spectrum import spectral_radius
from dvrft_core.lti.statespace import dense
from dvrft_core.lti.wiring import connect, ports
from dvrft_core.vrft.terms import nested

POINTS = np.exp(1j * np.array([0.05, 0.7, 2.5]))


@pytest.mark.parametrize("seed", range(6))
def test_the_ideal_controller_gives_the_reference_model(seed):
    scenario = oracle.random_network(seed)
    nodes, checked = scenario["nodes"], dvrft.check(dvrft.Scenario(**scenario))
    assert all(checked.conditions.values())
    for z in POINTS:
        loop = oracle.response(nodes, "G", "W", "F", z) @ oracle.controller_response(
            nodes, json.loads(checked.to_json())["nodes"], z
        )
        closed = np.linalg.solve(np.eye(len(nodes)) + loop, loop)
        assert closed == pytest.approx(oracle.response(nodes, "T", "Q", "P", z), abs=1e-9)


@pytest.mark.parametrize("boost", [1.3, 6.0])
@pytest.mark.parametrize("seed", range(4))
def test_python_control_confirms_the_verdict_and_the_norms(seed, boost):
    scenario = oracle.random_network(seed)
    nodes, network = scenario["nodes"], network_of(scenario)
    fits = tune(
        network, node_data(network, *record(network, np.random.default_rng(seed), 300), from_rest=True)
    )
    fits = {name: replace(fit, rho=boost * fit.rho) for name, fit in fits.items()}
    full = network.spec.topology("full")
    blocks = linked(controllers(network, fits).values(), full.links)
    controller = control.ss(*connect(blocks, ports("e", nodes), ports("u", nodes)), 1)

    coefficients = {}
    for name, problem in network.problems(full).items():
        functions = problem.functions(fits[name].rho)
        coefficients[name] = nested({term: oracle.spec(f.num, f.den) for term, f in functions.items()})
    for z in POINTS:
        assert controller(z) == pytest.approx(oracle.controller_response(nodes, coefficients, z), abs=1e-8)

    closed = control.feedback(oracle.system(nodes, "G", "W", "F") * controller, np.eye(len(nodes)))
    ours = score(network, fits)
    assert ours.stable == (boost < 2) == (abs(closed.poles()).max() < 1)
    assert ours.radius == pytest.approx(abs(closed.poles()).max(), rel=1e-5)
    if ours.stable:
        mismatch = closed - oracle.system(nodes, "T", "Q", "P")
        assert ours.h2 == pytest.approx(oracle.root_mean_square_gain(mismatch), rel=1e-7)
        assert ours.hinf == pytest.approx(oracle.peak_gain(mismatch), rel=1e-6)


def test_norms_of_a_sharp_resonance():
    system = control.ss(control.tf([1, 0.3, 0], np.poly(0.9995 * np.exp([1.234j, -1.234j])).real, 1))
    matrices = StateSpace(system.A, system.B, system.C, system.D)
    assert h2_norm(matrices) == pytest.approx(control.norm(system, 2), rel=1e-9)
    assert hinf_norm(matrices) == pytest.approx(
        abs(system(np.exp(1j * np.linspace(1.233, 1.235, 4001)))).max(), rel=1e-6
    )


def test_an_unstable_mode_that_cancels_between_r_and_y_is_reported():
    network = network_of({"nodes": {"a": {"G": "1/(q-1.02)", "T": "0.4/(q-0.6)"}}}, tuning__method="ls")
    fits = tune(network, node_data(network, *record(network, np.random.default_rng(0), 60), from_rest=True))
    assert fits["a"].cost < 1e-20
    assert score(network, fits).radius == pytest.approx(1.02)
    assert not score(network, fits).stable


def test_the_estimates_for_large_networks_are_near_the_exact_values():
    network = network_of(tomllib.loads(from_graph("grid:10x10")[0]), tuning__method="ls")
    fits = tune(
        network, node_data(network, *record(network, np.random.default_rng(0), 200, 0.2), from_rest=True)
    )
    blocks, links = controllers(network, fits).values(), network.spec.topology("full").links
    system = Scorer(network.plant, network.reference_model).mismatch(blocks, links)
    radius = spectral_radius(dense(system).A)
    assert estimated.estimated_radius(system.A) == pytest.approx(radius, rel=1e-6)
    assert estimated.estimated_h2(system) == pytest.approx(h2_norm(dense(system)), rel=0.02)
    assert estimated.estimated_hinf(system, radius) == pytest.approx(hinf_norm(dense(system)), rel=0.01)


def identified(network, u, y):
    by_name = [dict(zip(network.nodes, x.T, strict=True)) for x in (u, y)]
    return identify(dict(zip("uy", by_name, strict=True)), network.spec.graph)


def test_the_judge_finds_the_plant_from_a_noisy_running_record():
    network = network_of(tomllib.loads(dvrft.Scenario.load("paper-two").to_toml()))
    u, y = record(network, np.random.default_rng(0), 3000, noise=0.1)
    found = identified(network, u[50:] + 5, y[50:] + 300)
    true, estimated = (control.ss(*model.system, 1) for model in (network.plant, found.plants[0]))
    assert min(found.fits.values()) > 0.8
    assert estimated(POINTS) == pytest.approx(true(POINTS), abs=0.08)
    assert max(identified(network, u, np.random.default_rng(1).normal(size=y.shape)).fits.values()) < POOR_FIT


@pytest.mark.parametrize("seed", range(3))
def test_greedy_search_copes_with_interactions_and_instability(seed):
    random = np.random.default_rng(seed)
    worth, overlap = random.lognormal(size=10), np.triu(random.uniform(0, 0.1, (10, 10)), 1)

    def cost(kept):
        cut = (1 - np.array(kept)) * worth
        return (cut @ cut + cut @ overlap @ cut) * (UNSTABLE if sum(kept[:3]) < 2 else 1)

    greedy, everything = (FrontSearch([(0, 1)] * 10, cost) for _ in range(2))
    greedy.greedy(breadth=4)
    everything.exhaustive()
    assert len(greedy.scores) < len(everything.scores) / 3
    for size in range(2, 11):
        assert cost(greedy.best[size]) <= 1.05**2 * cost(everything.best[size])


@pytest.mark.parametrize(
    ("response", "asked", "diverges"),
    [
        (lambda t: 1.005**t * np.cos(t), 1, True),
        (lambda t: 0.1 * t, 1, True),
        (lambda t: np.where(t > 300, np.nan, 1), 1, True),
        (lambda t: 5 * np.cos(t), 1, False),
        (lambda t: 1 - 0.995**t, 0, False),
    ],
)
def test_growth_is_told_from_a_slow_answer_to_a_load(response, asked, diverges):
    y = response(np.arange(400.0))[:, None]
    assert has_diverged(y, np.full_like(y, asked), since=0) == diverges
