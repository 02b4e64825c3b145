"""What the commands print, refuse and leave behind."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from commands import dvrft, result_of, sets, started


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (sets(experiment__sampels=5), "experiment.sampels: unknown key; did you mean 'samples'?"),
        (sets(nodes__a__W__c=1), "nodes.a.W: unknown neighbour 'c'"),
        (sets(nodes__a__G="1/(q-"), "nodes.a.G: '1/(q-' ends where it needs"),
        (sets(nodes__a__G="q"), "nodes.a.G: is not causal"),
        (sets(experiment__samples=3), "3 samples are too few"),
        (sets(nodes__a__G="1/(q-1.5)"), "the experiment diverges at node a"),
        (
            sets(
                nodes__a__G="q^-500/(q-0.5)",
                nodes__a__W__b=0,
                nodes__b__G="1/(q-1.5)",
                experiment__samples=3000,
            ),
            "the experiment diverges at node b",
        ),
        (sets(nodes__a__G="q/(q-0.5)"), "cycle y[a] → u[a] → y[a]"),
        (sets(closed_loop__reference="togther"), '"together", "each"'),
        (["--topology", "one_way"], "did you mean 'one-way'?"),
    ],
)
def test_bad_input_gets_one_sentence(tmp_path, arguments, words):
    done = dvrft("run", "paper-two", "--no-report", *arguments, cwd=tmp_path, status=2)
    [error] = [line for line in done.stderr.splitlines() if not line.endswith("…")]
    assert error.startswith("error: paper-two: ")
    assert words in error


@pytest.mark.parametrize(("pole", "matters"), [(0.5, True), (0.995, False)])
def test_a_run_names_its_integral_where_the_other_kind_needs_other_gains(tmp_path, pole, matters):
    """The ideal Ti is 1/(1 − pole) samples, and backward Euler takes a sample's share of it off Kp."""
    (tmp_path / "a.toml").write_text(f'[nodes.a]\nG = "1/(q-{pole})"\nT = "0.4/(q-0.6)"')
    printed = dvrft("run", "a.toml", "--no-report", cwd=tmp_path).stdout
    assert ("a sample time of 1 s and a forward Euler integral" in printed) == matters


def test_a_run_shows_progress_gains_the_verdict_and_its_files(tmp_path):
    done = dvrft("run", "paper-two", "--no-report", cwd=tmp_path)
    assert "tuning…" in done.stderr
    marks = [
        done.stdout.index(words)
        for words in (
            "Ti (s)",
            "expected output of b: Kc -0.",
            "Ms",
            "closed loop is stable",
            "Files are in results",
        )
    ]
    assert marks == sorted(marks)
    assert "±" not in done.stdout
    assert "Kp 0." in dvrft("run", "paper-two", "--verbose", "--no-report", "--out=more", cwd=tmp_path).stdout
    files = {path.name for path in (tmp_path / "results" / "paper-two-full").iterdir()}
    assert {
        "result.json",
        "scenario.resolved.toml",
        "versions.json",
        "record.csv",
        "response.csv",
        "gains.csv",
    } <= files


def test_one_seed_gives_the_same_numbers_under_load_and_from_the_resolved_scenario(tmp_path):
    def numbers(source, out):
        result = result_of("run", source, "--topology", "lossy", "--out", out, cwd=tmp_path)
        nodes = [{**node, "pid": 0} for node in result["nodes"].values()]
        return nodes, result["links"], result["closed_loop"], (tmp_path / out / "response.csv").read_text()

    quiet = numbers("paper-two", "quiet")
    spin = {"command": [sys.executable, "-c", "while True: pass"], "cwd": tmp_path}
    with started(**spin), started(**spin), started(**spin):
        assert numbers("quiet/scenario.resolved.toml", "busy") == quiet


def test_check_gives_the_ideal_controller_in_the_shape_of_a_result(tmp_path):
    node = result_of("check", "paper-nine", cwd=tmp_path)["nodes"]["2"]
    assert node["C"] == {"num": pytest.approx([0.4, -0.08]), "den": [1, -1]}
    assert node["CW"] == {j: {"num": pytest.approx([-0.1]), "den": [1]} for j in "136"}


