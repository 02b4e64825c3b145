"""Compose projects on the real engine."""

import json
import os
import re
import shutil
import sys
import time
from contextlib import contextmanager

import numpy
import pytest
from commands import dvrft, result_of
from containers.engine import (
    ROOT,
    Project,
    assert_same_gains,
    call,
    copy_checkout,
    docker,
    find_compose,
    last_exit,
    until,
)
from containers.scenes import ODD_NAMES, REDUCED_LINKS, recorded_line, service_pairs
from physical import Masses
from plants.fmus import SCENARIO, build_fmu

from dvrft import Scenario

pytestmark = pytest.mark.containers

SOMEONE = 4242

KNOCK = """
import socket, sys
from concurrent.futures import ThreadPoolExecutor

def answers(address):
    with socket.socket() as probe:
        probe.settimeout(2)
        return probe.connect_ex((address, 7400)) == 0

addresses = sys.argv[1:]
with ThreadPoolExecutor(len(addresses)) as pool:
    print(*(address for address, is_open in zip(addresses, pool.map(answers, addresses)) if is_open))
"""


def handed_to_a_user(folder):
    """Options that run a command in the folder as its owner, who is not root."""
    if os.geteuid() != 0:
        return {"cwd": folder}
    call("chown", "-R", f"{SOMEONE}:{SOMEONE}", folder)
    return {"cwd": folder, "user": SOMEONE, "group": SOMEONE, "extra_groups": []}


@contextmanager
def endless_run(folder, image, topology):
    """The paper's nine nodes, in a closed loop that outlasts any test."""
    options = [f"--topology={topology}", "--set=closed_loop.samples=200000"]
    dvrft("compose", "paper-nine", *options, "--out=.", cwd=folder)
    with Project(folder, find_compose(), image) as project:
        project.compose("up", "--detach")
        until(lambda: "running the closed loop" in project.log("coordinator"), 120, project.log)
        yield project


@pytest.mark.parametrize("generation", ["v1", "v2"])
def test_the_root_project_runs_twice_and_leaves_its_results_to_the_user(generation, wheels, tmp_path):
    compose, checkout = find_compose(generation), copy_checkout(tmp_path / "checkout", wheels)
    as_user, results = handed_to_a_user(checkout), checkout / "results/compose"
    local = result_of("run", "paper-nine", cwd=tmp_path)
    with Project(checkout, compose) as project:
        project.build_and_run()
        assert_same_gains(project.result(), local)
        assert {node["host"] for node in project.result()["nodes"].values()} == {
            f"node-{n}" for n in range(1, 10)
        }
        first = (results / "result.json").stat().st_ino

        project.compose("up", "--build")
        assert_same_gains(project.result(), local)
        assert (results / "earlier/1/result.json").stat().st_ino == first

    assert "<html" in call("cat", "results/compose/report.html", **as_user)
    assert call("find", "results", "!", "-readable", **as_user) == ""
    call("rm", "-rf", "results", **as_user)
    assert not (checkout / "results").exists()


def test_an_installed_wheel_writes_a_project_that_tunes_from_records(wheels, tmp_path):
    pip, offline = (sys.executable, "-m", "pip"), ("--no-index", f"--find-links={wheels}")
    checkout, venv = copy_checkout(tmp_path / "checkout", wheels), tmp_path / "venv"
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    call(*pip, f"--python={venv}", "install", "--no-compile", *offline, checkout)
    shutil.rmtree(checkout)
    scenario, _ = recorded_line(tmp_path)
    local = result_of("run", scenario, cwd=tmp_path)

    call(venv / "bin/dvrft", "compose", scenario, "--out=project", cwd=tmp_path)
    shutil.rmtree(venv)
    (tmp_path / "log.csv").unlink()
    shutil.copytree(wheels, tmp_path / "project/wheels")
    with Project(tmp_path / "project", find_compose()) as project:
        project.build_and_run()
        result, containers = project.result(), project.containers()

    assert_same_gains(result, local)
    assert result["closed_loop"]["h2"] == pytest.approx(local["closed_loop"]["h2"], rel=1e-6)
    for name in ODD_NAMES:
        service = result["nodes"][name]["host"]
        mounted = {mount["Destination"] for mount in containers[service]["Mounts"]}
        assert mounted == {"/run/secrets", f"/compose/{service}.npz"}


@pytest.mark.parametrize("generation", ["v1", "v2"])
def test_running_the_coordinator_gives_its_status_and_odd_names_stay_text(generation, image, tmp_path):
    scenario, _ = recorded_line(tmp_path)
    unstable = "--set=defaults.G=-1/(q-0.5)"  # The records come from a plant of the other sign.
    dvrft("compose", scenario, unstable, "--out=.", cwd=tmp_path)
    with Project(tmp_path, find_compose(generation), image) as project:
        project.compose("run", "--rm", "-T", "coordinator", status=3)
        until(lambda: set(project.statuses().values()) == {0}, 20, project.log)
    assert list(json.loads((tmp_path / "results/compose/result.json").read_bytes())["nodes"]) == ODD_NAMES


