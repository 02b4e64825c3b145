"""Stepping a system in time."""

import tracemalloc

import numpy as np

from dvrft_core.lti import delay
from dvrft_core.lti.realise import realise
from dvrft_core.lti.simulation import simulate


def test_a_long_dead_time_is_simulated_without_keeping_its_past_states():
    lag, u = 2000, np.random.default_rng(0).standard_normal((3000, 1))
    system = realise([[delay(lag)]])
    tracemalloc.start()
    try:
        y = simulate(system, u)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(y, np.vstack([np.zeros((lag, 1)), u[:-lag]]))
    assert peak < lag * u.nbytes / 10
