"""Ms, margins and step figures, against python-control and closed forms."""

from dataclasses import asdict

import control
import numpy as np
import pytest
from memory import network_of

from dvrft_core.analysis.mismatch import Scorer
from dvrft_core.analysis.performance import study
from dvrft_core.analysis.performance.loop import Controller, Loop
from dvrft_core.analysis.scale import Scale
from dvrft_core.loop.closing import linked
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.lti.statespace import dense
from dvrft_core.lti.wiring import connect, ports

pytestmark = pytest.mark.filterwarnings("ignore:stability_margins")


def loop_of(nodes, rho, spreads=None, topology="full", **changes):
    network = network_of({"defaults": {"T": "0.4/(q-0.6)"}, "nodes": nodes}, **changes)
    links = network.spec.topology(topology)
    problems, rho = network.problems(links), {i: np.array(own, float) for i, own in rho.items()}
    blocks = {i: tuned_controller(problem, rho[i]) for i, problem in problems.items()}
    filters = {i: node.setpoint_filter for i, node in network.nodes.items()}
    radius = Scorer(network.plant, network.reference_model).radius(blocks.values(), links.links)
    assert radius < 1
    controller = Controller(problems, rho, blocks, links.links, filters)
    y, u = (
        dict(zip(nodes, own, strict=True)) for own in np.reshape(spreads or [1.0] * 2 * len(nodes), (2, -1))
    )
    return Loop(network.plant, controller, Scale(source="given", u=u, y=y), radius)


def single(G, rho, sample_time=1.0, **keys):
    node = {"G": G, "controller": "pid"[: len(rho)], **keys}
    return loop_of({"a": node}, {"a": rho}, [3.0, 0.2], sample_time=sample_time)


def figures(loop, sample_time=1.0):
    return study.performance_of([loop], loop.plant.nodes, sample_time)[0]


def systems(loop, sample_time=1.0):
    blocks = linked(loop.controller.blocks.values(), loop.controller.links)
    K = connect(blocks, ports("e", loop.plant.nodes), ports("u", loop.plant.nodes))
    return (control.ss(*dense(system), sample_time) for system in (loop.plant.system, K))


def peak(S):
    frequencies = np.geomspace(1e-3, np.pi, 300)
    for _ in range(2):
        gains = np.linalg.norm(S(np.exp(1j * frequencies), squeeze=False), 2, axis=(0, 1))
        frequencies = np.linspace(0.97, 1.03, 100) * frequencies[gains.argmax()]
    return float(gains.max())


def assert_margins(found, L):
    frequencies = np.union1d(np.geomspace(1e-3, 0.4, 200), np.geomspace(0.41, np.pi - 1e-9, 600)) / L.dt
    gains, phases, _, _, crossovers, _ = control.stability_margins(
        control.frd(L, frequencies), returnall=True
    )
    ends = [-1 / value.real for value in (L(-1), L(1 + 1e-9)) if value]
    gains = np.array([gain for gain in (*gains, *ends) if 1e-6 < gain < 1e6])
    expected = {
        "gain_margin": min(gains[gains > 1], default=None),
        "lower_gain_margin": max(gains[gains < 1], default=None),
        "phase_margin": min(abs(phases), default=None),
        "delay_margin": min(np.radians(phases % 360) / crossovers, default=None),
    }
    for name, value in expected.items():
        assert getattr(found, name) == (value and pytest.approx(float(value), rel=1e-3)), name


def assert_steps(found, G, K, place=0, F=1, samples=1500):
    identity, times = np.eye(G.ninputs), G.dt * np.arange(samples)
    y, u = (x[place, place] * F for x in (control.feedback(G * K, identity), control.feedback(K, G)))
    y_load, u_load = (x[place, place] for x in (control.feedback(G, K), control.feedback(K * G, identity)))
    info = control.step_info(y, times)
    y, u, y_load, u_load = (np.array(control.step_response(x, times).outputs) for x in (y, u, y_load, u_load))
    error = abs(y_load).max()
    expected = {
        "setpoint": [info["Overshoot"] / 100, info["SettlingTime"], abs(1 - y).sum() * G.dt, abs(u).max()],
        "load": [
            max(-(y_load * np.sign(y_load.sum()))[abs(y_load).argmax() :].min() / error, 0),
            times[np.flatnonzero(abs(y_load) > 0.02 * error)[-1] + 1],
            abs(y_load).sum() * G.dt,
            abs(u_load).max(),
        ],
    }
    for kind, values in expected.items():
        step = getattr(found, kind)
        ours = [step.overshoot, step.settling_time, step.iae, step.peak_u]
        assert ours == pytest.approx(list(map(float, values)), rel=1e-3, abs=1e-5)
    assert found.load.peak_error == pytest.approx(error)


