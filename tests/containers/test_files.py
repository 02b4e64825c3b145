"""What `dvrft compose` writes. No engine is needed."""

import json
import stat
import tomllib
from ipaddress import IPv4Network
from itertools import combinations

import numpy as np
import pytest
import yaml
from commands import dvrft, gains, result_of
from containers.engine import ROOT
from containers.scenes import ODD_NAMES, PAPER_LINKS, REDUCED_LINKS, recorded_line, service_pairs
from physical import Masses

from dvrft import Scenario


def written(*arguments, cwd):
    dvrft("compose", *arguments, "--out=project", cwd=cwd)
    return yaml.safe_load((cwd / "project/docker-compose.yml").read_bytes())


def refusal(*arguments, cwd):
    message = dvrft("compose", *arguments, "--out=project", cwd=cwd, status=2).stderr
    assert message.count("\n") == 1
    return message


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def node_networks(document):
    services = document["services"].items()
    return {name: set(keys["networks"]) for name, keys in services if name.startswith("node-")}


def test_the_root_files_are_what_the_command_writes(tmp_path):
    written("paper-nine", cwd=tmp_path)
    cure = "run: dvrft compose paper-nine --out . --force"
    for name in ("docker-compose.yml", "Dockerfile", ".dockerignore"):
        assert (ROOT / name).read_bytes() == (tmp_path / "project" / name).read_bytes(), cure
    assert contents(ROOT / "compose") == contents(tmp_path / "project/compose"), cure


@pytest.mark.parametrize(
    ("options", "links"),
    [
        (["--topology=full"], PAPER_LINKS),
        (["--topology=reduced"], REDUCED_LINKS),
        (["--topology=reduced", "--swarm"], REDUCED_LINKS),
        (["--topology=decentralized"], []),
        (["--topology=one-way", '--set=topologies.one-way.links=["2 -> 1"]'], ["12"]),
    ],
)
def test_two_nodes_share_a_network_only_if_linked(options, links, tmp_path):
    document = written("paper-nine", *options, cwd=tmp_path)
    nodes = node_networks(document)
    assert list(nodes) == [f"node-{n}" for n in range(1, 10)]
    assert {frozenset((i, j)) for i, j in combinations(nodes, 2) if nodes[i] & nodes[j]} == service_pairs(
        links
    )
    for role in ("coordinator", "plant"):
        assert all(own & set(document["services"][role]["networks"]) for own in nodes.values())
    assert all(network["internal"] for network in document["networks"].values())


def test_every_peer_has_a_fixed_address_on_a_shared_network(tmp_path):
    services = written("paper-nine", cwd=tmp_path)["services"]
    own = services["node-1"]
    hosts = dict(entry.split(":") for entry in own["extra_hosts"])
    assert set(hosts) == {"coordinator", "plant", "node-2", "node-4"}
    for peer, address in hosts.items():
        (shared,) = own["networks"].keys() & services[peer]["networks"].keys()
        assert services[peer]["networks"][shared]["ipv4_address"] == address


def test_subnets_are_distinct_and_within_the_range(tmp_path):
    networks = written("paper-nine", "--subnets=192.168.64.0/23", cwd=tmp_path)["networks"].values()
    subnets = [IPv4Network(network["ipam"]["config"][0]["subnet"]) for network in networks]
    assert len(subnets) == 9 + 12
    assert all(subnet.subnet_of(IPv4Network("192.168.64.0/23")) for subnet in subnets)
    assert not any(a.overlaps(b) for a, b in combinations(subnets, 2))


@pytest.mark.parametrize(
    ("subnets", "message"),
    [
        ("lab", "is not an IPv4 range"),
        ("10.0.0.1/16", "is not an IPv4 range"),
        ("fd00::/64", "is not an IPv4 range"),
        ("8.8.0.0/16", "is not a private range"),
        ("127.0.0.0/8", "is not a private range"),
        ("169.254.0.0/16", "is not a private range"),
        ("10.0.0.0/24", "has room for 16 of the 21 networks; give a /23 or wider"),
    ],
)
def test_bad_subnets_are_refused_before_anything_is_written(subnets, message, tmp_path):
    assert message in refusal("paper-nine", f"--subnets={subnets}", cwd=tmp_path)
    assert not (tmp_path / "project").exists()


def test_an_unknown_topology_and_a_rig_are_refused(tmp_path):
    assert "reduced" in refusal("paper-nine", "--topology=reduce", cwd=tmp_path)
    assert "add --plant" in refusal(ROOT / "examples/tclab.toml", cwd=tmp_path)


