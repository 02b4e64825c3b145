"""Plants that are not linear over their record, whose gain in each regime is known."""

import numpy as np
import pytest
from memory import network_of
from scipy.signal import lfilter

from dvrft_core.analysis.models import estimate_models

NETWORK = {"nodes": {"a": {"T": "0.1/(q-0.9)", "data": {"file": "a.csv", "u": 1, "y": 2}}}}
RATE, DEAD_TIME, Z = 0.04, 5, np.exp(0.25j)
U = np.random.default_rng(0).choice(np.linspace(-1, 1, 9), 36).repeat(50)


def models_for(change, load=0.0, seed=1):
    """y moves by RATE·change(u, y), so the slope of that by u is the gain where the margins are decided."""
    y, random = np.zeros(len(U)), np.random.default_rng(seed)
    for t in range(DEAD_TIME + 1, len(U)):
        y[t] = y[t - 1] + RATE * change(U[t - 1 - DEAD_TIME], y[t - 1])
    y += y.std() * (
        0.02 * random.normal(size=len(U)) + load * lfilter([0.1], [1, -0.995], random.normal(size=len(U)))
    )
    return estimate_models(network_of(NETWORK), {"u": {"a": 10 * U + 50}, "y": {"a": 10 * y + 20}})


def gains(models):
    return [abs(plant.response(np.array([Z]))[0, 0, 0] * (Z - 1 + RATE) / RATE) for plant in models.plants]


@pytest.mark.parametrize(
    ("change", "least", "most", "words"),
    [
        (lambda u, y: u - np.clip(u, -0.5, 0.5) - y, None, 1, "about none for u from 45 to 55,"),
        (
            lambda u, y: 4**u - 1 - y,
            (4**-0.75 - 4**-1) * 4,
            (4 - 4**0.75) * 4,
            "model's for u from 57.5 to 60,",
        ),
        (lambda u, y: (u - y) / (1 if u > y else 3), 1 / 3, 1, "model's while y is rising"),
        (lambda u, y: (u - y) * (1 if y > 0 else 0.4), 0.4, 1, "model's for y from"),
    ],
    ids=["dead zone", "steep valve", "slower to fall", "faster when high"],
)
def test_the_rivals_span_the_gains_of_every_regime(change, least, most, words):
    models = models_for(change)
    assert not models.warnings
    assert gains(models)[0] < 0.85 * most
    assert max(gains(models)) == pytest.approx(most, rel=0.15)
    assert min(gains(models)) == pytest.approx(least or gains(models)[0], rel=0.25)
    assert words in str(*models.remarks)


def test_backlash_leaves_a_rival_with_the_gain_of_the_play_taken_up():
    stem = [0.0]

    def change(u, y):
        stem.append(np.clip(stem[-1], u - 0.25, u + 0.25))
        return stem[-1] - y

    models = models_for(change)
    assert gains(models)[0] < 0.85
    assert max(gains(models)) == pytest.approx(1, rel=0.1)
    assert "just after u turns back" in str(*models.remarks)


@pytest.mark.parametrize("slope", [-1, -0.2])
def test_a_gain_that_changes_sign_leaves_a_rival_of_each_sign(slope):
    signs = {
        np.sign(plant.response(np.ones(1))[0, 0, 0].real)
        for plant in models_for(lambda u, y: max(u, slope * u) - y).plants
    }
    assert signs == {-1, 1}


@pytest.mark.parametrize("seed", range(6))
def test_a_wandering_load_is_not_taken_for_a_change_of_gain(seed):
    models = models_for(lambda u, y: u - y, load=0.4, seed=seed)
    assert (models.regimes, len(models.plants)) == ({}, 5)


def test_the_moments_of_switching_do_not_stand_in_for_the_dead_time():
    [*_, steepest, _] = models_for(lambda u, y: (u - y) / (1 if u > y else 5)).plants
    true = RATE / (Z - 1 + RATE) / Z**DEAD_TIME
    assert np.angle(steepest.response(np.array([Z]))[0, 0, 0] / true) == pytest.approx(0, abs=0.12)
