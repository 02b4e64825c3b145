"""A network as one state-space model or in s, with its disturbances, through the real processes."""

import os
import shutil

import control
import numpy as np
import pytest
from commands import dvrft as command
from commands import result_of, sets
from physical import SAMPLE_TIME, Masses

import dvrft

FORMS = ("in s", "inline", "npz", "sampled mat")
SEEDS = range(int(os.environ.get("DVRFT_SEEDS", 1)))
DRAWS = [(form, len(FORMS) * seed + k) for seed in SEEDS for k, form in enumerate(FORMS)]


def assert_figures(result, masses):
    loop, expected = result.closed_loop, masses.figures()
    found = loop.performance
    assert 1 - loop.largest_pole == pytest.approx(1 - masses.largest_pole(), rel=1e-3)
    for name in ("max_sensitivity", "setpoint_iae", "load_iae"):
        assert getattr(found, name) == pytest.approx(expected[name], rel=1e-3), name
    assert [own.load.iae for own in found.nodes.values()] == pytest.approx(expected["own_load_iae"], rel=1e-3)
    for name in ("peak_error", "peak_u"):
        peaks = np.transpose([list(getattr(own, name).values()) for own in found.propagation.values()])
        assert peaks == pytest.approx(expected[name], rel=1e-3, abs=1e-6), name


@pytest.mark.parametrize(("form", "seed"), DRAWS)
def test_the_figures_and_the_run_agree_with_python_control(tmp_path, form, seed):
    masses = Masses.drawn(seed)
    scenario = dvrft.Scenario(**masses.table(form, tmp_path)).changed({"closed_loop.disturbance.n1": 0.5})
    result = dvrft.run(scenario)
    assert_figures(result, masses)

    r, u, y = (np.array(list(result.response[kind].values())) for kind in "ruy")
    d = np.zeros_like(r)
    d[1, 30:] = 0.5
    assert y == pytest.approx(control.forced_response(masses.sampled, U=np.vstack([u, d])).outputs, abs=1e-9)


def test_a_network_too_large_for_the_frequency_response_has_the_same_figures(tmp_path):
    masses = Masses.drawn(0, count=21)
    result = dvrft.run(dvrft.Scenario(**masses.table("npz", tmp_path)))
    assert not result.closed_loop.performance.exact
    assert_figures(result, masses)


@pytest.mark.parametrize(("form", "seed"), DRAWS)
def test_the_links_margins_agree_with_python_control(tmp_path, form, seed):
    masses = Masses.drawn(seed)
    found = dvrft.margins(dvrft.Scenario(**masses.table(form, tmp_path)), up_to=12)
    links = [(link.sender, link.receiver) for link in found.links]

    def delay_margin(which):
        lags = (lag for lag in range(1, 13) if masses.largest_pole(dict.fromkeys(which, lag)) >= 1)
        return next((lag - 1 for lag in lags), None)

    assert [link.delay for link in found.links] == [delay_margin([link]) for link in links]
    assert found.together.delay == delay_margin(links)
    assert found.together.delay is not None
    for link, margin in zip(links, found.links, strict=True):
        assert masses.loss_radius(link, margin.loss or 0.99) < 1
        assert margin.loss is None or masses.loss_radius(link, margin.loss + 0.001) > 1


def test_the_microgrid_in_s_is_unstable_on_late_links_unless_each_function_is_sampled(cases, tmp_path):
    run = ("run", cases / "networks/microgrid-in-s.toml", "--topology=late")
    whole = result_of(*run, cwd=tmp_path, status=3)["closed_loop"]
    each = result_of(*run, *sets(sampling="each"), cwd=tmp_path)["closed_loop"]
    assert [whole["largest_pole"], each["largest_pole"]] == pytest.approx([1.074, 0.995], abs=5e-4)