@pytest.mark.parametrize(
    ("G", "rho", "sample_time"),
    [
        pytest.param("2*exp(-14*s)/(50*s+1)", [0.9, 0.03, 3.0], 2.0, id="dead time"),
        pytest.param("-exp(-s)/(10*s)", [-2.0, -0.1], 0.5, id="integrator"),
        pytest.param("1/(s^2+0.04*s+1)", [0.01, 0.02], 0.5, id="light damping"),
        pytest.param("exp(-0.2*s)/(5*s-1)", [4.0, 1.0], 0.1, id="unstable plant"),
        pytest.param("1/s^2", [1.0, 0.3, 1.5], 0.05, id="conditionally stable"),
        pytest.param("(1-4*s)/(5*s+1)^2", [0.5, 0.08], 1.0, id="inverse response"),
    ],
)
def test_a_single_loop_agrees_with_python_control(G, rho, sample_time):
    loop = single(G, rho, sample_time)
    found, (G, K) = figures(loop, sample_time), systems(loop, sample_time)
    assert_margins(found.nodes["a"].margins, G * K)
    assert_steps(found.nodes["a"], G, K)
    assert found.max_sensitivity == pytest.approx(peak(control.feedback(1, G * K)), rel=1e-3)
    assert found.load_iae == pytest.approx(found.nodes["a"].load.iae * 0.2 / 3)


PAIR = {
    "a": {"G": "10/(q-0.5)", "W": {"b": "3/(q-0.5)"}, "setpoint_filter": "0.3/(q-0.7)"},
    "b": {"G": "0.5/(q*(q-0.7))", "cross": {"a": "0.1/(q-0.8)"}},
}


@pytest.mark.parametrize("small_up_to", [2, 1], ids=["by frequency", "by simulation"])
@pytest.mark.parametrize("link_signal", ["output", "error"])
def test_each_loop_of_a_pair_is_broken_with_the_other_closed(monkeypatch, small_up_to, link_signal):
    monkeypatch.setattr(study, "SMALL_UP_TO", small_up_to)
    rho, spreads = {"a": [0.04, 0.02, -0.1], "b": [0.5, 0.15, 0.005]}, [8.0, 0.5, 1.0, 2.0]
    loop = loop_of(
        PAIR, rho, spreads, "late", topologies={"late": {"delay": 2}}, tuning__link_signal=link_signal
    )
    found, (G, K) = figures(loop), systems(loop)
    for place, (name, F) in enumerate({"a": control.tf(0.3, [1, -0.7], 1), "b": 1}.items()):
        others = np.diag(np.arange(2) != place).astype(float)
        assert_margins(found.nodes[name].margins, control.feedback(K * G, others)[place, place])
        assert_steps(found.nodes[name], G, K, place, F, samples=400)

    y, u = np.diag(spreads[:2]), np.diag(spreads[2:])
    S = np.linalg.inv(y) * control.feedback(control.ss([], [], [], np.eye(2), 1), G * K) * y
    assert found.max_sensitivity == pytest.approx(peak(S), rel=1e-3)
    loaded = np.linalg.inv(y) * control.feedback(G, K) * u
    areas = [float(abs(control.step_response(x, np.arange(400)).outputs).sum()) for x in (S, loaded)]
    assert [found.setpoint_iae, found.load_iae] == pytest.approx(areas, rel=1e-3)


