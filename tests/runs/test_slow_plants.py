"""Slow plants and long dead times, through the real command and real processes."""

import control
import numpy as np
import pytest
import tomli_w
from commands import dvrft as command
from commands import result_of
from scipy.io import loadmat

import dvrft

# G = T, the sample time, Kp and Ki; then the largest pole, h2 and hinf of a chain of first-order states.
CASES = [
    ("1/(500*s+1)^3", 1, 0.6, 0.0006, 0.9993275, 0.0033605, 0.14751),
    ("1/(200*s+1)^6", 1, 0.3, 0.00204, 1.0000183, None, None),
    ("1/(300*s+1)^6", 1, 0.3, 0.0005, 0.9994994, 0.010936, 0.56765),
    ("1/(s+1)^4", 0.01, 0.5, 0.25, 0.9972527, 0.012324, 0.30338),
    ("1/(s+1)^8", 0.01, 0.3, 0.08, 0.9987656, 0.016972, 0.48695),
    ("1/(3000*s+1)^2", 1, 0.8, 0.00014, 0.9998867, 0.00063462, 0.069361),
]
EXPERIMENTS = [{}, {"input": "step", "samples": 200}, {"input": "prbs", "samples": 6000, "hold": 200}]


def slow_scenario(case, experiment, **keys):
    G, sample_time, Kp, Ki = case[:4]
    node = {"G": G, "T": G, "bounds": {"C": {"Kp": Kp, "Ki": Ki}}, **keys}
    return {
        "sample_time": sample_time,
        "nodes": {"a": node},
        "experiment": experiment,
        "closed_loop": {"samples": 50},
    }


def assert_figures(loop, case):
    pole, h2, hinf = case[4:]
    assert loop["stable"] is (pole < 1)
    assert loop["largest_pole"] == pytest.approx(pole, abs=1e-7)
    assert (loop["h2"], loop["hinf"]) == (pytest.approx((h2, hinf), rel=1e-4) if h2 else (None, None))


@pytest.mark.parametrize("number", range(len(CASES)))
def test_the_slow_cases(number, tmp_path):
    case = CASES[number]
    (tmp_path / "slow.toml").write_text(tomli_w.dumps(slow_scenario(case, EXPERIMENTS[number % 3])))
    result = result_of("run", "slow.toml", cwd=tmp_path, status=0 if case[4] < 1 else 3)
    assert_figures(result["closed_loop"], case)


def test_a_slow_plant_under_a_stabiliser_does_not_diverge_but_an_unstable_loop_does():
    case = CASES[2]
    assert_figures(
        vars(dvrft.run(dvrft.Scenario(**slow_scenario(case, EXPERIMENTS[1], stabiliser=0.1))).closed_loop),
        case,
    )
    with pytest.raises(dvrft.InputError, match="diverges"):
        dvrft.run(dvrft.Scenario(**slow_scenario(("1/(s+1)", 1, 1, 1), {}, stabiliser=2.3)))


def test_a_state_space_survives_a_stored_result(tmp_path):
    G = control.ss(control.tf(1, [300, 1])) ** 6
    dvrft.run(dvrft.Scenario(**slow_scenario((G, *CASES[2][1:]), {})), out=tmp_path / "out", report=False)
    assert_figures(vars(dvrft.run(dvrft.load(tmp_path / "out").scenario).closed_loop), CASES[2])


def test_an_experiment_that_ends_within_the_dead_time_says_so():
    with pytest.raises(dvrft.InputError, match="end before node a's dead time of 2,001"):
        dvrft.tune(dvrft.Scenario(**slow_scenario(("exp(-2000*s)/(9*s+1)", 1, 1, 1), {})))


def test_2000_samples_of_dead_time_in_the_plant_the_model_and_a_link(tmp_path):
    G, T = "2*exp(-2000*s)/(400*s+1)", "exp(-2000*s)/(1500*s+1)"
    scenario = {
        "defaults": {"G": G, "T": T, "coupling": "p", "limits": [-9, 9]},
        "nodes": {"a": {"W": {"b": "0.2*exp(-2300*s)/(400*s+1)"}}, "b": {}},
        "topologies": {"late": {"delay": 2000}},
        "experiment": {"samples": 12_000, "input": "prbs", "hold": 500},
        "closed_loop": {"samples": 100},
    }
    (tmp_path / "long.toml").write_text(tomli_w.dumps(scenario))
    assert "not examined" in command("check", "long.toml", cwd=tmp_path).stderr
    assert "not tested" in command("check", "long.toml", "--set", "sampling=each", cwd=tmp_path).stderr
    loop = result_of("run", "long.toml", "--topology", "late", "--out", "out", cwd=tmp_path)["closed_loop"]
    assert (loop["stable"], loop["exact"]) == (True, True)

    result = dvrft.load(tmp_path / "out")
    Kp, Ki = result.nodes["b"].C.rho
    controller, error = result.controller("b"), np.random.default_rng(0).normal(size=4500)
    sent, u = np.transpose([(controller.send(e)["o[b->a]"], controller.step(e)) for e in error])
    assert u == pytest.approx(Kp * error + Ki * (error.cumsum() - error), abs=1e-10)
    pole = np.exp(-1 / 1500)
    assert sent[2001:] == pytest.approx(pole * sent[2000:-1] + (1 - pole) * (error + sent)[:-2001], abs=1e-10)
    assert len(controller.A) == 2001
    result.to_mat(tmp_path / "long.mat")
    assert loadmat(tmp_path / "long.mat", simplify_cells=True)["network"]["A"].shape == (8002, 8002)
