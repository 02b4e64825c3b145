"""What a run tells the engineer: the standard form, the present tuning, a second record and the filter."""

import json
import shutil
from dataclasses import replace

import control
import numpy as np
import pytest
from commands import dvrft as command
from scipy import io, signal

import dvrft
from dvrft.report import write_report
from dvrft.report.banner import banner_of
from dvrft.results.answers import against_present, is_better, left_out
from dvrft.results.fields import assessment_of
from dvrft.results.tables.settings import settings_table, summing_table
from dvrft.results.words import loop_verdict
from dvrft.scenario import spec_of
from dvrft.studies.validation import read_second_record
from dvrft_core.analysis.performance import large, study
from dvrft_core.vrft.standard_form import StandardForm, standard_form

PLANT, Q = control.tf(0.4, [1, -0.8, 0], 2), control.tf([1, 0], 1, 2)
SCENARIO = """
[nodes.oven]
data = { file = "first.csv", time = "t", u = "power", y = "heat" }
T = "exp(-2*s)/(8*s+1)"
controller = "pidf"
filter_time = 1.5
setpoint_filter = "(3*s+1)/(10*s+1)"
present = { Kc = 0.2, Ti = 30, Td = 1, filter_time = 0.5 }
"""


def write_log(path, seed, gain=0.4, step=2, samples=300):
    random = np.random.default_rng(seed)
    u = np.repeat(random.choice([-1.0, 1.0], samples // 10), 10)
    y = signal.lfilter([0, 0, gain], [1, -0.8], u) + 0.05 * random.standard_normal(samples)
    rows = np.transpose([step * np.arange(samples), 40 + u, 180 + y])
    np.savetxt(path, rows, delimiter=",", header="t,power,heat", comments="")
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oven")
    write_log(folder / "first.csv", 1)
    write_log(folder / "second.csv", 2)
    (folder / "oven.toml").write_text(SCENARIO)
    return folder


@pytest.fixture(scope="module")
def oven(folder):
    command("run", "oven.toml", "--validate", "second.csv", "--out", "out", "--no-report", cwd=folder)
    shutil.rmtree(folder / "out" / "scenario.files")
    return dvrft.load(folder / "out")


def pid(Kc, Ti, Td, filter_time):
    return Kc * (1 + 2 / (Ti * (Q - 1)) + Td * (Q - 1) / ((filter_time + 2) * Q - filter_time))


def test_the_standard_form_is_the_exported_controller(oven):
    form, points = oven.nodes["oven"].C.standard, np.exp(1j * np.array([0.01, 0.3, 3]))
    assert form.filter_time == 1.5
    assert pid(**vars(form))(points) == pytest.approx(oven.to_control()(points))


@pytest.mark.parametrize(
    ("gains", "form", "note"),
    [
        ({"Kp": -2.0, "Ki": -0.1, "Kd": -6.0}, (-2, 20, 3, 0), ""),
        ({"Kp": 2.0, "Ki": 0.0}, (2, None, 0, None), ""),
        ({"Kp": 2.0, "Ki": -0.1}, (2, -20, 0, None), "parallel: Kp 2, Ki -0.1"),
        ({"Kp": 0.0, "Ki": 0.1}, None, "parallel: Ki 0.1"),
        ({"rho1": 1.0}, None, "not a PID"),
    ],
)
def test_gains_that_the_standard_form_does_not_suit_are_marked(oven, gains, form, note):
    expected = form and StandardForm(**dict(zip(("Kc", "Ti", "Td", "filter_time"), form, strict=True)))
    assert standard_form(gains, 0.0) == expected
    node = oven.nodes["oven"]
    C = replace(node.C, names=list(gains), rho=list(gains.values()), standard=expected)
    assert settings_table(replace(oven, nodes={"oven": replace(node, C=C)})).rows[0][-1] == note


def test_both_tunings_have_the_true_plants_figures_and_a_range_round_them(oven):
    circle = np.exp(1j * np.geomspace(1e-3, np.pi, 1000))
    for loop, K in ((oven.closed_loop, oven.to_control()), (oven.present, pid(0.2, 30, 1, 0.5))):
        found = loop.performance
        low, high = found.ranges["max_sensitivity"]
        assert low < high
        assert low <= found.max_sensitivity <= high
        Ms = abs(1 / (1 + (PLANT * K)(circle))).max()
        assert found.max_sensitivity == pytest.approx(Ms, rel=0.01)
    # A response without overshoot has the IAE Ti/Kc for a load, whatever the plant.
    assert oven.present.performance.nodes["oven"].load.iae == pytest.approx(30 / 0.2, rel=1e-3)
    assert is_better(oven) == "Yes"
    low, high = oven.closed_loop.ranges["mismatch"]
    assert low <= oven.closed_loop.mismatch <= high
    assert f"{high:.1%}" in oven.closed_loop.verdict


def test_the_setpoint_filter_is_exported_apart_from_the_feedback(oven, tmp_path):
    wanted, times = control.c2d(control.tf([3, 1], [10, 1]), 2), 2.0 * np.arange(20)
    oven.to_mat(tmp_path / "oven.mat")
    stored, node = io.loadmat(tmp_path / "oven.mat"), oven.controller("oven")
    written = oven.nodes["oven"].setpoint_filter
    systems = [oven.setpoint_filter(), oven.setpoint_filter("oven"), control.ss(*node.setpoint_filter, 2)]
    systems.append(control.tf(written.num, written.den, 2))
    for part in (stored["setpoint_filter"], stored["nodes"][0, 0]["setpoint_filter"][0, 0]):
        systems.append(control.ss(*(part[key][0, 0] for key in "ABCD"), 2))
    assert [system(0.3 + 1j) for system in systems] == pytest.approx([wanted(0.3 + 1j)] * 6)

    filtered = [node.filter_setpoint(1.0) for _ in times]
    assert filtered == pytest.approx(list(control.step_response(wanted, times).outputs))
    assert node.step(1.0) == oven.controller("oven").step(1.0) == oven.to_control().D[0, 0]
    assert oven.steps["oven", "setpoint"][0, 2] == pytest.approx(0.3 * node.D[0, 0])


def test_a_stored_result_draws_everything_without_its_records(oven, tmp_path):
    write_report(oven, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("Is it safe? Yes") < page.index("Is it better? Yes") < page.index("What do I type in?")
    assert page.index(f"{oven.nodes['oven'].C.standard.Ti:.4g}") < page.index("<figure>")
    labels = {"steps": "present tuning", "responses": "present tuning", "record": "held out"}
    for name, label in {**labels, "validation": "estimated model"}.items():
        assert label in (tmp_path / "figures" / f"{name}.svg").read_text("utf-8")
    assert oven.closed_loop.held_out_from == {"oven": 210}
    for record in (oven.record, oven.validation):
        assert np.std(record["y"]["oven"] - record["y_model"]["oven"]) == pytest.approx(0.05, rel=0.2)


def test_a_second_record_from_another_plant_withholds_the_verdict_and_changes_no_gain(oven, folder):
    assert oven.closed_loop.validation_fit["oven"] > 0.9
    result = dvrft.run(folder / "oven.toml", validate=write_log(folder / "other.csv", 2, gain=0.1))
    assert result.closed_loop.stable is result.closed_loop.performance is result.present.stable is None
    assert "does not fit the second record" in result.closed_loop.verdict
    assert result.nodes["oven"].C.rho == oven.nodes["oven"].C.rho


def test_a_second_record_that_cannot_serve_is_refused(folder):
    spec = spec_of(dvrft.Scenario.load(folder / "oven.toml"))
    with pytest.raises(dvrft.InputError, match="every 4 s, and the first record every 2 s"):
        read_second_record(spec, write_log(folder / "slow.csv", 3, step=4)).require_sample_time(2.0)
    with pytest.raises(dvrft.InputError, match="too few"):
        read_second_record(spec, write_log(folder / "short.csv", 3, samples=10))
    with pytest.raises(dvrft.InputError, match="only an estimated model"):
        dvrft.run("paper-two", validate=folder / "second.csv")
    arrays = dvrft.Scenario.from_arrays(np.arange(30), np.arange(30) ** 2, T="1/q", names=["oven"])
    with pytest.raises(dvrft.InputError, match="names no columns"):
        dvrft.run(arrays, validate=folder / "second.csv")
    assert read_second_record(spec, arrays).signals["y"]["oven"][-1] == 29**2


def test_an_unstable_present_tuning_does_not_condemn_the_new_one():
    result = dvrft.run(dvrft.Scenario.load("paper-two").changed({"defaults.present": {"Kc": 30, "Ti": 1}}))
    assert (result.closed_loop.stable, result.present.stable, result.present.performance) == (
        True,
        False,
        None,
    )
    assert "present tuning is UNSTABLE" in repr(result)
    assert banner_of(result).tone == "good"
    assert json.loads(result.to_json())["present"]["h2"] is None


def test_a_node_without_a_present_tuning_is_in_manual():
    result = dvrft.run(dvrft.Scenario.load("paper-two").changed({"nodes.a.present": {"Kc": 0.1, "Ti": 4}}))
    found = result.present.performance
    assert (list(found.nodes), found.setpoint_iae) == (["a"], None)
    assert not result.present_response["u"]["b"].any()
    # With u_b held, the gain from u_a to y_a is 2/(1 − 0.4·0.5), and the IAE is Ti/Kc over that.
    assert found.nodes["a"].setpoint.iae == pytest.approx(40 / 2.5, rel=1e-3)
    assert "1 other node(s) in manual" in against_present(result)


@pytest.mark.parametrize("present", [{"Ti": 5}, {"Kc": 1, "Ti": -5}, {"Kc": 1, "Ti": 1e-300}, {"Kp": 1}])
def test_a_wrong_present_tuning_is_refused(present):
    with pytest.raises(dvrft.InputError, match=r"nodes\.a\.present"):
        dvrft.Scenario.load("paper-two").changed({"nodes.a.present": present})


def test_the_verdict_heeds_the_worst_ms_and_asks_no_match_of_a_designed_t(oven):
    def judged(**changes):
        loop = replace(oven.closed_loop, **changes)
        return banner_of(replace(oven, closed_loop=loop)).tone, loop_verdict(assessment_of(loop))

    tone, text = judged(
        performance=replace(oven.closed_loop.performance, ranges={"max_sensitivity": (1, 2.5)})
    )
    assert (tone, "little margin" in text, "2.5 on the worst model" in text) == ("doubt", True, True)
    text = judged(relative_h2=0.8, mismatch=0.3)[1]
    assert ("poor match" in text, "with a peak sensitivity Ms of" in text) == (True, True)
    tone, text = judged(relative_h2=0.8, mismatch=0.3, designed=True)
    assert (tone, "match" in text, "slower" in text) == ("good", False, False)
    assert text.startswith("The closed loop is stable, with a peak sensitivity Ms of")


def test_a_large_network_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(study, "SMALL_UP_TO", 1)
    monkeypatch.setattr(large, "_DENSE_UP_TO", 0)
    monkeypatch.setattr(large, "_MOST_PRODUCTS", 500)
    result = dvrft.run("paper-two")
    found = result.closed_loop.performance
    assert (len(found.nodes), found.exact, found.load_iae) == (1, False, None)
    assert "1 of the 2 nodes" in left_out(result)


def test_the_gains_for_a_sum_with_the_present_error_give_the_same_input():
    node = {"G": "2*exp(-0.5*s)/(3*s+1)", "T": "exp(-0.5*s)/(2*s+1)"}
    result = dvrft.tune(dvrft.Scenario(sample_time=0.5, nodes={"a": node}))
    [[_, _, Kp, Ki, _, _]] = summing_table(result).rows
    controller, errors = result.controller("a"), np.random.default_rng(0).normal(size=50)
    assert [controller.step(e) for e in errors] == pytest.approx(Kp * errors + Ki * 0.5 * errors.cumsum())
    assert "sums the present error" in str(result)


def test_doubt_comes_before_the_gains_and_strict_gives_it_a_status(tmp_path):
    np.savetxt(tmp_path / "log.csv", np.random.default_rng(0).normal(size=(300, 2)), delimiter=",")
    (tmp_path / "s.toml").write_text(
        '[nodes.a]\nT = "0.4/(q-0.6)"\ndata = { file = "log.csv", u = 1, y = 2 }'
    )
    printed = command("run", "s.toml", "--out=out", cwd=tmp_path).stdout
    assert printed.strip().startswith("Stability not known.")
    assert "(s, full): NOT JUDGED" in printed
    assert "NOT JUDGED" in (tmp_path / "out/report.html").read_text("utf-8")
    command("run", "s.toml", "--strict", "--no-report", cwd=tmp_path, status=4)
    judged = command("run", "paper-two", "--strict", "--no-report", cwd=tmp_path).stdout
    assert judged.strip().startswith("Gains") and "NOT JUDGED" not in judged
