"""FMUs of both versions, against the closed form of their equations."""

import tomllib
from contextlib import closing
from dataclasses import asdict
from math import exp
from types import SimpleNamespace

import numpy as np
import pytest
from plants.fmus import SCENARIO, build_fmu, edited
from scipy.signal import lfilter
from sites import PROMISE, Hosts, until

import dvrft
from agents.rigs.process import RigProcess
from agents.rigs.rest import drifts
from dvrft.scenario import spec_of
from dvrft_core.loop.rig import RigSource
from dvrft_core.randomness import Seeds


@pytest.fixture(scope="module", params=[2, 3])
def fmu(request, tmp_path_factory):
    return build_fmu(tmp_path_factory.mktemp("fmu"), request.param)


def scenario(changes):
    return dvrft.Scenario(**tomllib.loads(SCENARIO)).changed(changes)


def rig(fmu, folder, changes):
    from agents.rigs.fmu import FmuRig

    return FmuRig(fmu, folder, asdict(spec_of(scenario(changes)).rig_settings(1.0)))


def test_a_run_finds_the_inverse_of_the_plant(fmu):
    result = dvrft.run(scenario({"fmu.parameters.gain": 3}), plant=fmu)
    # The ideal integral gain is (1 - T's pole) times the inverse of [[3, 0.3], [0.2, 1]].
    scale = (1 - exp(-1 / 3)) / (3 - 0.3 * 0.2)
    assert [result.nodes[i].C.rho[1] for i in "ab"] == pytest.approx([scale, 3 * scale], rel=1e-4)
    assert result.closed_loop.mismatch < 1e-4
    assert not result.warnings


@pytest.mark.parametrize("fmu", [2], indirect=True)
def test_a_model_that_has_not_settled_gets_one_warning(fmu):
    study = dvrft.compare(scenario({"fmu.settle": 0}), runs=2, topologies=["full"], plant=fmu)
    [warning] = [text for text in study.warnings if "not at rest" in text]
    assert "2 output(s) still move, y1 by 3.5," in warning and "raise fmu.settle from 0 s" in warning


def test_a_drift_is_told_from_noise_and_from_what_is_too_small_to_matter():
    random, t = np.random.default_rng(0), np.arange(100)[:, None]
    response, white = random.normal(size=(2, 100, 50))
    for idle in (0 * white + 7, white, lfilter([1], [1, -0.95], white, axis=0), 0 * white + 1e-3 * t):
        assert not drifts(idle, response + idle).any()
    for drift in (np.exp(-t / 2), np.exp(-t / 30), 0.01 * t, np.exp(-t / 10) * np.cos(t)):
        idle = 2 * drift + 0.01 * white
        assert drifts(idle, response + idle) == pytest.approx(2 * np.ptp(drift), rel=0.05)


def test_signals_are_deviations_from_the_operating_point_after_each_reset(fmu, tmp_path):
    names = {"nodes.a.fmu": {"u": "u[1]", "y": "y[1]"}, "nodes.b.fmu.u": "u[2]"} if "3" in fmu.name else {}
    plant = rig(fmu, tmp_path, names | {"nodes.b.fmu.y0": 5.0, "fmu.step": 0.25})
    for _ in range(2):
        plant.reset()
        assert plant.read() == pytest.approx({"a": 0, "b": 0.2})  # u1 rests at its start value, 1.
        plant.write({"a": 1.0, "b": 0.0})
        assert plant.read() == pytest.approx({"a": 2 * (1 - exp(-1 / 4)), "b": 0.2 * (2 - exp(-1 / 6))})
    plant.close()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"nodes.a.fmu.u": "y1"},
            "nodes.a.fmu.u: the model has no real input 'y1'; its real inputs are u1, u2",
        ),
        ({"nodes.b.fmu": {"u": "u2"}}, "nodes.b.fmu.y: is missing; its real outputs are y1, y2"),
        ({"nodes.b.fmu.u": "u1"}, "node a drives 'u1' already"),
        ({"fmu.parameters.gian": 1}, "no parameter 'gian'; its parameters are gain, fails_at"),
        ({"fmu.parameters.gain": "high"}, "'high' is not of this parameter's type"),
        ({"fmu.step": 0.3}, "a whole number of times"),
    ],
)
def test_a_wrong_key_is_refused_with_the_models_own_names(fmu, tmp_path, changes, words):
    with pytest.raises(dvrft.InputError, match=words):
        rig(fmu, tmp_path, changes).reset()


def test_the_models_own_words_end_the_run(fmu, tmp_path):
    with pytest.raises(dvrft.RunError, match="it says: the boiler ran dry"):
        rig(fmu, tmp_path, {"fmu.parameters.fails_at": 20}).reset()


@pytest.mark.parametrize("fmu", [3], indirect=True)
def test_a_crash_a_step_too_short_and_a_broken_file(fmu, tmp_path):
    with pytest.raises(dvrft.RunError, match=r"pair3.fmu, at sample 7: its process was killed by signal 6"):
        dvrft.tune(scenario({"fmu.parameters.crashes_at": 207}), plant=fmu)
    with pytest.raises(dvrft.InputError, match=r"the model steps by 0\.25 s"):
        rig(fmu, tmp_path, {"fmu.step": 0.1})
    with pytest.raises(dvrft.InputError, match=r"fmu\.parameters\.n: is structural"):
        rig(fmu, tmp_path, {"fmu.parameters.n": 3})
    (tmp_path / "cut.fmu").write_bytes(fmu.read_bytes()[:999])
    with pytest.raises(dvrft.InputError, match="cannot be read as an FMU"):
        rig(tmp_path / "cut.fmu", tmp_path, {})


