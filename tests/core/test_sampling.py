"""A network in s, sampled as a whole, against python-control, closed forms and the sum of its aliases."""

import control
import numpy as np
import pytest
from memory import network_of
from physical import SAMPLE_TIME, Masses

import dvrft
from dvrft_core.analysis.scale import scale_of
from dvrft_core.lti.simulation import simulate
from dvrft_core.lti.statespace import dense

FREQUENCIES = np.geomspace(3e-3, 3, 9)
POINTS = np.exp(1j * FREQUENCIES)


def pair(W="1/(s^2+0.02*s+2)", G="1/(s^2+0.02*s+2)", **keys):
    nodes = {"a": {"G": G, "W": {"b": W}}, "b": {"G": "1/(s^2+0.02*s+2)", "W": {"a": W}}}
    return {"sample_time": 0.1, "defaults": {"T": "1/(s+1)^2"}, "nodes": nodes, **keys}


def test_two_passive_masses_keep_their_poles():
    poles = np.log(np.linalg.eigvals(network_of(pair()).plant.system.A)) / 0.1
    assert poles.real == pytest.approx([-0.01] * 4)
    assert np.sort(abs(poles)) == pytest.approx(np.sqrt([1, 1, 3, 3]))


def test_each_function_sampled_on_its_own_is_still_to_be_had():
    poles = np.linalg.eigvals(network_of(pair(sampling="each")).plant.system.A)
    assert abs(poles).max() == pytest.approx(1.0015, abs=1e-4)


def aliased(response, terms=2000):
    """The step-invariant transform: (1 − 1/z)·Σ P(s)/s over every s with exp(s) = z."""
    s = 1j * (FREQUENCIES[:, None] + 2 * np.pi * np.arange(-terms, terms + 1))
    return (1 - 1 / POINTS)[:, None, None] * (response(s) / s[..., None, None]).sum(axis=1)


@pytest.mark.parametrize(("is_ring", "within"), [(False, 2e-5), (True, 2e-4)])
@pytest.mark.parametrize("seed", range(4))
def test_dead_times_of_any_length_may_stand_anywhere(seed, is_ring, within):
    random = np.random.default_rng(seed)
    lags = 10 ** random.uniform(-0.5, 1.5) * random.uniform(0.5, 2, (4, 3))
    delays, gains = random.uniform(0, 4, (4, 3)), random.uniform(0.3, 0.9, (4, 3))
    gains[1, 0] *= is_ring
    nodes = {}
    for k in range(3):
        G, W, F, H = (f"{gains[n, k]}*exp(-{delays[n, k]}*s)/({lags[n, k]}*s+1)" for n in range(4))
        before, after = str((k - 1) % 3), str((k + 1) % 3)
        nodes[str(k)] = {"G": G, "W": {before: W}, "F": {after: F if k == 1 else 1}, "H": H, "T": "1/(5*s+1)"}

    def response(s):
        G, W, F, H = np.moveaxis(
            gains * np.exp(-delays * s[..., None, None]) / (lags * s[..., None, None] + 1), 2, 0
        )
        W[..., 2] *= F[..., 1]
        ring = W[..., None] * np.roll(np.eye(3), 1, axis=0)
        return np.linalg.solve(
            np.eye(3) - ring, np.concatenate([x[..., None] * np.eye(3) for x in (G, H)], -1)
        )

    network, expected = network_of({"nodes": nodes}), aliased(response)
    realised = control.ss(*dense(network.plant.system), 1)(POINTS).transpose(2, 0, 1)
    for found in (network.plant.response(POINTS), realised):
        assert found == pytest.approx(expected, abs=within * abs(expected).max())
    assert not network.sampled.warnings


