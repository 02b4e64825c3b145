"""The design's quick figures and its choice, against closed forms and python-control."""

import numpy as np
import pytest
from memory import network_of

from dvrft_core.analysis.models import ModelSet
from dvrft_core.design.screening import Screen

UNIT_SPREADS = {kind: {"a": np.array([-1.0, 1.0])} for kind in "uy"}


def screened(G, T, rho, slowest_lag):
    network = network_of({"sample_time": 1, "nodes": {"a": {"G": G, "T": T}}})
    poles = np.array(network.plant["a"].G.poles)
    screen = Screen(ModelSet(network, [network.plant]), UNIT_SPREADS, slowest_lag, poles)
    return screen.figures(network.problems(network.spec.topology("full")), {"a": np.array(rho)})


@pytest.mark.parametrize(("lag", "wanted", "dead_time"), [(5, 2, 0), (200, 20, 5), (2000, 300, 50)])
def test_without_overshoot_either_iae_is_one_over_the_integral_gain(lag, wanted, dead_time):
    pole, Ki = np.exp(-1 / lag), 1 / (wanted + 2 * dead_time)
    G, T = f"{1 - pole}/(q-{pole})*q^-{dead_time}", f"exp(-{dead_time}*s)/({wanted}*s+1)"
    figures = screened(G, T, [Ki / (1 - pole), Ki], lag)
    assert (figures.setpoint_iae, figures.load_iae) == pytest.approx((1 / Ki, 1 / Ki), rel=0.01)
