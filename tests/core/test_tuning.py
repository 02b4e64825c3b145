"""The nodes' algorithm, over in-memory links."""

import tomllib
import tracemalloc

import numpy as np
import pytest
from memory import network_of, node_data, record, score, tune
from oracle import random_network
from scipy.signal import lfilter

from dvrft import Scenario
from dvrft_core.errors import InputError
from dvrft_core.lti.simulation import simulate
from dvrft_core.vrft.data import NodeData
from dvrft_core.vrft.diagnostics import structural_rank
from dvrft_core.vrft.instruments import explained_parts
from dvrft_core.vrft.signals import Filtered, Signal
from dvrft_core.vrft.virtual import virtual_regressors

TWO = tomllib.loads(Scenario.load("paper-two").to_toml())
IDEAL = {"a": [0.4, 0.2, -0.2], "b": [0.6, 0.18, -0.3]}
METHODS = ["ls", "iv", "refined", "auto"]


def rho(fits):
    return np.concatenate([fit.rho for fit in fits.values()])


def ideal():
    return np.concatenate(list(IDEAL.values()))


def fitted(network, samples=400, noise=0.0, seed=0, topology="full"):
    u, y = record(network, np.random.default_rng(seed), samples, noise)
    return tune(network, node_data(network, u, y, from_rest=True), topology)


@pytest.mark.parametrize("seed", range(12))
def test_clean_data_from_a_random_network_give_no_mismatch(seed):
    network = network_of(random_network(seed), tuning__method=METHODS[seed % 4])
    fits = fitted(network, seed=seed)
    assert score(network, fits).hinf < 1e-7
    assert not any(fit.warnings for fit in fits.values())
    assert all(fit.rank < len(fit.rho) for fit in fits.values())


def test_the_link_signal_is_the_neighbours_output():
    network = network_of(random_network(1))
    node = network.problem("a", network.spec.topology("full"))
    y, other = np.random.default_rng(0).normal(size=(2, 50))
    sent = {}

    class Spy:
        def swap(self, topic, outgoing, senders):
            sent[topic] = outgoing
            return {j: Filtered(j, network.nodes[j].P["a"], other) for j in senders}

    virtual_regressors(node, y, y, Spy())
    for signal in sent["o"].values():
        assert signal.filter.order == 0
        assert signal.filter.gain * signal.samples == pytest.approx(y, abs=1e-12)


@pytest.mark.parametrize("delay", [0, 2])
def test_least_squares_is_the_papers_formula(delay):
    network = network_of(
        TWO, tuning__method="ls", tuning__prefilter="none", topologies__full={"delay": delay}
    )
    u, y = record(network, np.random.default_rng(0), 200, noise=0.2)
    error = (y[1:, 0] - y[:-1, 0]) / 0.4
    heard = np.concatenate([np.zeros(delay), y[:, 1]])[:199]
    regressors = np.column_stack([error, y[:-1, 0] / 0.4, heard])
    expected, residual = np.linalg.lstsq(regressors, u[:-1, 0])[:2]
    fit = tune(network, node_data(network, u, y, from_rest=True))["a"]
    assert fit.rho == pytest.approx(expected, rel=1e-10)
    assert fit.cost == pytest.approx(residual[0] / 199)


def test_the_prefilter_is_the_receivers():
    network = network_of(TWO, tuning__method="ls", tuning__prefilter="standard")
    u, y = record(network, np.random.default_rng(0), 200, noise=0.2)
    L = ([0, 0.4, -0.4], np.poly([0.6, 0.6]))
    own = lfilter(*L, np.append(y[:, 0], 0))
    regressors = np.column_stack([np.diff(own) / 0.4, own[:-1] / 0.4, lfilter(*L, y[:, 1])])
    expected = np.linalg.lstsq(regressors, lfilter(*L, u[:, 0]))[0]
    assert tune(network, node_data(network, u, y, from_rest=True))["a"].rho == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
