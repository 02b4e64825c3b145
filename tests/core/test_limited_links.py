"""Tuning for links that lose, hold or round their signal."""

import tomllib

import numpy as np
import pytest
from memory import controllers, network_of, node_data, record, score, tune

from dvrft import Scenario
from dvrft_core.analysis.on_links.verdict import LinkScorer
from dvrft_core.loop.distortion import distortion
from dvrft_core.loop.links import Impairment
from dvrft_core.lti import ONE

NINE = tomllib.loads(Scenario.load("paper-nine").to_toml()) | {"tuning": {}}
TWO = tomllib.loads(Scenario.load("paper-two").to_toml()) | {"tuning": {}}


def tuned(table, link, topology="limited", seed=0, **changes):
    network = network_of(table, topologies={"limited": link}, **changes)
    u, y = record(network, np.random.default_rng(seed), 1000, noise=0.05)
    return network, tune(network, node_data(network, u, y, from_rest=True), topology)


def expected_h2(network, fits):
    blocks = list(controllers(network, fits, "limited").values())
    scorer = LinkScorer(network.plant, network.reference_model)
    return scorer.h2(blocks, network.spec.topology("limited").links)


@pytest.mark.parametrize(
    ("link", "mean", "noise"),
    [
        (Impairment(loss=0.6), 0.4 * 0.6 ** np.arange(6), 1 - 0.4**2 / (1 - 0.6**2)),
        (Impairment(period=4, delay=3), [0.25] * 4 + [0, 0], 0.75),
        (Impairment(quantum=0.5), [1, 0, 0, 0, 0, 0], 0.5**2 / 12),
    ],
)
def test_what_a_link_does_to_white_noise(link, mean, noise):
    found = distortion(link, ONE)
    assert found.mean[:6] == pytest.approx(mean, abs=0.02)
    assert found.noise.mean() == pytest.approx(noise, rel=0.05)


@pytest.mark.parametrize(("link", "best"), [({"loss": 0.8}, 0.2729), ({"period": 2}, 0.1641)])
def test_the_gains_are_near_the_best_of_the_class(link, best):
    assert best < expected_h2(*tuned(NINE, link)) < 1.03 * best


@pytest.mark.parametrize("link", [{"loss": 0.95, "burst": 30}, {"period": 12, "delay": 3}])
def test_a_bad_link_is_no_worse_than_none(link):
    """On average: each record moves either figure by a percent or two."""
    none = [score(*tuned(TWO, link, "decentralized", seed), "decentralized").h2 for seed in range(5)]
    assert np.mean([expected_h2(*tuned(TWO, link, seed=seed)) for seed in range(5)]) < 1.01 * np.mean(none)


@pytest.mark.parametrize("link", [{"loss": 1}, {"threshold": 1e6}, {"quantum": 1e6}])
def test_a_link_that_delivers_nothing_gets_no_gain(link):
    fit = tuned(TWO, link)[1]["a"]
    assert (fit.rho[2], fit.warnings) == (0, ())


def test_a_named_method_keeps_its_numbers_unless_it_asks():
    def gains(link, **changes):
        return tuned(TWO, link, tuning__method="ls", **changes)[1]["a"].rho.tolist()

    assert gains({"loss": 0.5}) == gains({}) != gains({"loss": 0.5}, tuning__link_aware=True)
    ignored = tuned(TWO, {"loss": 0.5}, tuning__link_aware=False)[1]["a"]
    assert ignored.rho.tolist() == tuned(TWO, {})[1]["a"].rho.tolist()