def test_a_grid_of_25_nodes_runs(image, tmp_path):
    dvrft("init", "--graph=grid:5x5", "--out=grid.toml", cwd=tmp_path)
    dvrft("compose", "grid.toml", "--out=project", cwd=tmp_path)
    with Project(tmp_path / "project", find_compose(), image) as project:
        project.compose("up")
        result = project.result()
    assert len({node["host"] for node in result["nodes"].values()}) == 25
    assert_same_gains(result, result_of("run", "grid.toml", cwd=tmp_path))


def test_a_state_space_model_runs_with_the_local_numbers(image, tmp_path):
    keys = Masses.drawn(1).table("npz", tmp_path) | {"closed_loop": {"disturbance": {"n0": 1.0}}}
    (tmp_path / "masses.toml").write_text(Scenario(**keys).to_toml())
    dvrft("compose", "masses.toml", "--out=project", cwd=tmp_path)
    with Project(tmp_path / "project", find_compose(), image) as project:
        project.compose("up")
        loop = project.result()["closed_loop"]
    local = result_of("run", "masses.toml", cwd=tmp_path)["closed_loop"]
    assert [loop["h2"], loop["mismatch"]] == pytest.approx([local["h2"], local["mismatch"]], rel=1e-9)


def after_killing(service, image, folder):
    """The log of a run that ended in time, with status 1 from every other role."""
    with endless_run(folder, image, "full") as project:
        victim, killed_at = project.containers()[service]["Id"], time.time()
        docker("kill", victim)
        until(lambda: None not in project.statuses().values(), 60, project.log)
        assert last_exit(project.containers().values(), killed_at) < 10
        assert project.statuses() == dict.fromkeys(project.statuses(), 1) | {"keys": 0, service: 137}
        return project.log()


def test_killing_a_node_ends_the_run_and_keeps_the_gains(image, tmp_path):
    log = after_killing("node-5", image, tmp_path)
    assert log.count("error: during the closed loop, node 5 stopped answering") == 10, log
    assert len(json.loads((tmp_path / "results/compose/result.json").read_bytes())["nodes"]) == 9


def test_killing_the_coordinator_ends_every_other_role(image, tmp_path):
    log = after_killing("coordinator", image, tmp_path)
    assert log.count("error: during the closed loop, the coordinator stopped answering") == 10, log


def test_the_image_takes_no_stray_key_or_record(image):
    everywhere = ("find", "/", "-xdev", "-name", "stray.*", "-o", "-name", "paper-nine.toml")
    found = docker("run", "--rm", "--network=none", "--user=root", image, *everywhere).split()
    assert [path.rpartition("/")[2] for path in found] == ["paper-nine.toml"]


class TestWhileRunning:
    @pytest.fixture(scope="class")
    @staticmethod
    def nodes(image, tmp_path_factory):
        with endless_run(tmp_path_factory.mktemp("reduced"), image, "reduced") as project:
            yield {name: each for name, each in project.containers().items() if name.startswith("node-")}

    def test_a_node_reaches_its_neighbours_and_no_address_of_another_node(self, nodes):
        owners = {
            network["IPAddress"]: name
            for name, node in nodes.items()
            for network in node["NetworkSettings"]["Networks"].values()
        }
        for name, node in nodes.items():
            others = [address for address, owner in owners.items() if owner != name]
            reached = docker("exec", node["Id"], "python3", "-c", KNOCK, *others).split()
            linked = {pair for pair in service_pairs(REDUCED_LINKS) if name in pair}
            assert {frozenset((name, owners[address])) for address in reached} == linked

    def test_a_node_is_not_root_and_holds_only_its_own_key(self, nodes):
        secrets = set()
        for name, node in nodes.items():
            assert [(mount["Destination"], mount["RW"]) for mount in node["Mounts"]] == [
                ("/run/secrets", False)
            ]
            status = docker("exec", node["Id"], "cat", "/proc/1/status")
            assert re.search(r"^Uid:(\s+10001){4}$", status, re.MULTILINE)
            keys = json.loads(docker("exec", node["Id"], "sh", "-c", "cat /run/secrets/*"))
            assert keys["role"] == name.replace("-", " ")
            secrets.add(keys["secret"])
        assert len(secrets) == 9


def test_an_fmu_and_a_python_plant_run_in_the_plants_container(wheels, tmp_path):
    fmu, scenario = build_fmu(tmp_path, 3), tmp_path / "pair.toml"
    scenario.write_text(SCENARIO)
    cases = {
        "fmu": [scenario, f"--plant={fmu}"],
        "python": [ROOT / "examples/tank.toml", f"--plant={ROOT}/examples/tank.py:QuadrupleTank"],
    }
    for name, arguments in cases.items():
        dvrft("compose", *arguments, f"--out={name}", cwd=tmp_path)
    offline = shutil.copytree(wheels, tmp_path / "fmu/wheels")
    for_image = ["--python-version=3.11", "--only-binary=:all:", f"numpy=={numpy.__version__}"]
    call(sys.executable, "-m", "pip", "download", f"--dest={offline}", *for_image, "fmpy")
    results = {}
    with Project(tmp_path / "fmu", find_compose()) as first:
        first.build_and_run()
        results["fmu"] = first.result()
        first.compose("down", "--volumes")
        with Project(tmp_path / "python", find_compose(), first.image) as second:
            second.compose("up")
            results["python"] = second.result()
    for name, arguments in cases.items():
        assert_same_gains(results[name], result_of("run", *arguments, cwd=tmp_path))