def test_links_that_carry_the_error_recover_the_ideal_loop(method):
    network = network_of(TWO, tuning__method=method, tuning__link_signal="error", defaults__coupling="pi")
    fits = fitted(network)
    assert fits["a"].rho == pytest.approx([0.4, 0.2, 0, -0.2 * 0.3], abs=1e-9)
    assert score(network, fits).hinf < 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_an_operating_point_and_a_running_start_do_no_harm(method):
    network = network_of(TWO, tuning__method=method)
    u, y = record(network, np.random.default_rng(0), 300)
    fits = tune(network, node_data(network, u[100:] + 30, y[100:] + 1000))
    assert rho(fits) == pytest.approx(ideal(), abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_offsets_and_units_change_noisy_gains_only_as_they_must(method):
    network = network_of(TWO, tuning__method=method)
    u, y = record(network, np.random.default_rng(0), 600, noise=0.3)

    def gains(u, y):
        return rho(tune(network, node_data(network, u, y)))

    plain, k = gains(u, y), 1e6
    assert gains(u, y + 1000) == pytest.approx(plain, rel=1e-7)
    assert gains(u, y * [k, 1]) == pytest.approx(plain * [1 / k, 1 / k, 1, 1, 1, 1 / k], rel=1e-7)
    assert gains(u * [k, 1], y) == pytest.approx(plain * [k, k, k, 1, 1, 1], rel=1e-7)


def test_instruments_remove_the_bias_of_noise():
    errors = {}
    for method in METHODS:
        fits = fitted(network_of(TWO, tuning__method=method), samples=8000, noise=0.5)
        errors[method] = abs(rho(fits) - ideal()).max()
    assert errors.pop("ls") > 0.1
    assert max(errors.values()) < 0.02


def test_a_repeated_experiment_serves_as_the_instrument():
    network = network_of(TWO, tuning__method="iv")
    random = np.random.default_rng(0)
    u, y = record(network, random, 8000)
    first, second = (y + 0.5 * random.normal(size=y.shape) for _ in range(2))
    data = {name: NodeData(u[:, k], first[:, k], repeated_y=second[:, k]) for k, name in enumerate("ab")}
    assert rho(tune(network, data)) == pytest.approx(ideal(), abs=0.025)


def test_closed_loop_data_are_noticed_and_their_excitation_removes_the_bias():
    network, random = network_of(TWO), np.random.default_rng(0)
    A, B = np.array([[0.5, 0.2], [0.15, 0.7]]), np.diag([1, 0.5])
    excitation, noise = random.normal(size=(2, 8000, 2))
    state, u, y = np.zeros(2), np.zeros((8000, 2)), np.zeros((8000, 2))
    for t in range(8000):
        y[t] = state + 0.7 * noise[t]
        u[t] = excitation[t] - 0.6 * y[t]
        state = A @ state + B @ u[t]
    assert "closed-loop data" in tune(network, node_data(network, u, y))["a"].warnings[0]
    fits = tune(network, {name: NodeData(u[:, k], y[:, k], excitation[:, k]) for k, name in enumerate("ab")})
    assert rho(fits) == pytest.approx(ideal(), abs=0.03)
    assert not fits["a"].warnings


@pytest.mark.parametrize("method", ["iv", "auto"])
def test_standard_errors_cover_the_ideal_gains(method):
    network = network_of(TWO, tuning__method=method)
    scores = []
    for seed in range(60):
        fits = fitted(network, noise=0.3, seed=seed)
        scores += list((rho(fits) - ideal()) / np.concatenate([fit.std for fit in fits.values()]))
    assert 0.91 < np.mean(np.abs(scores) < 1.96) < 0.985


def test_nodes_that_choose_differently_finish_together():
    fits = fitted(network_of(TWO), noise=0.1, topology="one-way")
    assert (fits["a"].method, fits["b"].method) == ("iv", "refined")
    assert "cut" in fits["a"].reason


def test_auto_does_not_whiten_a_class_that_is_too_small():
    network = network_of(TWO, nodes__a__G="(0.3*q+0.25)/((q-0.5)*(q-0.6))")
    assert fitted(network, samples=2000, noise=0.05)["a"].method == "iv"


def test_the_optimal_prefilter_undoes_a_coloured_input():
    scenario = {
        "nodes": {"a": {"G": "(0.3*q+0.25)/((q-0.5)*(q-0.6))", "T": "0.4/(q-0.6)"}},
        "tuning": {"method": "ls"},
    }
    white = np.random.default_rng(0).normal(size=(20000, 1))

    def gains(u, prefilter, **changes):
        network = network_of(scenario, tuning__prefilter=prefilter, **changes)
        return rho(tune(network, node_data(network, u, simulate(network.plant.system, u), from_rest=True)))

    coloured, wanted = lfilter([1], [1, -0.9], white, axis=0), gains(white, "standard")
    assert gains(coloured, "optimal") == pytest.approx(wanted, abs=0.003)
    assert gains(coloured, "standard") != pytest.approx(wanted, abs=0.02)
    weighted = gains(white, "optimal", tuning__weight="q/(q-0.9)")
    assert weighted == pytest.approx(gains(coloured, "standard"), abs=0.003)


@pytest.mark.parametrize("prefilter", ["none", "standard"])
def test_a_reference_model_with_an_unstable_inverse(prefilter):
    node = {
        "G": "(q-2)/((q-0.5)*q)",
        "T": "-0.25*(q-2)/(q-0.5)^2",
        "controller": ["q^2/(q-1)/(q+0.25)", "q/(q-1)/(q+0.25)"],
    }
    network = network_of({"nodes": {"a": node}}, tuning__method="ls", tuning__prefilter=prefilter)
    assert fitted(network)["a"].rho == pytest.approx([-0.25, 0.125], abs=1e-9)


def test_a_zero_on_the_unit_circle_needs_the_prefilter():
    node = {"G": "1/(q-0.5)", "T": "0.2*(q+1)/(q*(q-0.6))"}
    with pytest.raises(InputError, match=r"unit circle, at -1.*standard"):
        fitted(network_of({"nodes": {"a": node}}, tuning__method="ls", tuning__prefilter="none"))


def test_bounds_fixed_values_and_a_ridge():
    bounds = {"C": {"Kp": [0, 0.3]}, "CW": {"b": {"Kp": -0.1}}}
    network = network_of(TWO, tuning__method="ls", tuning__prefilter="none", nodes__a__bounds=bounds)
    u, y = record(network, np.random.default_rng(0), 400)
    fits = tune(network, node_data(network, u, y, from_rest=True))
    rest, integral = u[:-1, 0] - 0.3 * np.diff(y[:, 0]) / 0.4 + 0.1 * y[:-1, 1], y[:-1, 0] / 0.4
    assert fits["a"].rho == pytest.approx([0.3, rest @ integral / (integral @ integral), -0.1])
    assert list(fits["a"].std > 0) == [False, True, False]
    shrunk = fitted(network_of(TWO, tuning__method="ls", tuning__ridge=1.0))["a"].rho
    assert 0 < shrunk[0] < 0.3


def test_poor_excitation_is_reported():
    network = network_of(TWO, tuning__method="ls")
    u = np.sin(0.3 * np.arange(600))[:, None] * [1, 0.5]
    y = simulate(network.plant.system, u)
    fit = tune(network, node_data(network, u[300:], y[300:]))["a"]
    assert fit.rank == 2
    assert "poor excitation" in fit.warnings[0]


def test_weak_instruments_fall_back_to_least_squares_and_say_so():
    fit = fitted(network_of(TWO), samples=200, noise=20)["a"]
    assert fit.method == "ls"
    assert "weak instruments" in fit.warnings[0]


@pytest.mark.parametrize(("scale", "bounds"), [(1e90, {}), (1, {"C": {"Kp": 1e299}})])
@pytest.mark.filterwarnings("ignore:overflow")
def test_gains_that_would_overflow_are_refused(scale, bounds):
    network = network_of({"nodes": {"a": {"G": "1/q", "T": "0.5/(q-0.5)", "bounds": bounds}}})
    u, y = record(network, np.random.default_rng(0), 100, noise=0.1)
    with pytest.raises(InputError, match="too large"):
        tune(network, node_data(network, u * scale, y / scale))


def test_a_constant_input_is_refused():
    network = network_of({"nodes": {"a": {"G": "1/q", "T": "1/q"}}})
    with pytest.raises(InputError, match="input is constant"):
        tune(network, {"a": NodeData(np.full(50, 0.1), np.arange(50.0))})


def test_a_reference_model_without_the_plants_dead_time_fits_poorly():
    network = network_of(
        {"nodes": {"a": {"G": "exp(-12*s)/(10*s+1)", "T": "1/(4*s+1)"}}}, tuning__method="ls"
    )
    u = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], (400, 1)), 8, axis=0)
    fits = tune(network, node_data(network, u, simulate(network.plant.system, u), from_rest=True))
    assert not score(network, fits).stable
    assert "poor fit" in fits["a"].warnings[0]


