"""The design's quick figures and its choice, against closed forms and python-control."""

import control
import numpy as np
import pytest
from memory import MemoryExchange, network_of, node_data, record, tune

from dvrft_core.analysis.frequency import controller_response
from dvrft_core.analysis.models import ModelSet
from dvrft_core.design.candidates import Candidate, Parameters
from dvrft_core.design.cautious import cautious_model
from dvrft_core.design.choice import Designer, Round
from dvrft_core.design.cross_spectra import CrossSpectra
from dvrft_core.design.figures import ScreenedLoop
from dvrft_core.design.prediction import Prediction
from dvrft_core.design.screen import Screen
from dvrft_core.design.structures import LoopStructure
from dvrft_core.design.traits import traits_of
from dvrft_core.loop.links import Impairment
from dvrft_core.lti import norms
from dvrft_core.lti.sweep import UnresolvedError
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.reading import flattened
from dvrft_core.scenario.topology import Topology
from dvrft_core.vrft.data import NodeData

UNIT_SPREADS = {kind: {"a": np.array([-1.0, 1.0])} for kind in "uy"}


def screened(G, rho):
    node = {"G": G, "T": "0.2/(q-0.8)", "scale": {"u": 1, "y": 1}}
    network = network_of({"sample_time": 1, "nodes": {"a": node}})
    screen = Screen(ModelSet(network, [network.plant]), UNIT_SPREADS, traits_of(network.plant, 10_000))
    problems = network.problems(network.spec.topology("full"))
    return ScreenedLoop(screen, controller_response(problems, {"a": np.array(rho)}, screen.grid.z)).figures()


@pytest.mark.parametrize(("lag", "wanted", "dead_time"), [(5, 2, 0), (200, 20, 5), (2000, 300, 50)])
def test_without_overshoot_either_iae_is_one_over_the_integral_gain(lag, wanted, dead_time):
    pole, Ki = np.exp(-1 / lag), 1 / (wanted + 2 * dead_time)
    figures = screened(f"{1 - pole}/(q-{pole})*q^-{dead_time}", [Ki / (1 - pole), Ki])
    assert (figures.setpoint_iae, figures.load_iae) == pytest.approx((1 / Ki, 1 / Ki), rel=0.01)


@pytest.mark.parametrize(("den", "rho"), [([1, -1.02], [0.3, 0.01]), ([1, -0.5, 1], [-0.3, 0.05])])
def test_ms_is_found_round_a_plant_that_is_not_stable(den, rho):
    S = control.feedback(1, control.tf(1, den, 1) * (rho[0] + control.tf(rho[1], [1, -1], 1)))
    Ms = abs(S(np.exp(1j * np.linspace(0, np.pi, 2000)))).max()
    G = "1/(" + "+".join(f"({c})*q^{k}" for k, c in enumerate(den[::-1])) + ")"
    assert screened(G, rho).max_sensitivity == pytest.approx(Ms, rel=0.03)


def test_stability_and_the_iae_of_random_loops_are_those_of_python_control():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(40):
        pole, lag = random.choice([0.5, 0.98, 1, 1.01]), int(random.integers(0, 8))
        rho = random.choice([1, 1, 1, -1], 2) * 10 ** random.uniform([-2, -4], [0.5, -1])
        G = control.tf(0.3, [1, -pole, *[0] * lag], 1)
        loaded = control.feedback(G, rho[0] + control.tf(rho[1], [1, -1], 1))
        figures, radius = screened(f"0.3/(q-{pole})*q^-{lag}", rho), abs(loaded.poles()).max()
        verdicts.append(radius < 1)
        # A pole that is all but on the circle has a peak that no limit on Ms would pass.
        if figures is None or figures.max_sensitivity < 3:
            assert (figures is not None) == (radius < 1)
        if figures and figures.max_sensitivity < 2 and radius < 0.995:
            iae = abs(control.step_response(loaded, np.arange(2000)).outputs).sum()
            assert figures.load_iae == pytest.approx(iae, rel=0.02)
    assert 10 < sum(verdicts) < 30


