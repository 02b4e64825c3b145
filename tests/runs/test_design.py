"""T = "auto" through the real processes, judged on the true plant with python-control."""

import re
import tomllib

import control
import numpy as np
import oracle
import pytest
from scipy.signal import lfilter

import dvrft
from dvrft_core.scenario.reading import flattened

POLE = np.exp(-1 / 200)
LAG_DOMINANT = control.tf([3 * (1 - POLE)], np.append([1, -POLE], np.zeros(5)), 1)
"""The shared plant 3·exp(−5s)/(200s + 1). With Ms ≤ 1.6, the best PI has a load IAE of 3.91."""
OPEN = {"T": "auto", "controller": "auto", "coupling": "auto"}
PAIR = dvrft.Scenario.load("paper-two").changed(
    {"experiment": {"samples": 200, "noise_std": 0.05}, "nodes.a.T": "auto", "topologies": {}}
)


@pytest.fixture(scope="module")
def logged(cases):
    _, u, y = np.loadtxt(cases / "plants" / "lag-dominant.csv", delimiter=",", skiprows=1, unpack=True)
    return dvrft.Scenario.from_arrays(u, y, sample_time=1, **OPEN), u.std() / y.std()


def sensitivity(result, plant=LAG_DOMINANT):
    S = control.feedback(1, plant * result.to_control())
    assert abs(S.poles()).max() < 1
    return S, abs(S(np.exp(1j * np.geomspace(1e-4, np.pi, 2000)))).max()


def test_a_load_design_is_near_the_best_pi_and_its_block_gives_the_same_gains(logged):
    scenario, scale = logged
    result = dvrft.run(scenario.changed({"design.aim": "load", "closed_loop.samples": 60}))
    S, Ms = sensitivity(result)
    iae = scale * float(abs(control.step_response(S * LAG_DOMINANT, np.arange(1500)).outputs).sum())
    assert 1.5 < Ms < 1.7
    assert iae < 1.2 * 3.91
    assert (result.design.max_sensitivity, result.design.load_iae) == pytest.approx((Ms, iae), rel=0.05)
    assert (
        result.design.slower.max_sensitivity
        < result.design.max_sensitivity
        < result.design.faster.max_sensitivity
    )

    block = tomllib.loads(result.design.block)
    pasted = dvrft.tune(scenario.changed(flattened(block)))
    assert (pasted.design, pasted.nodes["1"].C.rho) == (None, result.nodes["1"].C.rho)

    lead, lag = map(float, re.findall(r"([\d.]+)\*s", block["nodes"]["1"]["setpoint_filter"]))
    on_set_point = control.c2d(control.tf([lead, 1], [lag, 1]), 1)
    plain, filtered = (
        control.step_response(F * (1 - S), np.arange(400)).outputs.max() for F in (1, on_set_point)
    )
    assert filtered < 1.07 < 1.1 < plain


def test_one_bump_of_an_integrator_gives_a_sound_loop_and_no_warning():
    u = 1.0 * (np.arange(200) > 5)
    y = lfilter([0, 0, 0, 0.01], [1, -1], u) + np.random.default_rng(1).normal(0, 0.005, len(u))
    result = dvrft.run(dvrft.Scenario.from_arrays(u, y, sample_time=1, **OPEN))
    assert sensitivity(result, control.tf(0.01, [1, -1, 0, 0], 1))[1] < 1.7
    assert result.warnings == []


def test_tune_takes_a_cautious_t_and_says_so(logged):
    result = dvrft.tune(logged[0])
    assert sensitivity(result)[1] < 1.4
    assert not result.design.checked
    assert "no margin was checked" in result.warnings[0]


def test_linked_nodes_take_a_cautious_t_from_what_they_hear():
    result = dvrft.tune(PAIR.changed({"nodes.b.T": "auto"}))
    plant = control.ss([[0.5, 0.2], [0.15, 0.7]], np.diag([1, 0.5]), np.eye(2), 0, 1)
    S = control.feedback(control.ss([], [], [], np.eye(2), 1), plant * result.to_control())
    assert abs(S.poles()).max() < 1
    assert oracle.peak_gain(S) < 1.4


