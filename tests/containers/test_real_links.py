"""A real link that is slow or loses packets, between containers whose loop runs on the wall clock."""

import json
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from itertools import product

import numpy as np
import pytest
from commands import dvrft as command
from containers.engine import Project, call, find_compose, until

import dvrft

pytestmark = pytest.mark.containers

PERIOD, DELAY = 0.1, 0.16
LINE = dvrft.Scenario(
    sample_time=PERIOD,
    defaults={"G": "1/(q-0.5)", "T": "0.4/(q-0.6)"},
    nodes={"a": {"W": {"b": "0.2/(q-0.5)"}}, "b": {"W": {"a": "0.2/(q-0.5)", "c": "0.2/(q-0.5)"}}, "c": {}},
    tuning={"link_signal": "error"},
    experiment={"samples": 200},
    closed_loop={"clock": "wall", "samples": 200, "reference": "each"},
)


def inside(container, *words):
    return ["nsenter", f"--target={container['State']['Pid']}", "--net", *map(str, words)]


def end_of_link(container):
    """The interface of its link to node b, and its address there."""
    (network,) = (own for name, own in container["NetworkSettings"]["Networks"].items() if "link" in name)
    interfaces = json.loads(call(*inside(container, "ip", "-json", "link")))
    (name,) = (own["ifname"] for own in interfaces if own["address"] == network["MacAddress"])
    return name, f"{network['IPAddress']}/{network['IPPrefixLen']}"


@contextmanager
def lossy(container, _):
    """A tenth of the packets that it gets there."""
    rule = f"iifname {end_of_link(container)[0]} numgen random mod 10 < 1 drop"
    chain = f"chain incoming {{ type filter hook input priority 0; {rule}; }}"
    call(*inside(container, "nft", f"table inet spoil {{ {chain}; }}"))
    yield


@contextmanager
def slow(container, folder):
    """The address moves to a tap, and wirefilter delays what passes between that and the interface."""
    interface, address = end_of_link(container)
    for step in (
        f"address flush dev {interface}",
        *(f"tuntap add {tap} mode tap" for tap in ("outer", "inner")),
        "link add joint type bridge",
        *(f"link set {name} master joint up" for name in (interface, "outer")),
        *(f"link set {name} up" for name in ("joint", "inner")),
        f"address add {address} dev inner",
    ):
        call(*inside(container, "ip", *step.split()))
    with ExitStack() as stack:
        for words in (
            ("vde_switch", "--hub", "--tap", "outer", "--sock", folder / "hub"),
            ("wirefilter", "-v", f"{folder / 'hub'}:tap://inner", "-d", round(1000 * DELAY)),
        ):
            quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
            stack.callback(stack.enter_context(subprocess.Popen(inside(container, *words), **quiet)).kill)
            until((folder / "hub/ctl").exists, 20, lambda: "the hub did not start")
        yield


@pytest.mark.parametrize("spoil", [lossy, slow])
def test_only_the_spoiled_link_changes_and_the_replay_agrees(spoil, image, tmp_path):
    if missing := [tool for tool in ("nft", "ip", "vde_switch", "wirefilter") if not shutil.which(tool)]:
        pytest.skip(f"{missing[0]} is not installed")
    (tmp_path / "line.toml").write_text(LINE.to_toml())
    command("compose", "line.toml", "--out=.", cwd=tmp_path)
    with Project(tmp_path, find_compose(), image) as project:
        project.compose("up", "--detach", "node-a", "node-b", "node-c", "plant")
        with spoil(project.containers()["node-a"], tmp_path):
            project.compose("up", "--no-deps", "coordinator")
            until(lambda: None not in project.statuses().values(), 20, project.log)
        project.result()

    ran = dvrft.load(tmp_path / "results/compose")
    print(
        ran.closed_loop.timing, *((link.sender, link.receiver, link.measured) for link in ran.links), sep="\n"
    )
    late = {link: np.mean(delays != 0) for link, delays in ran.arrivals.items()}
    assert max(late["b", "c"], late["c", "b"]) < 0.02 < 0.05 < late["b", "a"]
    if spoil is slow:
        assert np.nanmedian(ran.arrivals["a", "b"]) == np.nanmedian(ran.arrivals["b", "a"]) == 2
    if any(ran.closed_loop.timing.overruns.values()):
        pytest.skip("the machine was too busy for a run that can be replayed")
    replay = dvrft.run(tmp_path / "results/compose/replay.toml")
    for kind, i in product("uy", "abc"):  # The container's BLAS may round otherwise.
        assert replay.response[kind][i] == pytest.approx(ran.response[kind][i], abs=1e-12)
