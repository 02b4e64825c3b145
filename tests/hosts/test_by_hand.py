"""The roles, started one by one as on several hosts."""

import shutil
import stat
from functools import partial

import numpy as np
import psutil
import pytest
from commands import gains
from foreign import ForeignPlant
from scipy.signal import lfilter
from sites import Hosts, numbers, side_by_side, undisturbed, until

from protocol.keys import Keys, generate_keys

COORDINATOR, PLANT = "the coordinator", "the plant"
WITHOUT_MODEL = """
format = 1
sample_time = 1.0
{}
[defaults]
T = "0.4/(q-0.6)"
[tuning]
method = "ls"
[nodes.a]
neighbours = ["b"]
{}
[nodes.b]
{}
"""


def is_listening(command):
    assert not command.has_ended, command.stderr
    return any(link.status == psutil.CONN_LISTEN for link in command.process.net_connections("tcp"))


def test_any_order_gives_the_numbers_of_the_local_run():
    def check(site, order):
        hosts = Hosts(site)
        for role in order[:-1]:
            until(partial(is_listening, hosts.start(role)))
        result = hosts.start_all().result()
        assert numbers(result) == numbers(undisturbed())
        assert result["nodes"]["a"]["pid"] == hosts["node a"].pid

    roles = [COORDINATOR, PLANT, "node a", "node b"]
    side_by_side(check, [roles[k:] + roles[:k] for k in range(4)])


def test_a_late_coordinator_behind_a_forwarded_port_and_a_later_node(site):
    hosts = Hosts(site, timeout=2, proxied=True)
    hub = hosts.proxies[COORDINATOR]
    hosts.start("node a")
    hosts.start(PLANT)
    until(lambda: hub.accepted > 60)  # Each time, the forwarder has hung up.
    hosts.start(COORDINATOR)
    until(lambda: hub.forwarded > 8000)  # The two have joined, and have been pinged for a while.
    assert numbers(hosts.start_all().result()) == numbers(undisturbed())


def test_a_node_that_restarts_before_the_run_takes_its_own_place(site):
    hosts = Hosts(site, proxied=True)
    hosts.start(COORDINATOR)
    first = hosts.start("node a")
    until(lambda: hosts.proxies[COORDINATOR].forwarded > 2000)
    first.process.kill()
    first.ends(-9)
    before = hosts.proxies[COORDINATOR].forwarded
    hosts.start("node a")
    until(lambda: hosts.proxies[COORDINATOR].forwarded > before + 2000)
    assert numbers(hosts.start_all().result()) == numbers(undisturbed())


def test_each_node_reads_a_record_that_only_its_host_has(site):
    sources = [f'data = {{ file = "{name}.csv", u = "u", y = "y" }}' for name in "ab"]
    site.scenario.write_text(WITHOUT_MODEL.format("", *sources))
    for name, u in zip("ab", np.random.default_rng(0).standard_normal((2, 200)), strict=True):
        columns = np.c_[u, lfilter([0, 1], [1, -0.5], u)]
        np.savetxt(site.folder / f"{name}.csv", columns, delimiter=",", header="u,y", comments="")
    local = site.run(command="tune").result()

    hosts = Hosts(site)
    for name in "ab":
        (home := site.folder / f"host {name}").mkdir()
        shutil.move(site.folder / f"{name}.csv", home / "mine.csv")
        hosts.start(f"node {name}", "--data=mine.csv", cwd=home)
    hosts.start(COORDINATOR, "--tune-only")
    assert gains(hosts.result()) == gains(local)

    del hosts.commands["node a"], hosts.commands["node b"]
    hosts.start("node a")
    hosts.start("node b", "--data=host b/mine.csv")
    error = hosts.start(COORDINATOR, "--tune-only").ends(2).error
    assert "node a" in error and "a.csv" in error


def test_a_plant_written_from_the_specification(site):
    site.scenario.write_text(WITHOUT_MODEL.format("external_plant = true", "", ""))
    hosts = Hosts(site)
    for role in (COORDINATOR, "node a", "node b"):
        hosts.start(role, *["--set=experiment.samples=100"] * (role == COORDINATOR))
    plant = ForeignPlant(hosts.key_file(PLANT), hosts.address(COORDINATOR))
    try:
        assert plant.serve() == ""
    finally:
        plant.context.destroy()
    result = hosts.result()
    assert gains(result) == pytest.approx([0.4, 0.2, 0] * 2, abs=1e-6)
    assert result["closed_loop"]["mismatch"] < 1e-6


