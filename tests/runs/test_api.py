"""The public Python API."""

import inspect
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import io, signal

import dvrft

PLANT = control.ss([[0.5, 0.2], [0.15, 0.7]], np.diag([1, 0.5]), np.eye(2), 0, 1)
STORED = Path(__file__).parent / "format-1"


@pytest.fixture(scope="module")
def late():
    return dvrft.run("paper-two", topology="late")


def columns(signals):
    return np.array(list(signals.values())).T


def python(code, cwd):
    (cwd / "script.py").write_text(code)
    return subprocess.run([sys.executable, "script.py"], cwd=cwd, capture_output=True, text=True, timeout=100)


def test_every_public_name_is_documented():
    assert all(inspect.getdoc(getattr(dvrft, name)) for name in dvrft.__all__)


@pytest.mark.parametrize(
    "T",
    [
        control.tf(1, [-1 / np.log(0.6), 1]),
        control.ss(control.tf(0.4, [1, -0.6], 1)),
        signal.dlti([0.4], [1, -0.6]),
        signal.lti([], [np.log(0.6)], -np.log(0.6)),
    ],
)
def test_python_control_and_scipy_objects_are_transfer_functions(T):
    scenario = dvrft.Scenario(nodes={"a": {"G": "1/(q-0.5)", "T": T}})
    assert dvrft.check(scenario).nodes["a"].C.num == pytest.approx([0.4, -0.2])


def test_tuning_from_arrays_and_storing_the_result(tmp_path):
    u = np.random.default_rng(0).normal(size=(300, 2))
    y = control.forced_response(PLANT, inputs=u.T).outputs.T
    result = dvrft.tune(dvrft.Scenario.from_arrays(u, y, T=control.tf(0.4, [1, -0.6], 1)), out=tmp_path)
    assert result.nodes["2"].C.rho + result.nodes["2"].CW["1"].rho == pytest.approx([0.8, 0.24, -0.3])
    assert dvrft.load(tmp_path) == result
    with pytest.raises(dvrft.InputError, match="a row for each sample"):
        dvrft.Scenario.from_arrays(u.T, y.T, T="1/q")


def test_data_frames_pair_by_their_column_names():
    class Frame(dict):
        columns = property(list)

        def __getitem__(self, names):
            return np.array([self.get(name) for name in names]).T

        def __array__(self, dtype=None, copy=None):
            return self[self.columns]

    u, y = Frame({1: [1, 2, 3], 2: [4, 5, 6]}), Frame({2: [7, 8, 9], 1: [0, 1, 0]})
    scenario = dvrft.Scenario.from_arrays(u, y, T=["1/q", "1/q^2"], neighbours={1: [2]})
    node = tomllib.loads(scenario.to_toml())["nodes"]["2"]
    assert (node["T"], node["data"]) == ("1/q^2", {"u": [4, 5, 6], "y": [7, 8, 9]})


def test_a_script_needs_no_main_guard_and_may_run_twice(tmp_path):
    done = python(
        "import dvrft\nprint('start')\nfor _ in 'ab': print(dvrft.run('paper-two').closed_loop.h2)", tmp_path
    )
    start, first, second = done.stdout.split()
    assert (start, done.stderr) == ("start", "")
    assert float(first) == float(second) > 0


def test_a_run_inside_an_event_loop_as_in_a_notebook(tmp_path):
    code = "import asyncio, dvrft\nasync def cell(): print(dvrft.run('paper-two')._repr_html_())\n"
    assert python(code + "asyncio.run(cell())", tmp_path).stdout.startswith(
        "<p><strong>The closed loop is stable"
    )


@pytest.mark.parametrize("name", ["agents", "protocol"])
def test_a_users_module_that_hides_ours_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").touch()
    assert f"{name}.py hides dvrft's own package" in python("import dvrft", tmp_path).stderr.splitlines()[-1]


def test_a_result_prints_its_gains_and_verdict(late):
    assert f"Kp {late.nodes['a'].C.rho[0]:.4g}" in repr(late)
    assert late.closed_loop.verdict in repr(late)


def test_the_exports_reproduce_the_closed_loop(late, tmp_path):
    late.to_mat(tmp_path / "controller.mat")
    stored = io.loadmat(tmp_path / "controller.mat", squeeze_me=False)
    from_file = control.ss(*(stored["network"][key][0, 0] for key in "ABCD"), stored["Ts"].item())
    delays = [
        control.ss(control.tf(1, [1, 0, 0], 1), inputs=f"sent{i}", outputs=f"o[{i}->{j}]")
        for i, j in ("ab", "ba")
    ]
    nodes = [
        control.ss(node.A, node.B, node.C, node.D, 1, inputs=node.inputs, outputs=[f"u{i}", f"sent{i}"])
        for i, node in (("a", late.controller("a")), ("b", late.controller("b")))
    ]
    from_nodes = control.interconnect([*nodes, *delays], inplist=["e[a]", "e[b]"], outlist=["ua", "ub"])
    for controller in (late.to_control(), from_file, from_nodes):
        closed = control.feedback(PLANT * controller, np.eye(2))
        y = control.forced_response(closed, inputs=columns(late.response["r"]).T).outputs.T
        assert y == pytest.approx(columns(late.response["y"]), abs=1e-9)
    assert late.to_control("a").input_labels == ["e[a]", "o[b->a]"]
    assert stored["nodes"][0, 1]["D"][0, 0] == pytest.approx(late.controller("b").D)


def test_stored_controllers_step_in_a_loop_of_ones_own():
    result = dvrft.load(STORED / "run")
    nodes, y, outputs = [result.controller(name) for name in "ab"], np.zeros(2), []
    for r in columns(result.response["r"]):
        outputs.append(y)
        signals = nodes[0].send(r[0] - y[0]) | nodes[1].send(r[1] - y[1])
        y = PLANT.A @ y + PLANT.B @ [node.step(e, signals) for node, e in zip(nodes, r - y, strict=True)]
    assert np.array(outputs) == pytest.approx(columns(result.response["y"]), abs=1e-9)


def test_a_scenario_of_format_1_still_gives_its_result():
    """It leaves the method at "auto", which may come to choose better, so the stored choice is named."""
    stored = dvrft.load(STORED / "run")
    again = dvrft.run(stored.scenario.changed({"tuning.method": stored.nodes["a"].method}))
    assert again.nodes["a"].C.rho == pytest.approx(stored.nodes["a"].C.rho, rel=1e-8)
    assert columns(again.record["y"]) == pytest.approx(columns(stored.record["y"]), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [("{", "damaged"), ('{"format": 2}', "upgrade dvrft"), ('{"format": 1, "command": "run"}', "missing")],
)
def test_a_damaged_result_is_refused(tmp_path, text, words):
    shutil.copytree(STORED / "run", tmp_path, dirs_exist_ok=True)
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(dvrft.InputError, match=words):
        dvrft.load(tmp_path)


def test_a_singular_plant_still_gets_its_verdict():
    """Both outputs are the same sum of the inputs, so no controller can make them follow different steps."""
    lag = "1/(q-0.5)"
    nodes = {i: {"G": lag, "cross": {j: lag}} for i, j in ("ab", "ba")}
    scenario = dvrft.Scenario(defaults={"T": "0.4/(q-0.6)"}, nodes=nodes, experiment={"samples": 100})
    result = dvrft.run(scenario)
    assert result.closed_loop.stable is False
    assert any("singular at node b" in warning for warning in result.warnings)
