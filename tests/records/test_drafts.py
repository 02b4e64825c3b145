"""What `dvrft init` makes of a plant's response and of set points."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from dvrft.drafts import from_log
from dvrft_core.drafting.dynamics import fit_response
from dvrft_core.scenario.document import Design
from dvrft_core.scenario.spec import ScenarioSpec

SAMPLES = 1500
DEFAULT_DESIGN = Design().model_dump(include={"aim", "max_sensitivity"})


def excitation(seed, hold=25):
    return np.random.default_rng(seed).choice([-1.0, 1.0], SAMPLES // hold).repeat(hold)


def respond(u, lags, dead_time=0):
    y = lfilter(np.eye(dead_time + 2)[-1], [1], u)
    for pole in np.exp(-1 / np.array(lags)):
        y = lfilter([1 - pole], [1, -pole], y)
    return y + 0.01 * np.random.default_rng(9).normal(size=len(y))


@pytest.fixture
def draft(tmp_path):
    def draft(columns):
        table = np.column_stack([0.1 * np.arange(SAMPLES), *columns.values()])
        np.savetxt(tmp_path / "log.csv", table, "%.5f", ",", header=",".join(["time", *columns]), comments="")
        return from_log(tmp_path / "log.csv", tmp_path)[0]

    return draft


@pytest.mark.parametrize(("lag", "dead_time"), [(30, 0), (20, 70), (40, 15)])
def test_lag_and_dead_time_are_found_despite_a_drift_and_another_input(lag, dead_time):
    u, other = excitation(0), excitation(1)
    y = respond(u, [lag], dead_time) + 0.3 * respond(other, [30, 10]) + np.linspace(0, 0.1, SAMPLES)
    found = fit_response(u, [other], y)
    assert found.time_constant == pytest.approx(lag, rel=0.2)
    assert found.dead_time == pytest.approx(dead_time, abs=1)


def test_the_draft_leaves_the_design_to_the_run(draft):
    u = excitation(0)
    spec = ScenarioSpec(tomllib.loads(draft({"u": u, "y": respond(u, [20])})), "draft", Path())
    assert spec.open_keys == {"1": ["T", "controller", "coupling"]}
    assert (spec.document.tuning.link_signal, spec.document.design.given()) == ("auto", DEFAULT_DESIGN)


def test_only_a_set_point_that_its_input_follows_becomes_r(draft):
    r = excitation(0, hold=100)
    closed = lfilter([2, -1.8], [1, -0.7], r)
    columns = {"A.SP": r, "B.SP": excitation(3), "C.SP": np.ones(SAMPLES)}
    for tag, u in zip("ABC", [closed, excitation(1, hold=30), excitation(2)], strict=True):
        columns |= {f"{tag}.OP": u, f"{tag}.PV": respond(u, [10])}
    text = draft(columns)
    assert [node["data"].get("r") for node in tomllib.loads(text)["nodes"].values()] == ["A.SP", None, None]
    assert 'r = "B.SP" or "C.SP"' in text
