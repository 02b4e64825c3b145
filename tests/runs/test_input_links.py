"""Links that carry the sender's input, against closed forms and python-control."""

import control
import numpy as np
import pytest

import dvrft

# Pool a is drawn on by gate b. With u_b fed forward, the ideal controller is a PI and a gain of 0.6.
POOLS = dvrft.Scenario(
    defaults={"T": "0.3/(q-0.7)", "coupling": "p"},
    nodes={"a": {"G": "0.5/(q-0.8)", "cross": {"b": "-0.3/(q-0.8)"}}, "b": {"G": "0.4/(q-0.9)"}},
    tuning={"link_signal": "input"},
    topologies={
        "up": {"links": ["b -> a"]},
        "late": {"delay": 1},
        "lossy": {"links": ["b -> a"], "loss": 0.5},
    },
)


@pytest.mark.parametrize("method", ["ls", "iv", "refined", "auto"])
def test_the_ideal_feedforward_is_found_and_the_processes_run_it(method):
    result = dvrft.run(POOLS.changed({"tuning.method": method}), topology="up")
    assert [*result.nodes["a"].C.rho, *result.nodes["a"].CW["b"].rho] == pytest.approx([0.6, 0.12, 0.6])
    assert max(result.closed_loop.h2, result.closed_loop.mismatch) < 1e-8
    z = np.exp(0.3j)
    a, b = 0.6 + 0.12 / (z - 1), 0.75 + 0.075 / (z - 1)
    assert result.to_control()(z) == pytest.approx(np.array([[a, 0.6 * b], [0, b]]))


def test_check_gives_that_ideal_controller():
    checked = dvrft.check(POOLS, topology="up")
    assert all(checked.conditions.values())
    assert np.divide(checked.nodes["a"].CW["b"].num, checked.nodes["a"].CW["b"].den) == pytest.approx([0.6])


def test_a_cycle_needs_a_sample_of_delay():
    with pytest.raises(dvrft.InputError, match=r"cycle (a -> b -> a|b -> a -> b) .* delay = 1"):
        dvrft.tune(POOLS)
    late = dvrft.run(POOLS, topology="late")
    plant = control.ss(np.diag([0.8, 0.9]), [[0.5, -0.3], [0, 0.4]], np.eye(2), 0, 1)
    loop = control.feedback(plant * late.to_control(), np.eye(2))
    r, y = (np.array(list(late.response[kind].values())) for kind in "ry")
    assert y == pytest.approx(control.forced_response(loop, U=r).outputs)
    S = np.eye(2)[..., None] - loop(np.exp(1j * np.geomspace(1e-3, np.pi, 300)))
    scale = np.array(list(late.closed_loop.performance.scale.y.values()))
    Ms = np.linalg.svd(S.transpose(2, 0, 1) * scale / scale[:, None], compute_uv=False).max()
    assert late.closed_loop.performance.max_sensitivity == pytest.approx(Ms, rel=0.01)


def test_a_link_carries_the_input_within_its_limits():
    b = dvrft.tune(POOLS.changed({"nodes.b.limits": [-1, 1]}), topology="up").controller("b")
    assert (b.send(1.0), b.send(10.0)) == ({"o[b->a]": pytest.approx(0.75)}, {"o[b->a]": 1.0})


def test_a_node_that_passes_an_input_on_must_be_given_it():
    a = dvrft.tune(POOLS, topology="late").controller("a")
    with pytest.raises(dvrft.InputError, match=r"needs this sample's o\[b->a\]"):
        a.send(1.0)
    assert a.send(1.0, {"o[b->a]": 2.0})["o[a->b]"] == a.step(1.0, {"o[b->a]": 2.0})


def test_a_gain_on_a_late_input_is_spelt_out(tmp_path):
    result = dvrft.tune(POOLS.changed({"defaults.coupling": ["1/q"]}), out=tmp_path)
    gain = result.nodes["a"].CW["b"].rho[0]
    assert f"{gain:.4g} × 1/q" in (tmp_path / "settings.csv").read_text("utf-8")


def test_a_lossy_link_is_judged_and_is_worth_part_of_a_perfect_one():
    found = dvrft.compare(POOLS.changed({"topologies.full.delay": 1}), runs=1).topologies
    assert 0.01 < found["lossy"].on_links[0].h2 < found["decentralized"].h2[0]


def test_a_disturbance_does_not_grow_along_a_string_of_cars(cases):
    result = dvrft.run(cases / "networks" / "cars.toml", topology="ahead")
    assert 'link_signal = "input"' in result.design.block
    assert result.closed_loop.performance.max_sensitivity < 1.62
    first, second, *others = result.closed_loop.performance.propagation["1"].peak_error.values()
    assert first > second > 10 * max(others)
