"""The design's quick figures and its choice, against closed forms and python-control."""

import control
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


@pytest.mark.parametrize(("den", "rho"), [([1, -1.02], [0.3, 0.01]), ([1, -0.5, 1], [-0.3, 0.05])])
def test_ms_is_found_round_a_plant_that_is_not_stable(den, rho):
    S = control.feedback(1, control.tf(1, den, 1) * (rho[0] + control.tf(rho[1], [1, -1], 1)))
    Ms = abs(S(np.exp(1j * np.linspace(0, np.pi, 2000)))).max()
    G = "1/(" + "+".join(f"({c})*q^{k}" for k, c in enumerate(den[::-1])) + ")"
    assert screened(G, "0.2/(q-0.8)", rho, 25).max_sensitivity == pytest.approx(Ms, rel=0.03)