def test_a_transport_delay_passes_an_integrators_ramp_on():
    nodes = {"a": {"G": "exp(-0.4*s)/s"}, "b": {"G": "1/(s+1)", "W": {"a": "0.5*exp(-300.25*s)"}}}
    plant = network_of({"defaults": {"T": "1/(5*s+1)"}, "nodes": nodes}).plant
    y = simulate(plant.system, np.tile([1.0, 0.0], (400, 1)))
    assert y[:, 1] == pytest.approx(0.5 * np.maximum(np.arange(400) - 300.65, 0), abs=1e-8)
    assert not dense(plant.system).D.any()


@pytest.mark.parametrize(
    ("keys", "is_warned"),
    [
        ({"G": "0.01/(q-0.9)"}, True),
        ({"G": "0.01/(q-0.9)", "sampling": "each"}, False),
        ({"W": "0.01/(q-0.9)"}, False),
        ({"G": "0.01/(q-0.9)", "W": 0.1}, False),
        ({"G": "0.01/(q-0.9)", "W": "0.1/(1e5*s+1)"}, False),
        ({}, False),
    ],
)
def test_a_plant_that_mixes_s_and_q_is_warned_of_where_holding_matters(keys, is_warned):
    found = dvrft.check(dvrft.Scenario(**pair(**keys))).warnings
    assert any("output were held" in warning for warning in found) is is_warned


@pytest.mark.parametrize("form", ["in s", "inline"])
def test_the_ideal_controller_is_that_of_the_whole_sampled_plant(form):
    masses = Masses.drawn(3, count=4)
    table = masses.table(form, None) | {"tuning": {}}
    found, z = dvrft.check(dvrft.Scenario(**table)), np.exp(0.3j)
    T = control.c2d(control.tf(1, [4, 4, 1]), SAMPLE_TIME)(z)
    K = np.zeros((4, 4), complex)
    for row, (i, node) in enumerate(found.nodes.items()):
        for j, f in {i: node.C, **node.CW}.items():
            K[row, masses.names.index(j)] = (
                np.polyval(f.num, z) / np.polyval(f.den, z) * (1 if j == i else T / (1 - T))
            )
    loop = masses.sampled(z)[:, :4] @ K
    assert np.linalg.solve(np.eye(4) + loop, loop) == pytest.approx(T * np.eye(4), abs=1e-7)
    assert found.conditions["the class holds the ideal controller"] is False
    assert "the ideal loop hides no unstable pole" not in found.conditions
    assert any("nodes that are not neighbours" in warning for warning in found.warnings)


def test_the_scale_of_a_model_is_what_its_experiment_gives_on_average():
    nodes = {"a": {"G": "2/(q-1)", "scale": {"u": 7}}, "b": {"G": "3/(q-0.5)"}}
    experiment = {"samples": 1000, "input_std": 0.1}
    scale = scale_of(network_of({"defaults": {"T": "1/q"}, "nodes": nodes, "experiment": experiment}), {})
    assert scale.u == pytest.approx({"a": 7, "b": 0.1})
    assert scale.y == pytest.approx({"a": 0.2 * (999 / 2) ** 0.5, "b": 0.3 / 0.75**0.5}, rel=2e-3)


def test_a_moving_average_leaves_no_integrator_behind():
    network = network_of(pair(W="0.3*(1-exp(-0.5*s))/s", G="1/(s+1)") | {"sample_time": 0.1})
    assert not np.isclose(np.linalg.eigvals(dense(network.plant.system).A), 1).any()
    assert "cancels only across a dead time" in network.sampled.warnings[0].text


def test_the_ideal_controller_is_found_behind_dead_times_in_w():
    lag = "1/(s+1)"
    nodes = {
        "a": {"G": lag, "W": {"b": "0.3*exp(-1.5*s)/(s+1)"}},
        "b": {"G": lag, "W": {"a": "0.3*exp(-s)/(s+1)"}},
    }
    scenario = dvrft.Scenario(sample_time=0.1, defaults={"T": lag}, nodes=nodes)
    CW, z = dvrft.check(scenario).nodes["a"].CW["b"], np.exp(0.05j)
    assert np.polyval(CW.num, z) / np.polyval(CW.den, z) == pytest.approx(-0.3 * z**-14.5, rel=1e-3)