def test_a_loop_that_is_unstable_on_its_links_is_not_closed_on_the_plant(site):
    """These gains are stable on ideal links, and overshoot ever more when a value is held for long."""
    gains = "bounds = {{ C = {{ Kp = 0.4, Ki = 0.2 }}, CW.{}.Kp = {} }}"
    top = "external_plant = true\ntopologies.full.period = 20\nexperiment.samples = 100"
    site.scenario.write_text(WITHOUT_MODEL.format(top, gains.format("b", -0.7), gains.format("a", 0.7)))
    hosts = Hosts(site)
    for role in (COORDINATOR, "node a", "node b"):
        hosts.start(role)
    plant = ForeignPlant(hosts.key_file(PLANT), hosts.address(COORDINATOR))
    try:
        assert plant.serve() == ""
    finally:
        plant.context.destroy()
    result = hosts.commands[COORDINATOR].result(3)
    loop = result["closed_loop"]
    assert (loop["on_links"]["stable"], loop["ideal_links"]["stable"], loop["mismatch"]) == (
        False,
        True,
        None,
    )
    assert any("not closed" in text for text in result["warnings"])


def test_a_wrong_key_is_reported_as_a_wrong_key():
    def check(site, case):
        hosts = Hosts(site, timeout=2)
        coordinator = hosts.start(COORDINATOR, "--wait=8")
        until(lambda: is_listening(coordinator))
        other = generate_keys("a")["node a"]
        wrong, status = {
            "another set": (other, 1),
            "another secret": (Keys("node a", other.secret, hosts.keys["node a"].known), 1),
            "another role": (hosts.keys["node b"], 2),
        }[case]
        hosts.key_file("node a").unlink()
        wrong.write(hosts.key_file("node a"))
        assert "wrong key" in hosts.start("node a").ends(status).error
        if case != "another role":
            assert coordinator.ends(1).error.startswith("error: wrong key: node a")

    side_by_side(check, ["another set", "another secret", "another role"])


def test_a_node_that_its_neighbour_cannot_reach_is_told_what_to_look_at(site):
    hosts = Hosts(site)
    nowhere = f"127.0.0.1:{site.port()}"
    hosts.start("node a", "--advertise", nowhere)
    error = hosts.start_all()[COORDINATOR].ends(1).error
    assert nowhere in error and "--advertise" in error


@pytest.mark.parametrize(
    ("role", "option", "status", "complaint"),
    [
        (
            COORDINATOR,
            "--wait=0.2",
            1,
            "node a, node b, the plant did not join within 0.2 s; nothing reached",
        ),
        ("node a", "--wait=0.2", 1, "no coordinator answered at"),
        ("node a", "--coordinator=127.0.0.1", 2, "write HOST:PORT"),
        ("node a", "--advertise=127.0.0.1:port", 2, "write HOST:PORT"),
        ("node a", "--key=pair.toml", 2, "pair.toml: is not a key file"),
        (PLANT, "--key=missing.key", 2, "missing.key: cannot be read"),
    ],
)
def test_mistakes(site, role, option, status, complaint):
    assert complaint in Hosts(site).start(role, option).ends(status).error


def test_a_port_in_use(site):
    hosts = Hosts(site)
    first = hosts.start(COORDINATOR)
    until(lambda: is_listening(first))
    assert "cannot listen on" in hosts.start(COORDINATOR).ends(2).error


def test_keys_are_private_and_never_replaced(site):
    site.start("keys", site.scenario, "--out=keys").ends(0)
    files = {path: path.read_text() for path in (site.folder / "keys").iterdir()}
    assert {path.stem for path in files} == {"coordinator", "plant", "node-a", "node-b"}
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}
    secret = Keys.read(site.folder / "keys/node-a.key", "node a").secret
    assert sum(secret in text for text in files.values()) == 1
    assert "exists" in site.start("keys", site.scenario, "--out=keys").ends(2).error
    assert {path: path.read_text() for path in files} == files
