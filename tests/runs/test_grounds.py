"""From a misleading log through `init` and `run`: safe gains, or no verdict and its true cause."""

import csv
import re
import tomllib

import control
import numpy as np
import pytest
from commands import dvrft as command
from scipy.io import loadmat
from scipy.signal import lfilter

import dvrft

U = np.random.default_rng(0).choice([-1.0, 1.0], (2, 60)).repeat(20, axis=1)
NOISE = 0.02 * np.random.default_rng(1).normal(size=U.shape)


def run_log(log, folder, *options, status=0):
    command("init", log, "--out=draft.toml", cwd=folder)
    command("run", "draft.toml", "--out=out", *options, cwd=folder, status=status)
    return dvrft.load(folder / "out")


@pytest.mark.parametrize(
    ("name", "gain", "dead_time", "lag"),
    [("friction", 26.4, 0.03, 0.192), ("dead-zone", 2.27, 5, 25.4), ("steep-valve", 0.948, 6, 32.7)],
)
def test_a_nonlinear_plant_gets_gains_that_suit_its_steepest_part(
    cases, tmp_path, name, gain, dead_time, lag
):
    result = run_log(cases / "traps" / f"{name}.csv", tmp_path, "--strict")
    step = result.sample_time
    G = control.c2d(control.tf(gain, [lag, 1]), step) * control.tf(
        1, np.eye(1 + round(dead_time / step))[0], step
    )
    loop = G * result.to_control()
    assert abs(control.feedback(loop).poles()).max() < 1
    assert 1.4 < abs(1 / (1 + loop(np.exp(1j * np.geomspace(1e-3, np.pi, 500))))).max() < 1.8
    assert max(regime.gain for regime in result.closed_loop.regimes["1"]) > 2
    assert "Where the plant is not linear" in (tmp_path / "out/report.html").read_text("utf-8")


def test_inputs_that_step_together_get_no_verdict_until_the_user_takes_the_doubt_away(cases, tmp_path):
    result = run_log(cases / "traps/inputs-step-together.csv", tmp_path, "--strict", "--no-report", status=4)
    assert sum("even its sign is unknown" in text for text in result.warnings) == 1
    for table in ("gains", "settings", "summing"):
        with (tmp_path / f"out/{table}.csv").open(encoding="utf-8") as file:
            assert {row["warning"] for row in csv.DictReader(file)} == {"NOT JUDGED"}
    result.to_mat(tmp_path / "K.mat")
    assert loadmat(tmp_path / "K.mat")["warning"] == "NOT JUDGED"
    draft = tmp_path / "draft.toml"
    draft.write_text(re.sub("other_inputs = .*", "", draft.read_text("utf-8")), "utf-8")
    assert dvrft.run(draft).closed_loop.stable


def test_a_run_repeats_the_doubts_of_its_draft(tmp_path):
    rows = np.transpose([np.arange(1200) / 2, U[0], lfilter([0, 0.1], [1, -0.9], U[0]) + NOISE[0]])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,u,y", comments="")
    command("init", "log.csv", cwd=tmp_path)
    doubt = tomllib.loads((tmp_path / "log.toml").read_text("utf-8"))["doubts"]["time"]
    assert doubt in command("tune", "log.toml", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("y", "advice"),
    [
        (lfilter([0, 0.1], [1, -0.9], U[1]) + NOISE[0], "check the pairing"),
        (0.5 * U[0] + lfilter([0, 0.1], [1, -0.9], U[0]) + NOISE[0], "move that column up a row"),
        (lfilter([0, 0.1], [1, -0.9], U[0]) + 60 * NOISE[0], "something other than u moves y"),
    ],
    ids=["wrong pairing", "feedthrough", "swamped"],
)
def test_the_advice_on_a_poor_model_fits_its_cause(y, advice):
    result = dvrft.run(
        dvrft.Scenario(sample_time=1, nodes={"a": {"T": "0.1/(q-0.9)", "data": {"u": U[0], "y": y}}})
    )
    [text] = [text for text in result.warnings if "verdict" in text or "to judge" in text]
    assert result.closed_loop.stable is None
    assert advice in text
    assert "longer" not in text + result.closed_loop.verdict


def cross_coupled(T, **tuning):
    rows = {"a": ("1/(10*s+1)", "b", "0.8/(3*s+1)"), "b": ("1/(12*s+1)", "a", "-0.9/(4*s+1)")}
    nodes = {i: {"G": G, "cross": {j: cross}} for i, (G, j, cross) in rows.items()}
    return dvrft.Scenario(sample_time=1, defaults={"T": T, "coupling": "pi"}, nodes=nodes, tuning=tuning)


def test_errors_on_the_links_are_advised_where_they_are_the_cure():
    poor = dvrft.run(cross_coupled("1/(4*s+1)")).closed_loop
    assert 'tuning.link_signal = "error"' in poor.verdict
    assert "slower" not in poor.verdict
    assert dvrft.run(cross_coupled("1/(4*s+1)", link_signal="error")).closed_loop.relative_h2 < 0.5


def test_a_user_who_gave_t_is_not_told_to_give_it():
    node = {
        "G": "0.1/(q-1.05)/q^30",
        "T": "0.5/(q-0.5)",
        "controller": "auto",
        "data": {"u": U[0], "y": NOISE[0]},
    }
    [text] = [
        text for text in dvrft.run(dvrft.Scenario(nodes={"a": node})).warnings if "no stable loop" in text
    ]
    assert "with the T that is given" in text


def test_a_double_integrator_is_tuned_from_a_closed_loop_log(cases, tmp_path):
    result = run_log(cases / "traps/double-integrator.csv", tmp_path, "--strict", "--no-report")
    loop = control.c2d(control.tf(2.46, [1, 0, 0]), result.sample_time) * result.to_control()
    assert abs(control.feedback(loop).poles()).max() < 1
    assert abs(1 / (1 + loop(np.exp(1j * np.geomspace(1e-3, np.pi, 500))))).max() < 1.7
