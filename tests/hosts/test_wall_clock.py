"""The closed loop on the wall clock, and its replay in simulated time."""

import time

import numpy as np
import pytest
from commands import sets
from sites import Hosts, until

import dvrft

PAIR = dvrft.Scenario.load("paper-two")
WALL = {"closed_loop.clock": "wall", "closed_loop.speed": 20, "closed_loop.samples": 30}


def on_time(scenario, **arguments):
    """A busy machine may make an input late, and no replay can then agree."""
    for speed in (20, 10, 4, 2):
        result = dvrft.run(scenario.changed(WALL | {"closed_loop.speed": speed}), **arguments)
        if not any(result.closed_loop.timing.overruns.values()):
            return result
    raise AssertionError(result.closed_loop.verdict)


@pytest.mark.parametrize(
    ("scenario", "link"),
    [
        (PAIR, {"jitter": [0.5, 0.3, 0.2], "loss": 0.3}),
        (PAIR.changed({"tuning.link_signal": "error"}), {"period": 2, "phase": 1, "threshold": 0.02}),
        (dvrft.Scenario.load("coupled-reference"), {"delay": 1, "loss": 0.3, "quantum": 0.01}),
    ],
)
def test_a_replay_gives_the_same_signals(tmp_path, scenario, link):
    ran = on_time(scenario.changed({"topologies.full": link}))
    folder = ran.save(tmp_path, report=False)
    replay = dvrft.run(folder / "replay.toml")
    assert replay.closed_loop.timing is None
    np.testing.assert_equal(replay.response, ran.response)
    assert replay.closed_loop.on_links == ran.closed_loop.on_links
    assert [own.impairments for own in replay.links] == [own.measured for own in ran.links]
    assert all(np.isnan(delays).any() for delays in ran.arrivals.values())
    np.testing.assert_equal(dvrft.load(folder).arrivals, ran.arrivals)


class Lag:
    def reset(self):
        self.y, self.start, self.samples = dict.fromkeys("ab", 0.0), time.monotonic(), 0

    def read(self):
        return self.y

    def write(self, inputs):
        assert time.monotonic() - self.start > 0.98 * self.samples / 20, "it is ahead of its time"
        self.samples += 1
        self.y = {
            i: 0.5 * y + inputs[i] + 0.1 * self.y[j] for (i, y), j in zip(self.y.items(), "ba", strict=True)
        }


def test_a_rig_is_kept_to_the_period_and_the_report_draws_its_links(tmp_path):
    nodes = {"a": {"neighbours": ["b"]}, "b": {}}
    keys = {"defaults": {"T": "0.4/(q-0.6)"}, "experiment": {"samples": 60}}
    result = on_time(dvrft.Scenario(nodes=nodes, external_plant=True, **keys), plant=Lag)
    timing = result.closed_loop.timing
    assert timing.mean_period > 0.98 * timing.period
    assert result.closed_loop.mismatch < 0.1
    page = (result.save(tmp_path) / "report.html").read_text()
    assert "figures/arrivals.svg" in page


def started(site, **options):
    hosts = Hosts(site, timeout=6, hold="the wall clock", **options)
    hosts.start_all(*sets(closed_loop__clock="wall", closed_loop__speed=20, closed_loop__samples=100))
    site.until_held()
    return hosts


def longest_run(flags):
    return max(map(len, "".join("x" if flag else " " for flag in flags).split()), default=0)


def test_a_node_that_stops_delays_no_other(site):
    hosts = started(site)
    time.sleep(1)
    site.release()
    overruns = hosts.result()["closed_loop"]["timing"]["overruns"]
    # The plant and node a went on for as many samples as node b missed.
    assert overruns["b"] >= 10 + overruns["a"]
    arrivals = dvrft.load(site.out).arrivals
    assert longest_run(np.isnan(arrivals["b", "a"])) >= 10
    assert not np.isnan(arrivals["a", "b"]).any()


def test_a_line_that_is_cut_and_mended_is_a_run_of_losses(site):
    site.release()
    hosts = started(site, proxied=True)
    hosts.proxies["node a"].cut()
    until(lambda: hosts.proxies["node a"].swallowed > 2500)
    hosts.proxies["node a"].mend()
    links = {(own["from"], own["to"]): own for own in hosts.result()["links"]}
    lost = np.isnan(dvrft.load(site.out).arrivals["b", "a"])
    assert longest_run(lost) >= 10
    assert not lost[-1]
    assert links["b", "a"]["operation"]["lost"] == lost.sum()
    assert links["b", "a"]["measured"]["burst"] > 5
    assert links["a", "b"]["operation"]["lost"] == 0


def test_a_loop_carries_on_without_a_node(site):
    changes = sets(closed_loop__clock="wall", closed_loop__speed=50, closed_loop__on_node_loss="continue")
    run = site.run(*changes, hold="the wall clock")
    site.until_held()
    site.named("node b").kill()
    assert run.result()["closed_loop"]["lost_nodes"] == {"b": 10}