@pytest.mark.parametrize("name", ["canal", "microgrid"])
def test_a_shipped_network_is_designed_within_its_limit_and_clears_its_load(name):
    result = dvrft.run(name)
    assert result.closed_loop.performance.max_sensitivity < 1.62
    y = abs(np.array(list(result.response["y"].values())))
    assert y[:, -1].max() < 0.05 * y.max()


def test_a_stored_result_keeps_its_model_and_opens_without_it(tmp_path):
    (tmp_path / "given").mkdir()
    result = dvrft.run(dvrft.Scenario(**Masses.drawn(1).table("npz", tmp_path / "given")))
    folder = result.save(tmp_path / "out", report=False)
    shutil.rmtree(tmp_path / "given")
    assert str(tmp_path) not in (folder / "scenario.resolved.toml").read_text()
    assert dvrft.run(folder / "scenario.resolved.toml").closed_loop == result.closed_loop

    shutil.rmtree(folder / "scenario.files")
    assert pytest.approx(result.to_control().A) == dvrft.load(folder).to_control().A
    command("report", folder, cwd=tmp_path)
    page = (folder / "report.html").read_text()
    assert "How a disturbance spreads" in page
    assert "divided by the scale that the scenario gives it" in page


def test_a_study_with_loads_and_no_set_point_step_ranks_by_the_error(tmp_path):
    masses = Masses.drawn(2)
    changes = {"defaults.step": 0, "closed_loop.disturbance": {"n0": 2.0}}
    scenario = dvrft.Scenario(**masses.table("inline", tmp_path)).changed(changes)
    found = dvrft.compare(scenario, runs=1, topologies=["full"])
    count = len(masses.names)
    loaded = control.feedback(masses.sampled, np.eye(2 * count, count) * masses.controller())[:, count]
    y = control.step_response(loaded, SAMPLE_TIME * np.arange(30)).outputs
    assert found.topologies["full"].mismatch == [pytest.approx(np.linalg.norm(y) / 30**0.5)]
    assert "the RMS error for each unit of load is" in repr(found)


POOLS = {
    "sample_time": 1.0,
    "defaults": {"T": "1/(20*s+1)", "bounds": {"C": {"Kp": 1.0, "Ki": 0.02}}},
    "nodes": {"a": {"G": "0.1*exp(-3*s)/s", "cross": {"b": "-0.1/s"}}, "b": {"G": "0.15*exp(-2*s)/s"}},
    "experiment": {"samples": 300, "input": "prbs", "hold": 5},
}


def test_the_figures_of_fixed_gains_do_not_depend_on_the_seed():
    first, second = (
        dvrft.run(dvrft.Scenario(**POOLS, seed=seed), topology="decentralized").closed_loop.performance
        for seed in (1, 2)
    )
    assert first.scale.source == "model"
    assert first == second


def test_init_drafts_a_scenario_that_runs_from_a_model(tmp_path):
    np.savez(tmp_path / "masses.npz", **Masses.drawn(0, count=4).matrices)
    said = command("init", "masses.npz", cwd=tmp_path).stdout
    assert "4 of the 6 pairs" in said
    assert "sample time of" in said
    changes = sets(defaults__T="1/(2*s+1)^2", experiment__samples=500)
    assert result_of("run", "masses.toml", *changes, cwd=tmp_path)["closed_loop"]["stable"] is True


def test_a_large_inline_model_is_stored_as_a_file(tmp_path):
    A = np.eye(120, k=1) - 3 * np.eye(120) + np.eye(120, k=-1)
    ladder = dvrft.Scenario.from_system(control.ss(A, np.eye(120, 1), np.eye(1, 120), 0), 0.1, T="1/(s+1)")
    folder = dvrft.tune(ladder).save(tmp_path, report=False)
    assert 'file = "scenario.files/model.npz"' in (folder / "scenario.resolved.toml").read_text()
    assert np.array_equal(np.load(folder / "scenario.files/model.npz")["A"], A)
    assert dvrft.tune(dvrft.load(folder).scenario).nodes["1"].C.rho == dvrft.load(folder).nodes["1"].C.rho
