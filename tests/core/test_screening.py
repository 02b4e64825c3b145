"""The design's quick figures and its choice, against closed forms and python-control."""

import control
import numpy as np
import pytest
from memory import MemoryExchange, network_of

from dvrft_core.analysis import score
from dvrft_core.analysis.models import ModelSet
from dvrft_core.design.cautious import cautious_model
from dvrft_core.design.choice import Round, choose
from dvrft_core.design.screening import Screen
from dvrft_core.loop.links import Impairment
from dvrft_core.scenario.topology import Topology
from dvrft_core.transfer.sweep import UnresolvedError
from dvrft_core.tuning.data import NodeData

UNIT_SPREADS = {kind: {"a": np.array([-1.0, 1.0])} for kind in "uy"}


def screened(G, T, rho, slowest_lag):
    network = network_of({"sample_time": 1, "nodes": {"a": {"G": G, "T": T, "scale": {"u": 1, "y": 1}}}})
    poles = network.plant.poles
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


def finds_a_stable_loop(loss):
    """For the ideal gains of a pair that turns. Without links, they leave a pole of size 1.04."""
    nodes = {
        "a": {"G": "1/(q-0.5)", "W": {"b": "0.85/(q-0.5)"}},
        "b": {"G": "1/(q-0.5)", "W": {"a": "-0.85/(q-0.5)"}},
    }
    network = network_of({"defaults": {"T": "0.8/(q-0.2)"}, "nodes": nodes})
    topology = Topology("", dict.fromkeys([("a", "b"), ("b", "a")], Impairment(loss=loss)))
    rho = {"a": np.array([0.8, 0.4, -0.85]), "b": np.array([0.8, 0.4, 0.85])}
    record = {kind: dict.fromkeys(nodes, np.tile([-1.0, 1.0], 50)) for kind in "uy"}
    tuned = Round(network, network.problems(topology), rho)
    choice = choose(ModelSet(network, [network.plant]), record, topology, lambda settings: tuned)
    return "no stable loop" not in [found.kind for found in choice.warnings]


def test_the_winner_is_judged_on_its_links():
    assert finds_a_stable_loop(loss=0)
    assert not finds_a_stable_loop(loss=1)


def test_a_pole_that_cannot_be_placed_gives_a_warning_and_no_error(monkeypatch):
    def unresolved(A):
        raise UnresolvedError

    monkeypatch.setattr(score, "spectral_radius", unresolved)
    assert not finds_a_stable_loop(loss=0)


def test_a_cautious_t_is_proposed_from_any_record_so_that_tuning_can_refuse_it():
    network = network_of({"nodes": {"a": {"G": "1/q", "T": "auto"}}})
    node = network.problems(network.spec.topology("full"))["a"]
    data = NodeData(np.array([1.0, -1, 2]), np.array([0.0, 1, -1]))
    assert cautious_model(node, data, MemoryExchange("a", {})).response_time > 0