def test_the_rank_of_a_hub_needs_little_memory():
    regressors = [Signal.of(str(k % 300), np.zeros(1)) for k in range(301)]
    tracemalloc.start()
    rank, peak = structural_rank(regressors), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rank == 300
    assert peak < 200e6


def test_a_hub_is_tuned_from_fewer_samples_than_its_inputs_have_views():
    leaves = {str(k): {"G": "1/(q-0.5)"} for k in range(8)}
    hub = {"G": "1/(q-0.5)", "W": dict.fromkeys(leaves, "0.1/(q-0.5)")}
    network = network_of({"defaults": {"T": "0.4/(q-0.6)"}, "nodes": {"hub": hub, **leaves}})
    u, y = record(network, np.random.default_rng(0), 16)
    fits = tune(network, node_data(network, u, y, from_rest=True))
    assert fits["hub"].rho == pytest.approx([0.4, 0.2] + [-0.1] * 8)


@pytest.mark.parametrize("share", [0, 0.3])
def test_decoupling_goes_that_share_of_the_way_from_the_gains_without_links(share):
    network = network_of(TWO, tuning__method="iv")
    data = node_data(network, *record(network, np.random.default_rng(0), 500, noise=0.05))
    alone, linked = tune(network, data, "decentralized"), tune(network, data)
    for i, fit in tune(network_of(TWO, tuning__method="iv", defaults__decoupling=share), data).items():
        wanted = share * linked[i].rho + (1 - share) * np.append(alone[i].rho, 0)
        assert fit.rho == pytest.approx(np.trim_zeros(wanted))


def test_a_nodes_own_weight_takes_the_place_of_the_common_one():
    network, weight = network_of(TWO), "0.1/(q-0.9)"
    data = node_data(network, *record(network, np.random.default_rng(0), 500, noise=0.05))
    plain, common, own = (
        tune(network_of(TWO, **keys), data, "decentralized")
        for keys in ({}, {"tuning__weight": weight}, {"nodes__a__weight": weight})
    )
    assert own["a"].rho.tolist() == common["a"].rho.tolist() != plain["a"].rho.tolist()
    assert own["b"].rho.tolist() == plain["b"].rho.tolist()


def test_whitened_instruments_follow_an_output_that_drifts():
    random = np.random.default_rng(0)
    u, unheard = random.choice([-1.0, 1.0], (2, 300)).repeat(10, axis=1)
    own = np.cumsum(np.append(np.zeros(4), u[:-4]))
    errors = [
        np.diff(explained_parts([u], [own + np.cumsum(unheard)], False, whitens)[0][0] - own).std()
        for whitens in (False, True)
    ]
    assert errors[1] < 0.5 * errors[0]