def test_a_dead_time_of_thousands_of_samples_has_the_closed_form_margins():
    """The PI cancels the lag, so that L = k·exp(−D·s)/s with k·D = 1/2."""
    D, lag = 3000, 1000
    found = figures(single(f"exp(-{D}*s)/({lag}*s+1)", [lag / (2 * D), 1 / (2 * D)]))
    margins, step = found.nodes["a"].margins, found.nodes["a"].setpoint
    assert margins.gain_margin == pytest.approx(np.pi, rel=1e-3)
    assert margins.phase_margin == pytest.approx(np.degrees(np.pi / 2 - 0.5), rel=1e-3)
    assert margins.delay_margin == pytest.approx((np.pi - 1) * D, rel=1e-3)
    # Skogestad (2003), "Simple analytic rules for model reduction and PID controller tuning".
    assert [found.max_sensitivity, step.iae / D, step.overshoot] == pytest.approx(
        [1.59, 2.17, 0.04], abs=4e-3
    )


def test_a_loop_that_takes_millions_of_samples_is_followed_to_its_end():
    """The PI cancels the lag, and leaves the closed loop 1/(λ·s + 1)."""
    lag, closed = 1e6, 2e5
    found = figures(single(f"1/({lag}*s+1)", [lag / closed, 1 / closed])).nodes["a"]
    step = found.setpoint
    expected = [closed * np.log(50), closed, lag / closed, closed]
    assert [step.settling_time, step.iae, step.peak_u, found.load.iae] == pytest.approx(expected, rel=1e-3)
    assert step.overshoot == pytest.approx(0, abs=1e-5)


def test_a_ringing_that_outlasts_what_can_be_followed_has_margins_but_no_step_figures():
    """L = k/(q·(q − 1)) is unstable from k = 1."""
    found = figures(single("1/q", [0.0, 1 - 1e-6]))
    assert found.nodes["a"].margins.gain_margin - 1 == pytest.approx(1e-6, rel=1e-2)
    assert found.max_sensitivity > 1e6
    assert found.setpoint_iae is None
    assert set(map(repr, asdict(found.nodes["a"].setpoint).values())) == {"None", "{}"}


def test_what_is_unlimited_is_none():
    """|L| < 1 everywhere, and without an integrator an error remains."""
    found = figures(single("0.5/(q-0.5)", [0.25]))
    own = found.nodes["a"]
    assert own.margins.gain_margin == pytest.approx(12)
    assert own.margins.lower_gain_margin is own.margins.phase_margin is own.margins.delay_margin is None
    assert found.setpoint_iae is found.load_iae is own.setpoint.iae is own.load.iae is None
    assert [own.setpoint.offset, own.load.offset, own.load.peak_u] == pytest.approx([0.8, 0.8, 0.2])


def test_a_range_spans_the_models_and_a_curve_keeps_its_peak():
    loops = [single(f"{gain}*exp(-200*s)/(100*s+1)", [0.5, 0.003]) for gain in (1, 0.8, 1.25)]
    found, curves = study.performance_of(loops, ["a"], 1.0)
    own = found.nodes["a"]
    assert own.margins.ranges["gain_margin"] == pytest.approx(own.margins.gain_margin * np.array([0.8, 1.25]))
    assert found.worst_sensitivity == figures(loops[2]).max_sensitivity > found.max_sensitivity
    _, y, _, _, high = curves["a", "setpoint"].T
    assert len(y) < 500
    assert y.max() - 1 == pytest.approx(own.setpoint.overshoot)
    assert high.max() - 1 == pytest.approx(own.setpoint.ranges["overshoot"][1], rel=0.01)


def test_a_faint_ringing_in_another_nodes_input_costs_no_figure():
    nodes = {
        str(k): {
            "G": f"1/(s+0.3)+0.1*{w}/((s+0.3)*(s^2+{0.04 * w}*s+{w * w}))",
            "cross": {str((k + 1) % 4): "0.05/(s+0.3)^2"},
        }
        for k, w in enumerate((2, 2.9, 1.3, 2.8))
    }
    loop = loop_of(nodes, dict.fromkeys(nodes, (0.5, 0.15)), topology="decentralized", sample_time=0.1)
    G, K = systems(loop, 0.1)
    y = control.step_response(control.feedback(G, K), 0.1 * np.arange(12000)).outputs
    assert figures(loop, 0.1).load_iae == pytest.approx(0.1 * float(abs(y).sum()), rel=1e-3)