def test_a_comparison_designs_on_each_record_and_keeps_what_is_given():
    for name, runs in dvrft.compare(PAIR, runs=3).topologies.items():
        block = tomllib.loads(runs.design.block)
        assert list(block["nodes"]) == ["a"]
        assert max(runs.max_sensitivity) < 1.61
        held = dvrft.compare(PAIR.changed(flattened(block)), runs=2, topologies=[name]).topologies[name]
        assert held.h2[0] == runs.h2[0]
        assert held.h2[1] != runs.h2[1]


def test_a_crossed_pairing_is_named_with_its_relative_gains():
    u = np.random.default_rng(0).normal(size=(150, 2))
    y = lfilter([0, 0.5], [1, -0.5], u @ [[1.0, 2.0], [2.0, 1.0]], axis=0)
    scenario = dvrft.Scenario.from_arrays(u, y, sample_time=1, T="0.2/(q-0.8)", controller="auto")
    result = dvrft.run(scenario)
    assert result.design.relative_gains == pytest.approx({"1": -1 / 3, "2": -1 / 3}, abs=1e-3)
    assert "node 1: poor pairing: the relative gain of its own input is -0.333" in result.warnings[0]


def test_no_stable_loop_is_said_with_its_cause():
    node = {"G": "1/(q-0.5)", "T": "auto", "bounds": {"C": {"Kp": 5, "Ki": 1}}}
    result = dvrft.run(dvrft.Scenario(nodes={"a": node}, experiment={"samples": 100}))
    assert result.closed_loop.stable is False
    assert any("no stable loop" in warning and "bounds" in warning for warning in result.warnings)


def test_pidf_is_a_pid_whose_derivative_is_filtered():
    bounds = {"C": {"Kp": 2, "Ki": 0.3, "Kd": 0.7}}
    node = {"G": "1/(5*s+1)", "T": "1/(s+1)", "controller": "pidf", "filter_time": 0.4, "bounds": bounds}
    K = dvrft.tune(
        dvrft.Scenario(sample_time=0.1, nodes={"a": node}, experiment={"samples": 100})
    ).to_control()
    s = control.tf("s")
    wanted = (
        2 + control.c2d(0.3 / s, 0.1, "euler") + control.c2d(0.7 * s / (0.4 * s + 1), 0.1, "backward_diff")
    )
    z = np.exp(1j * np.array([0.01, 0.3, 2]))
    assert K(z) == pytest.approx(wanted(z), rel=1e-9)


def test_a_double_integrator_gets_a_pd_that_beats_the_present_one():
    node = {"G": "exp(-0.2*s)/s^2", "T": "auto", "controller": "auto", "stabiliser": "0.2+7*(q-1)/q"}
    node["present"] = {"Kc": 0.2, "Td": 3.5, "filter_time": 0.2}
    experiment = {"samples": 1500, "input": "prbs", "hold": 10}
    result = dvrft.run(dvrft.Scenario(sample_time=0.1, nodes={"a": node}, experiment=experiment))
    assert result.nodes["a"].C.names == ["Kp", "Kd"]
    assert any("no integral action" in text for text in result.warnings)
    loop = control.c2d(control.tf(1, [1, 0, 0]), 0.1) * control.tf(1, [1, 0, 0], 0.1) * result.to_control()
    assert abs(control.feedback(loop).poles()).max() < 1
    assert 1.5 < abs(1 / (1 + loop(np.exp(1j * np.geomspace(1e-3, np.pi, 500))))).max() < 1.61
    assert result.closed_loop.performance.setpoint_iae < result.present.performance.setpoint_iae


