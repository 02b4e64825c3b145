"""Each role is killed, frozen or cut off in each phase, and the run ends as promised.

Node b stays held throughout, as if in a long solve, and must end too.
"""

import json
import os
import signal
import sys
from time import monotonic

import holds
import pytest
from commands import gains, started
from holds import PHASES
from sites import PROMISE, Hosts, side_by_side, undisturbed, until

ROLES = ("node a", "the plant", "the coordinator")
SIGNALS = {"killed": signal.SIGKILL, "frozen": signal.SIGSTOP}


def assert_gains_kept_if_finished(site, phase):
    if phase == "the closed loop":
        assert gains(site.saved()) == gains(undisturbed())
    else:
        assert not site.out.exists()


def lose_a_host(site, victim, fault, phase, timeout):
    hosts = Hosts(site, timeout=timeout, hold=phase, proxied=fault == "cut off").start_all()
    site.until_held()
    struck = monotonic()
    if fault == "cut off":
        hosts.cut_off(victim)
    else:
        hosts[victim].process.send_signal(SIGNALS[fault])

    if victim != "the coordinator" or fault == "cut off":
        error = hosts["the coordinator"].ends(1).error
        assert error.startswith(f"error: during {phase}, {victim} "), error
        assert_gains_kept_if_finished(site, phase)
    else:
        errors = [hosts[role].ends(1).error for role in ("node a", "node b", "the plant")]
        assert all("the coordinator stopped answering" in error for error in errors), errors
        assert f"during {phase}, " in errors[1]
    for role, command in hosts.commands.items():
        if role != victim or fault == "cut off":
            command.ends(1)
    assert monotonic() - struck < PROMISE

    if fault == "frozen":
        hosts[victim].process.resume()
        hosts[victim].ends(1)


@pytest.mark.parametrize("fault", ["killed", "frozen", "cut off"])
def test_a_host_is_lost(fault):
    cases = [(victim, phase) for victim in ROLES for phase in PHASES]
    side_by_side(lambda site, case: lose_a_host(site, case[0], fault, case[1], timeout=3), cases)


def test_the_default_timeout_keeps_the_promise_on_hosts():
    side_by_side(lambda site, victim: lose_a_host(site, victim, "cut off", "the closed loop", None), ROLES)


@pytest.mark.parametrize("fault", ["killed", "frozen"])
def test_a_local_process_is_lost(fault):
    def check(site, case):
        victim, phase = case
        run = site.run(hold=phase)
        site.until_held()
        process = site.named(victim)
        struck = monotonic()
        process.send_signal(SIGNALS[fault])
        assert run.ends(1).error.startswith(f"error: during {phase}, {victim} ")
        assert monotonic() - struck < PROMISE
        assert site.is_clean()
        assert_gains_kept_if_finished(site, phase)

    side_by_side(check, [("node b", "the start"), *((victim, p) for victim in ROLES[:2] for p in PHASES)])


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_a_local_coordinator_is_ended(how):
    def check(site, phase):
        run = site.run(hold=phase)
        site.until_held()
        run.process.send_signal(how)
        until(site.is_clean, PROMISE)
        if how == signal.SIGINT:
            assert "interrupted" in run.ends(1).error
            assert_gains_kept_if_finished(site, phase)

    side_by_side(check, ("the start", *PHASES))


def test_finished_gains_outlast_a_killed_script(site):
    script = "import dvrft; dvrft.run('pair.toml', out='out', report=False)"
    environment = os.environ | holds.environment(site.folder, "the closed loop") | site.environment
    with started("-c", script, cwd=site.folder, command=[sys.executable], env=environment) as process:
        site.until_held()
        process.kill()
        process.wait()
    until(site.is_clean, PROMISE)
    (kept,) = site.out.iterdir()
    assert gains(json.loads(kept.read_text())) == gains(undisturbed())


def test_a_frozen_local_coordinator_is_left_and_then_blames_itself():
    def check(site, phase):
        run = site.run(hold=phase)
        site.until_held()
        run.process.suspend()
        until(lambda: site.processes() == [run.process] and not any(site.temporary.iterdir()), PROMISE)
        run.process.resume()
        assert f"during {phase}, the coordinator was frozen" in run.ends(1).error

    side_by_side(check, PHASES)


@pytest.mark.parametrize(("fault", "how"), [("killed", "ended"), ("frozen", "stopped answering")])
def test_a_lost_fork_server_takes_its_children_with_it(site, fault, how):
    run = site.run(hold="tuning")
    site.until_held()
    site.named("node a").parent().send_signal(SIGNALS[fault])
    until(site.is_clean, PROMISE)
    assert f"during tuning, the fork server {how}" in run.ends(1).error


def test_ctrl_c_at_a_coordinator_ends_the_other_hosts(site):
    hosts = Hosts(site, hold="the closed loop").start_all()
    site.until_held()
    hosts["the coordinator"].process.send_signal(signal.SIGINT)
    assert all("interrupted" in command.ends(1).error for command in hosts.commands.values())
    until(site.is_clean, PROMISE)
    assert_gains_kept_if_finished(site, "the closed loop")
