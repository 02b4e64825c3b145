"""Tuning from the records of process plants: bump tests, stepped inputs and measured disturbances."""

import numpy as np
import pytest
from memory import network_of, tune
from scipy.signal import lfilter

from dvrft_core.vrft.data import NodeData


def lagged(u, gain, lag, dead_time):
    pole = np.exp(-1 / lag)
    return lfilter([0] * (dead_time + 1) + [gain * (1 - pole)], [1, -pole], u)


def fitted(T, u, y, **fields):
    network = network_of({"nodes": {"a": {"T": T, "data": {"u": [0, 1], "y": [0, 1]}}}})
    return tune(network, {"a": NodeData(u, y, **fields)})["a"]


def levels(random, samples, hold):
    return random.choice([-1.0, 1.0], samples // hold).repeat(hold)


@pytest.mark.parametrize(("step_at", "dead_time"), [(1, 0), (1, 14), (10, 14), (25, 40), (120, 5)])
def test_a_bump_test_gives_the_gains_of_lambda_tuning(step_at, dead_time):
    u = 10.0 * (np.arange(400) >= step_at)
    y = lagged(u, 2, 50, dead_time) + np.random.default_rng(0).normal(0, 0.05, len(u))
    fit = fitted(f"exp(-{dead_time}*s)/(40*s+1)", u + 30, y + 20)
    Ki = 1 / (2 * (40 + dead_time))
    assert fit.rho == pytest.approx([(50 + dead_time**2 / (2 * (40 + dead_time))) * Ki, Ki], rel=0.1)
    assert not fit.warnings


def test_an_early_step_on_a_moving_output_is_not_taken_for_a_start_at_rest():
    u = 10.0 * (np.arange(300) >= 8)
    y = (
        lagged(u, 2, 50, 14)
        - 15 * np.exp(-np.arange(300) / 50)
        + np.random.default_rng(0).normal(0, 0.05, 300)
    )
    fit = fitted("exp(-14*s)/(40*s+1)", u, y)
    assert (fit.offset, fit.warning_kinds[0]) == ("fitted", "undetermined")


def test_a_large_transient_before_a_rich_input_is_fitted():
    u = levels(np.random.default_rng(0), 600, 10)
    fit = fitted("1/(10*s+1)", u, lagged(u, 2, 20, 0) + 200 * np.exp(-np.arange(600) / 20))
    assert fit.rho[1] == pytest.approx((1 - np.exp(-0.1)) / 2, rel=1e-6)


def test_the_integral_gain_is_steady_though_t_lacks_the_dead_time():
    found = []
    for random in map(np.random.default_rng, range(6)):
        u = levels(random, 600, 30)
        y = lagged(u, 0.7, 30, 3)
        found.append(fitted("1/(15*s+1)", u, y + random.normal(0, 0.02 * y.std(), len(u))).rho[1])
    assert np.std(found) < 0.1 * np.mean(found)
    assert np.mean(found) == pytest.approx(1 / (0.7 * 15.5), rel=0.15)


def test_a_measured_disturbance_does_not_bias_the_gains():
    random = np.random.default_rng(0)
    u = levels(random, 900, 30)
    weather = 3 * np.sin(np.arange(900) / 40) + lagged(u, 2, 5, 0)
    y = lagged(u, 1, 30, 0) + lagged(weather, 0.5, 80, 0) + random.normal(0, 0.01, len(u))
    Kp = (1 - np.exp(-1 / 15)) / (1 - np.exp(-1 / 30))
    ideal = pytest.approx([Kp, 1 - np.exp(-1 / 15)], rel=0.05)
    assert fitted("1/(15*s+1)", u, y, disturbances=(weather,)).rho == ideal
    assert fitted("1/(15*s+1)", u, y).rho != ideal