@pytest.mark.parametrize("engine", [[], ["--swarm"]])
def test_only_the_plant_gets_its_files_and_the_image_its_packages(engine, tmp_path):
    files = {
        "rig.py": "import os, yaml, unheard_of\nfrom parts import pump\nopen('a $curve.csv')",
        "parts/__init__.py": "",
        "parts/pump.py": "",
        "a $curve.csv": "1",
        "private.py": "",
    }
    (tmp_path / "parts").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    arguments = [ROOT / "examples/tank.toml", "--plant=rig.py:Rig", "--out=project", *engine]
    assert "will lack unheard_of" in dvrft("compose", *arguments, cwd=tmp_path).stderr
    project = tmp_path / "project"
    carried = {path.relative_to(project / "compose/plant") for path in project.glob("compose/plant/**/*.*")}
    assert set(map(str, carried)) == set(files) - {"private.py"}
    assert (project / "plant-requirements.txt").read_text() == "PyYAML\n"
    services = yaml.safe_load((project / "docker-compose.yml").read_text())["services"]
    assert [name for name, service in services.items() if "compose/plant" in str(service)] == ["plant"]
    assert "--plant=rig.py:Rig" in services["plant"]["command"]


def test_included_requirements_are_written_out_and_local_ones_are_named(tmp_path):
    (tmp_path / "rig.py").touch()
    (tmp_path / "more").mkdir()
    listed = tmp_path / "requirements.txt"
    listed.write_text(
        "pyserial>=3  # the port\n-r more/base.txt\n-e .\n-c pins.txt\nwheels/a-1-py3-none-any.whl\n"
    )
    (tmp_path / "more/base.txt").write_text("PyYAML==6.0\n--requirement=../requirements.txt\n")
    arguments = [ROOT / "examples/tank.toml", "--plant=rig.py:Rig", "--out=project"]
    warnings = dvrft("compose", *arguments, cwd=tmp_path).stderr
    assert (tmp_path / "project/plant-requirements.txt").read_text() == "pyserial>=3\nPyYAML==6.0\n"
    assert [f"line {number}:" in warnings for number in range(1, 6)] == [False, False, True, True, True]
    listed.write_text("-r lost.txt")
    assert "line 1: there is no file" in dvrft("compose", *arguments, cwd=tmp_path, status=2).stderr


def test_a_file_in_the_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "project").touch()
    assert "choose another folder" in refusal("paper-two", cwd=tmp_path)


def test_only_force_replaces_a_file_that_differs(tmp_path):
    folder = tmp_path / "project"
    written("paper-two", cwd=tmp_path)
    original = contents(folder)
    written("paper-two", cwd=tmp_path)
    (folder / "dvrft/scenario.py").write_text("mine")
    (folder / "Dockerfile").unlink()
    edited = contents(folder)

    assert "scenario.py: exists with other contents" in refusal("paper-two", cwd=tmp_path)
    assert contents(folder) == edited
    written("paper-two", "--force", cwd=tmp_path)
    assert contents(folder) == original


def test_a_checkout_keeps_its_own_sources(tmp_path):
    folder = tmp_path / "project"
    written("paper-two", cwd=tmp_path)
    (folder / "pyproject.toml").write_bytes((ROOT / "pyproject.toml").read_bytes())
    (folder / "dvrft/scenario.py").write_text("mine")
    edited = contents(folder)
    written("paper-two", "--force", cwd=tmp_path)
    assert contents(folder) == edited


def test_names_stay_text(tmp_path):
    document = written(recorded_line(tmp_path)[0], cwd=tmp_path)
    commands = [document["services"][name]["command"] for name in node_networks(document)]
    assert [command[-2:] for command in commands] == [["--", name.replace("$", "$$")] for name in ODD_NAMES]
    assert '"1e3"' in (tmp_path / "project/docker-compose.yml").read_text("utf-8")


def test_each_node_mounts_its_own_columns_and_no_one_else_does(tmp_path):
    scenario, columns = recorded_line(tmp_path)
    document = written(scenario, cwd=tmp_path)
    for service, own in zip(node_networks(document), columns.values(), strict=True):
        record = f"compose/{service}.npz"
        assert document["services"][service]["volumes"] == [
            f"key-{service}:/run/secrets:ro",
            f"./{record}:/{record}:ro",
        ]
        with np.load(tmp_path / "project" / record) as stored:
            np.testing.assert_equal(dict(stored), own)
    assert ".npz" not in json.dumps([document["services"][role] for role in ("coordinator", "plant", "keys")])