@pytest.mark.parametrize(("kind", "pole"), [("pd", 0), ("pdf", 0.5)])
def test_a_pd_that_is_the_ideal_controller_is_found(kind, pole):
    q = control.tf([1, 0], 1, 1)
    G, C = 0.1 / (q - 0.9), 2 + 3 * (1 - pole) * (q - 1) / (q - pole)
    node = {
        "G": G,
        "T": control.minreal(control.feedback(G * C), verbose=False),
        "controller": kind,
        "filter_time": 1,
    }
    assert dvrft.tune(dvrft.Scenario(sample_time=1, nodes={"a": node})).nodes["a"].C.rho == pytest.approx(
        [2, 3]
    )


def figures_on(result, model):
    """The load IAE and the unscaled Ms, on a shared network."""
    A, B, C, E, dt = (model[name] for name in ("A", "B", "C", "E", "dt"))
    plant = control.ss(A, np.hstack([B, E]), C, 0, float(dt))
    plant, count = plant if dt else control.c2d(plant, result.sample_time), len(C)
    S = control.feedback(
        control.ss([], [], [], np.eye(count), plant.dt), plant[:, :count] * result.to_control()
    )
    assert abs(S.poles()).max() < 1
    errors = control.step_response(S * plant[:, count:], np.arange(4000) * plant.dt).outputs
    return abs(errors).sum() * plant.dt, oracle.peak_gain(S)


@pytest.mark.parametrize(("name", "best"), [("canal", (329, 96.3)), ("power-b", (8.44, 5.92))])
def test_a_network_comes_near_the_best_of_its_class_and_links_do_not_harm_it(cases, name, best):
    scenario = dvrft.Scenario.load(cases / "networks" / f"{name}.toml").changed({"closed_loop.samples": 60})
    results = [dvrft.run(scenario, topology=topology) for topology in ("decentralized", "full")]
    iae, Ms = np.transpose(
        [figures_on(result, np.load(cases / "networks" / f"{name}.npz")) for result in results]
    )
    assert (iae / best).max() < 1.6
    assert iae[1] < iae[0]
    assert Ms.max() < 1.63
    assert [result.warnings for result in results] == [[], []]


@pytest.mark.parametrize(("name", "best", "within"), [("canal", 96.3, 3), ("power", 5.77, 1.6)])
def test_a_network_is_tuned_from_its_log_with_no_false_warning(cases, name, best, within):
    scenario = dvrft.Scenario.load(cases / "networks" / f"{name}-log.toml")
    result = dvrft.run(scenario.changed({"closed_loop.samples": 60}))
    iae, Ms = figures_on(result, np.load(cases / "networks" / f"{name}.npz"))
    assert (iae < within * best, Ms < 1.7, result.warnings) == (True, True, [])


@pytest.mark.parametrize("seed", [1, 2])
def test_a_t_whose_expected_output_would_diverge_is_not_chosen(seed):
    """Behind a dead time, 1 − T can have zeros outside the circle, which only a sender of outputs feels."""
    changes = {"nodes.b.T": "auto", "design.aim": "load", "experiment.samples": 300, "seed": seed}
    alone, linked = (dvrft.run(PAIR.changed(changes), topology=name) for name in ("decentralized", "full"))
    assert linked.closed_loop.stable
    assert linked.design.load_iae < 1.01 * alone.design.load_iae


def test_links_that_go_unused_carry_nothing_whatever_their_faults():
    changes = {"nodes.a.T": "0.4/(q-0.6)", "defaults.decoupling": 0, "topologies.full.loss": 0.5}
    unused, alone = (dvrft.run(PAIR.changed(changes), topology=name) for name in ("full", "decentralized"))
    assert [link.messages for link in unused.links] == [0, 0]
    assert unused.closed_loop.on_links.h2 == pytest.approx(alone.closed_loop.h2)


def test_bounds_on_a_coupling_that_is_left_open_are_kept():
    node = {"T": "auto", "coupling": "auto", "bounds": {"CW": {"b": {"Ki": 0}}}}
    changes = {f"nodes.a.{key}": value for key, value in node.items()} | {"tuning.link_signal": "error"}
    assert dvrft.run(PAIR.changed(changes)).nodes["a"].CW["b"].rho[1] == 0