@pytest.mark.parametrize(
    ("manner", "words"),
    [
        (3, "did not finish its step to 1 s"),
        (4, "ended the simulation at 0 s"),
        (5, "it says: a root is negative; the solver gave up"),
    ],
)
def test_a_step_that_is_not_completed_says_why(fmu, tmp_path, manner, words):
    with pytest.raises(dvrft.RunError, match=words):
        rig(fmu, tmp_path, {"fmu.parameters.manner": manner}).reset()


def test_a_warning_is_shown_once(fmu, tmp_path, capsys):
    rig(fmu, tmp_path, {"fmu.parameters.manner": 2}).reset()
    assert capsys.readouterr().err == "warning: the model says: the valve chatters\n"


def watching(a, b):
    return {"nodes.a.fmu": {"u": "u1", "y": a, "y0": 0}, "nodes.b.fmu": {"u": "u2", "y": b, "y0": 0}}


def test_the_library_stays_loaded_over_resets(fmu, tmp_path):
    plant = rig(fmu, tmp_path, watching("instances", "t"))
    for count in (1, 2, 3):
        plant.reset()
        assert plant.read() == {"a": count, "b": 200}


def test_a_model_of_one_instance_gets_a_new_process_for_each_reset(fmu, tmp_path):
    single = edited(
        fmu, tmp_path / "one.fmu", "<CoSimulation", '<CoSimulation canBeInstantiatedOnlyOncePerProcess="true"'
    )
    settings = spec_of(scenario(watching("instances", "t"))).rig_settings(1.0)
    job = SimpleNamespace(
        rig=settings, nodes=["a"], seeds=Seeds(0), disturbances=SimpleNamespace(occasion="experiment")
    )
    with closing(RigProcess(RigSource(str(single)))) as plant:
        plant.prepare(job)
        for _ in range(2):
            plant.reset()
            assert plant.read() == {"a": 1}


def test_the_models_own_experiment_is_followed(fmu, tmp_path, capsys):
    stated = '<DefaultExperiment startTime="3600" stopTime="3800" tolerance="1e-7"/><ModelVariables>'
    late = edited(fmu, tmp_path / "late.fmu", "<ModelVariables>", stated)
    plant = rig(late, tmp_path / "unpacked", watching("t", "tol"))
    plant.reset()
    assert (plant.read(), capsys.readouterr().err) == ({"a": 3800, "b": 1e-7}, "")
    plant.write({"a": 0, "b": 0})
    assert "past the model's stop time of 3800 s" in capsys.readouterr().err


@pytest.mark.parametrize("fmu", [3], indirect=True)
def test_an_array_takes_a_list(fmu, tmp_path):
    changes = {
        "nodes.a.fmu": {"u": "u[1]", "y": "y1", "y0": 0},
        "nodes.b.fmu": {"u": "u[2]", "y": "y2", "y0": 0},
    }
    plant = rig(fmu, tmp_path, changes | {"fmu.parameters.u": [3, 0.5]})
    plant.reset()
    assert plant.read() == pytest.approx({"a": 2 * 3 + 0.3 * 0.5, "b": 0.5 + 0.2 * 3})
    with pytest.raises(dvrft.InputError, match="has 3 values; give 2"):
        rig(fmu, tmp_path, {"fmu.parameters.u": [1, 2, 3]})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('fmiVersion="2.0"', 'fmiVersion="1.0"', "is of FMI 1"),
        ("<CoSimulation", "<ModelExchange", "is for model exchange"),
        ('modelIdentifier="pair"', 'modelIdentifier="other"', r"lacks binaries/\w+/other\."),
    ],
)
@pytest.mark.parametrize("fmu", [2], indirect=True)
def test_a_model_that_cannot_be_run_is_told_by_its_kind(fmu, tmp_path, old, new, words):
    with pytest.raises(dvrft.InputError, match=words):
        rig(edited(fmu, tmp_path / "other.fmu", old, new), tmp_path / "unpacked", {})


@pytest.mark.parametrize("fmu", [2], indirect=True)
def test_a_response_that_depends_on_the_step_is_warned_of(fmu):
    euler = scenario({"fmu.parameters.manner": 1})
    [warning] = [text for text in dvrft.tune(euler, plant=fmu).warnings if "depends on its step" in text]
    assert "at half of 1 s, y1 changes by" in warning
    assert not dvrft.tune(euler.changed({"fmu.step": 0.125}), plant=fmu).warnings


def test_the_unpacked_model_is_removed_when_the_plants_process_is_killed(site):
    fmu = build_fmu(site.folder, 3)
    site.scenario.write_text(SCENARIO)
    hosts = Hosts(site, hold="tuning")
    hosts.start("the plant", f"--plant={fmu}")
    hosts.start_all()
    site.until_held()
    assert any(site.temporary.glob("*/modelDescription.xml"))
    hosts["the plant"].process.kill()
    until(site.is_clean, PROMISE)