def test_split_records_with_a_repeat_and_a_reference_give_the_same_run(tmp_path):
    scenario, _ = recorded_line(tmp_path)
    np.savez(tmp_path / "steps.npz", **dict.fromkeys(ODD_NAMES, np.ones(40)))
    changes = [
        "--set=defaults.data.rows=[11, 290]",
        "--set=defaults.repeat.file=log.csv",
        "--set=closed_loop.reference=steps.npz",
    ]
    written(scenario, *changes, cwd=tmp_path)
    original = result_of("run", scenario, *changes, cwd=tmp_path)
    split = result_of("run", "project/compose/my-line.toml", cwd=tmp_path)
    assert gains(split) == gains(original)
    assert split["closed_loop"] == original["closed_loop"]


def test_a_models_file_goes_to_the_coordinator_alone_and_gives_the_same_run(tmp_path):
    (tmp_path / "masses.toml").write_text(
        Scenario(**Masses.drawn(1).table("sampled mat", tmp_path)).to_toml()
    )
    services = written("masses.toml", cwd=tmp_path)["services"]
    assert [name for name, keys in services.items() if "model.npz" in json.dumps(keys)] == ["coordinator"]
    original = result_of("run", "masses.toml", cwd=tmp_path)
    (tmp_path / "masses.mat").unlink()
    assert (
        result_of("run", "project/compose/masses.toml", cwd=tmp_path)["closed_loop"]
        == original["closed_loop"]
    )


def test_measured_disturbances_travel_with_each_record(tmp_path):
    scenario, columns = recorded_line(tmp_path)
    written(scenario, '--set=nodes.1e3.data.disturbances=["u4", "u0"]', cwd=tmp_path)
    data = tomllib.loads((tmp_path / "project/compose/my-line.toml").read_text("utf-8"))["nodes"]["1e3"][
        "data"
    ]
    with np.load(tmp_path / "project/compose" / data["file"]) as stored:
        found = [stored[name] for name in data["disturbances"]]
    np.testing.assert_equal(found, [columns[ODD_NAMES[k]]["u"] for k in (4, 0)])


def test_warnings_about_the_original_records_are_shown_and_kept(tmp_path):
    scenario, columns = recorded_line(tmp_path)
    log = tmp_path / "log.csv"
    log.write_text(log.read_text().replace(str(columns["1e3"]["y"][50]), ""))
    done = dvrft("compose", scenario, "--set=defaults.data.gaps=interpolate", "--out=project", cwd=tmp_path)
    assert "interpolated" in done.stderr
    assert (tmp_path / "project/compose/my-line.toml").read_text("utf-8").startswith(f"# {done.stderr}")


def test_a_compose_project_holds_no_key_and_the_sources_of_this_version(tmp_path):
    written("paper-two", cwd=tmp_path)
    files = contents(tmp_path / "project")
    assert [path for path, content in files.items() if b'"secret":' in content] == []
    ours, theirs = (
        tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
        for folder in (ROOT, tmp_path / "project")
    )
    assert (theirs["version"], theirs["scripts"]) == (ours["version"], ours["scripts"])


def test_a_stack_gives_each_role_its_own_secrets_and_host(tmp_path):
    document = written(recorded_line(tmp_path)[0], "--swarm", cwd=tmp_path)
    for name in node_networks(document):
        service = document["services"][name]
        assert [secret["source"] for secret in service["secrets"]] == [f"{name}.key", f"{name}.npz"]
        assert service["deploy"]["placement"]["constraints"] == [f"node.labels.dvrft.{name} == true"]
        assert stat.S_IMODE((tmp_path / f"project/keys/{name}.key").stat().st_mode) == 0o600
    assert (tmp_path / "project/keys/.gitignore").read_text() == "*\n"


def test_a_stack_written_again_shares_no_secret_name_with_the_last(tmp_path):
    first, second = (
        {
            secret["name"]
            for secret in written("paper-two", "--swarm", "--force", cwd=tmp_path)["secrets"].values()
        }
        for _ in range(2)
    )
    assert len(first) == len(second) == 5
    assert not first & second


def test_a_record_too_large_for_a_secret_is_refused(tmp_path):
    scenario, _ = recorded_line(tmp_path, samples=40_000)
    assert "a swarm secret holds under 500" in refusal(scenario, "--swarm", cwd=tmp_path)