def test_help_imports_no_library_of_numbers():
    code = (
        "import sys; from dvrft.cli import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "click" in modules
    assert not {"numpy", "zmq", "pydantic"} & set(modules)


@pytest.mark.parametrize(
    ("shape", "links"),
    [("grid:2x3", 14), ("line:4", 6), ("ring:4", 8), ("star:5", 8), ("hall-attic,attic-den", 4)],
)
def test_init_starts_a_simulated_network(tmp_path, shape, links):
    dvrft("init", "--graph", shape, "--out", "new.toml", cwd=tmp_path)
    nodes = tomllib.loads((tmp_path / "new.toml").read_text())["nodes"]
    assert sum(len(node["W"]) for node in nodes.values()) == links
    if shape.startswith("grid"):
        assert result_of("run", "new.toml", cwd=tmp_path)["closed_loop"]["relative_h2"] < 0.05
        assert (
            "choose another name"
            in dvrft("init", "--graph", shape, "--out", "new.toml", cwd=tmp_path, status=2).stderr
        )


def test_init_turns_an_untidy_log_into_a_scenario_that_runs(tmp_path):
    random = np.random.default_rng(0)
    u, y = 50 + 10 * np.repeat(random.choice([-1, 1], (60, 2)), 15, axis=0), np.zeros((900, 2))
    for t in range(899):
        y[t + 1] = np.array([[0.9, 0.03], [0.02, 0.93]]) @ y[t] + [0.05, 0.04] * (u[t] - 50)
    rows = np.column_stack([2.0 * np.arange(900), u, 20 + y + 0.05 * random.normal(size=y.shape)])
    lines = ["Oven trial", "", "Time [s];Heater 1 [%];Heater 2 [%];Temp 1 [°C];Temp 2 [°C]"]
    lines += [";".join(f"{x:.3f}".replace(".", ",") for x in row) for row in rows]
    (tmp_path / "log.csv").write_bytes("\r\n".join(lines).encode("cp1252"))

    assert "u is 'Heater 2" in dvrft("init", "log.csv", cwd=tmp_path).stdout
    fixed = [
        "defaults.T=1/(10*s+1)",
        "defaults.controller=pi",
        "defaults.coupling=p",
        "tuning.link_signal=output",
    ]
    result = result_of("run", "log.toml", *(f"--set={change}" for change in fixed), cwd=tmp_path)
    assert result["sample_time"] == 2
    assert (result["closed_loop"]["source"], result["closed_loop"]["stable"]) == ("estimated", True)
    assert result["nodes"]["1"]["CW"]["2"]["rho"] == pytest.approx([-0.03 / 0.05], rel=0.1)


def test_records_that_show_nothing_get_no_verdict(tmp_path):
    np.savetxt(tmp_path / "log.csv", np.random.default_rng(0).normal(size=(300, 2)), delimiter=",")
    (tmp_path / "noise.toml").write_text(
        '[nodes.a]\nT = "0.4/(q-0.6)"\ndata = { file = "log.csv", u = 1, y = 2 }'
    )
    done = dvrft("run", "noise.toml", "--json", "--no-report", cwd=tmp_path)
    assert json.loads(done.stdout)["closed_loop"]["stable"] is None
    assert "its own input has no effect on y that the record shows" in done.stderr


def test_init_reads_a_list_of_edges_below_its_header(tmp_path):
    (tmp_path / "edges.csv").write_text("Ground floor\nFrom;To\nküche;hall\nhall;den\n", "utf-8-sig")
    dvrft("init", "--graph", "edges.csv", cwd=tmp_path)
    nodes = tomllib.loads((tmp_path / "network.toml").read_text("utf-8"))["nodes"]
    assert {name: list(node["W"]) for name, node in nodes.items()} == {
        "küche": ["hall"],
        "hall": ["küche", "den"],
        "den": ["hall"],
    }
