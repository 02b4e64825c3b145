"""A stack on a swarm of one host, which the test starts on loopback and then leaves."""

import json
import os

import pytest
import yaml
from commands import dvrft, result_of
from containers.engine import assert_same_gains, docker, output_of, unique_name, until
from containers.scenes import recorded_line

pytestmark = pytest.mark.containers

_BRIDGE = "docker_gwbridge"


@pytest.fixture
def host(engine):
    """The id of the swarm's one host. Leaving the swarm removes its services, networks and secrets."""
    if docker("info", "--format={{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is already in a swarm, which the test must not touch")
    had_bridge = output_of("docker", "network", "inspect", _BRIDGE)
    docker("swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1:2377")
    yield docker("info", "--format={{.Swarm.NodeID}}")
    docker("swarm", "leave", "--force")
    if not had_bridge:
        output_of("docker", "network", "rm", _BRIDGE)


@pytest.fixture
def stack(host):
    name = unique_name()
    yield name
    docker("stack", "rm", name)
    own = f"--filter=label=com.docker.stack.namespace={name}"
    until(lambda: not docker("ps", "-aq", own), 60, lambda: docker("ps", "-a", own))
    docker("volume", "rm", "--force", f"{name}_results")


def test_a_stack_waits_for_its_labels_and_gives_the_local_gains(image, host, stack, tmp_path):
    scenario, _ = recorded_line(tmp_path)
    local, folder = result_of("run", scenario, cwd=tmp_path), tmp_path / "stack"
    dvrft("compose", scenario, "--swarm", f"--out={folder}", cwd=tmp_path)
    services = yaml.safe_load((folder / "docker-compose.yml").read_bytes())["services"]

    def states():
        lines = docker("stack", "ps", stack, "--format={{.CurrentState}}").splitlines()
        return [line.split()[0] for line in lines]

    def tasks():
        return docker("stack", "ps", "--no-trunc", stack)

    # Given a name and not an id, the engine would ask a registry first.
    environment = os.environ | {"DVRFT_IMAGE": docker("inspect", "--format={{.Id}}", image)}
    docker(
        "stack",
        "deploy",
        "--resolve-image=never",
        "-c",
        "docker-compose.yml",
        stack,
        cwd=folder,
        env=environment,
    )
    until(lambda: states() == ["Pending"] * len(services), 30, tasks)
    docker("node", "update", *(f"--label-add=dvrft.{service}=true" for service in services), host)
    until(lambda: set(states()) <= {"Complete", "Failed", "Rejected"}, 150, tasks)
    assert states() == ["Complete"] * len(services), tasks()

    coordinator = docker("ps", "-aq", f"--filter=name={stack}_coordinator")
    docker("cp", f"{coordinator}:/results/compose", tmp_path / "fetched")
    assert_same_gains(json.loads((tmp_path / "fetched/result.json").read_bytes()), local)
    assert (tmp_path / "fetched/report.html").is_file()