def test_an_error_that_remains_has_no_iae():
    figures = screened("0.1/(q-1)", [2, 0])
    assert (figures.setpoint_iae, figures.load_iae) == (pytest.approx(5, rel=0.01), None)


CHAIN = {
    "defaults": {"T": "auto", "controller": "auto", "coupling": "auto"},
    "nodes": {
        "a": {"G": "0.1/(q*(q-0.9))", "cross": {"b": "-0.05/(q-0.9)"}},
        "b": {"G": "0.3/(q*(q-0.8))", "W": {"c": "0.1/(q-0.8)"}},
        "c": {"G": "0.1/((q-0.5)*(q-0.9))", "W": {"b": "0.02/(q-0.9)"}},
    },
    "tuning": {"link_signal": "auto"},
    "experiment": {"noise_std": 0.02},
}
TABLE = Parameters(np.array([6, 5, 9]), np.array([1, 1, 2]), 0.4, np.array([4, 9, 6]), 2, 0.7).table()


@pytest.mark.parametrize(
    "structure",
    [
        LoopStructure("pi"),
        LoopStructure("pidf", link_signal="error"),
        LoopStructure("pi", link_signal="output", inverse_time=1.5),
        LoopStructure("pi", link_signal="input", heard_late=True),
    ],
)
def test_the_nodes_gains_are_predicted_and_so_is_their_effect_on_the_figures(structure):
    network = network_of(CHAIN)
    spec, (u, y) = network.spec, record(network, np.random.default_rng(0), 3000, noise=0.02)
    signals = {kind: dict(zip(spec.nodes, x.T, strict=True)) for kind, x in (("u", u), ("y", y))}
    traits = traits_of(network.plant, len(u))
    screen = Screen(ModelSet(network, [network.plant], noise=dict.fromkeys("abc", 0.02)), signals, traits)
    asked = Network(spec.changed(flattened(Candidate(structure, TABLE).settings(spec, 1.0))), 1.0)
    problems, z = asked.problems(spec.topology("full")), screen.grid.z
    links, spectra = spec.topology("full").links, CrossSpectra(signals, screen.grid, traits)
    prediction = Prediction(spec, structure, problems, links, spectra, z, 1.0)

    rho = {i: fit.rho for i, fit in tune(asked, node_data(asked, u, y)).items()}
    tuned, (K, T) = controller_response(problems, rho, z), prediction.controller(TABLE)
    assert np.max(np.linalg.norm(K - tuned, axis=(1, 2)) / np.linalg.norm(tuned, axis=(1, 2))) < 0.06
    assert pytest.approx(np.transpose([problem.T(z) for problem in problems.values()]), abs=1e-3) == T

    def figures(table):
        K, T = prediction.controller(table)
        return ScreenedLoop(screen, K).smooth(T)

    step = 1e-6 * np.random.default_rng(1).normal(size=TABLE.shape) * prediction.is_free
    gradient = prediction.gradient(TABLE, np.ones_like(TABLE), *ScreenedLoop(screen, K).gradients(T))
    error = np.tensordot(gradient, step) - (figures(TABLE + step) - figures(TABLE))
    assert np.all(abs(error) < 0.02 * np.tensordot(abs(gradient), abs(step)))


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
    choice = Designer(ModelSet(network, [network.plant]), record).choose(topology, lambda settings: tuned)
    return "no stable loop" not in [found.kind for found in choice.warnings]


def test_the_winner_is_judged_on_its_links():
    assert finds_a_stable_loop(loss=0)
    assert not finds_a_stable_loop(loss=1)


def test_a_pole_that_cannot_be_placed_gives_a_warning_and_no_error(monkeypatch):
    def unresolved(A):
        raise UnresolvedError

    monkeypatch.setattr(norms, "spectral_radius", unresolved)
    assert not finds_a_stable_loop(loss=0)


def test_a_cautious_t_is_proposed_from_any_record_so_that_tuning_can_refuse_it():
    network = network_of({"nodes": {"a": {"G": "1/q", "T": "auto"}}})
    node = network.problems(network.spec.topology("full"))["a"]
    data = NodeData(np.array([1.0, -1, 2]), np.array([0.0, 1, -1]))
    assert cautious_model(node, data, MemoryExchange("a", {})).response_time > 0
