"""What is connected to what, and what travels there, as the kernel and a forwarder see it."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from commands import gains
from sites import Hosts, side_by_side, undisturbed, until

import dvrft

needs_ss = pytest.mark.skipif(not shutil.which("ss"), reason="the kernel's sockets are read with ss")


def connections(site):
    """(client, server) for each of the kernel's Unix connections between two processes of the run."""
    names = {process.pid: process.name() for process in site.processes()}
    table = subprocess.run(["ss", "-xpH"], capture_output=True, text=True, check=True).stdout
    ends = re.findall(r"ESTAB +\d+ +\d+ +(\S+) +(-?\d+) +\S+ +(-?\d+) .*?pid=(\d+)", table)
    owners = {inode: names[int(pid)] for _, inode, _, pid in ends if int(pid) in names}
    return [
        (owners[peer], owners[own])
        for path, own, peer, _ in ends
        if path != "*" and {own, peer} <= set(owners)
    ]


@needs_ss
def test_the_paper_has_24_16_and_0_directed_links():
    def check(site, case):
        topology, count = case
        # Node 5 gets the name of the node that can be held.
        text = (Path(dvrft.__file__).parents[1] / "scenarios/paper-nine.toml").read_text()
        site.scenario.write_text(re.sub(r"(?<![\d.])5(?![\d.])|(?<=nodes\.)5", "b", text))
        run = site.run(f"--topology={topology}", hold="the end of linking")
        site.until_held()

        def between_nodes():
            return sorted(pair for pair in connections(site) if all(end.startswith("node ") for end in pair))

        until(lambda: len(between_nodes()) >= count)
        seen = between_nodes()
        assert sum(server == "the plant" for _, server in connections(site)) == 9
        site.release()
        assert len(seen) == len(set(seen)) == count
        assert seen == sorted(
            (f"node {link['from']}", f"node {link['to']}") for link in run.result()["links"]
        )

    side_by_side(check, [("full", 24), ("reduced", 16), ("decentralized", 0)])


def test_the_coordinator_receives_no_signal_while_tuning(site):
    samples = 20_000
    hosts = Hosts(site, proxied=True, timeout=6).start_all(
        "--tune-only", f"--set=experiment.samples={samples}"
    )
    hosts.result()
    # All that ever went to or from it, pings included, would not hold one byte for each sample.
    assert hosts.proxies["the coordinator"].forwarded < samples
    assert min(hosts.proxies[role].forwarded for role in ("node a", "node b")) > 8 * samples


def test_a_large_last_message_on_a_slow_line_arrives_once(site):
    """The plant's last answer holds every signal, and takes longer than the heartbeat bears a silence."""
    samples, rate = 6000, 120_000
    long_loop = f"--set=closed_loop.samples={samples}"
    hosts = Hosts(site, timeout=3)
    hub = hosts.behind_proxy("the coordinator", bytes_per_second=rate)
    result = hosts.start_all(long_loop).result()
    assert gains(result) == gains(undisturbed())
    assert len((site.out / "response.csv").read_text().splitlines()) == 1 + samples
    assert 6 * 8 * samples < hub.forwarded < 9 * 8 * samples
