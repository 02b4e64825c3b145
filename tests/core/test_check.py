"""What `check` refuses, and which conditions it finds to fail."""

import contextlib

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dvrft
from dvrft.scenario import shipped_scenarios
from dvrft_core.scenario.reading import read_toml

TWO = dvrft.Scenario.load("paper-two")


def test_the_ideal_controller_of_the_papers_example():
    a = dvrft.check(TWO).nodes["a"]
    assert a.C.num == pytest.approx([0.4, -0.2])
    assert a.C.den == [1, -1]
    assert (a.CW["b"].num, a.CW["b"].den) == ([pytest.approx(-0.2)], [1])


@pytest.mark.parametrize(
    ("changes", "condition", "words"),
    [
        ({"nodes.a.G": "(q-2)/(q*(q-0.5))"}, "unstable zeros", ["node a", "zero at 2", "give T that zero"]),
        ({"nodes.b.W.a": "0.1/(q-1.5)"}, "W's unstable poles", ["node b", "pole at 1.5"]),
        ({"nodes.a.F.b": "1/(q-1.5)"}, "F's unstable poles", ["node a", "give T that zero"]),
        ({"nodes.a.G": "1/(q*(q-0.5))"}, "causal", ["node a", "as much delay as G", 'link_signal = "error"']),
        ({"nodes.a.G": "1/(q-1.1)", "nodes.a.W.b": "0.1/(q-1.1)"}, "hides no", ["cancels between r and y"]),
        ({"nodes.a.G": "1/(q-1.5)"}, "experiment stays", ["pole of size 1.5", "stabiliser"]),
        ({"nodes.a.G": "q/(q-0.5)"}, "step the loop", ["y[a] → u[a] → y[a]"]),
        ({"nodes.b.controller": "p"}, "class", ["node b", "ideal C;", "enrich controller"]),
        ({"nodes.a.bounds.CW.b.Kp": [0, 1]}, "class", ["node a", "CW.b"]),
        ({"topologies.full.delay": 1}, "class", ["sooner than its link allows"]),
    ],
)
def test_a_failing_condition_names_the_node_and_the_cure(changes, condition, words):
    result = dvrft.check(TWO.changed(changes))
    assert [holds for name, holds in result.conditions.items() if condition in name] == [False]
    assert all(word in " ".join(result.warnings) for word in words)


def test_a_cut_link_takes_the_ideal_controller_out_of_the_class():
    assert dvrft.check(TWO, topology="one-way").warnings == [
        "node a: the ideal controller uses the link b -> a; keep that link"
    ]


def test_a_default_that_every_node_overrides_is_pointed_out():
    assert "defaults.T does nothing" in dvrft.check(TWO.changed({"defaults.T": "1/q"})).warnings[0]


def test_the_zero_of_a_transfer_matrix_is_found():
    zero = np.exp(5 * 0.0128)  # Johansson's zero, sampled every 5 s
    poles = np.roots(dvrft.check("quadruple-tank-nmp").nodes["1"].C.den)
    assert abs(poles).max() == pytest.approx(zero, abs=1e-3)


COUPLED = {"nodes.a.Q.b": "1/q", "nodes.b.P.a": 1, "nodes.b.Q.a": "1/q", "nodes.a.P.b": 1}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"experiment.sample": 5}, "experiment.sample: unknown key; did you mean 'samples'?"),
        ({"nodes.a.controler": "pi"}, "nodes.a.controler: unknown key; did you mean 'controller'?"),
        ({"topologies.late.per_link.x.los": 0.1}, "did you mean 'loss'?"),
        ({"nodes.a.data.colum": 1}, "nodes.a.data.colum: unknown key"),
        ({"nodes.a.W.B": 1}, "nodes.a.W: unknown neighbour 'B'; did you mean 'b'?"),
        ({"nodes.a.W.a": 1}, "not its own neighbour"),
        ({"nodes.a.G": "1/(q-0.5"}, "nodes.a.G: '1/(q-0.5' ends where it needs ')'"),
        ({"nodes.a.G": "q^2/(q-0.5)"}, "nodes.a.G: is not causal"),
        ({"nodes.a.G": {"num": [1], "den": [0]}}, "denominator is zero"),
        ({"nodes.a.G": [1, 2]}, "write a transfer function as"),
        ({"defaults.controller": "pdi"}, 'defaults.controller: write "p", "pi", "pid"'),
        ({"defaults.coupling": ["q"]}, "defaults.coupling: is not causal"),
        ({"nodes.a.T": "0.4/(q-1.6)"}, "nodes.a.T: is unstable"),
        ({"nodes.a.T": 1}, "asks y to equal r"),
        ({"nodes.c.T": 0.5}, "nodes.c: has no G"),
        ({"nodes.a.bounds.C.KI": 0}, "did you mean 'Ki'?"),
        ({"tuning.method": "best"}, "tuning.method: 'best' will not do; it must be 'auto', 'ls'"),
        ({"tuning.prefilter": "standart"}, "did you mean 'standard'?"),
        ({"topologies.lossy.loss": 30}, "less than or equal to 1"),
        ({"topologies.x.links": ["a => b"]}, "is not a link"),
        ({"topologies.x.links": ["a -> c"]}, "unknown node 'c'"),
        ({"topologies.full.links": []}, "its links are fixed"),
        ({"closed_loop.reference": "steps"}, '"together", "each"'),
        ({"Ts": 2}, "Ts: unknown key; did you mean 'sample_time'?"),
        ({"noise_std": 2}, "did you mean 'experiment.noise_std' or 'closed_loop.noise_std'?"),
        ({"experiment.samples": 2}, "node a: 2 samples are too few"),
        ({"experiment.samples": 2.5}, "it must be a whole number"),
        ({"topologies.lossy.loss": True}, "loss: is not a switch"),
        ({"topologies.lossy.outage": [1, 2, 3]}, "outage: needs two numbers"),
        ({"nodes.a.T": "1/(8s+1)"}, "write a product as 2*q"),
        ({"topologies.x.links": ["a <-> b"]}, "is not a link"),
        ({"format": 2}, "upgrade dvrft"),
        ({"nodes.a.W.b": 2, "nodes.b.W.a": 0.5}, "det(I − WΔF) = 0 through node"),
        ({**COUPLED, "nodes.a.Q.b": 1, "nodes.b.Q.a": 1}, "det(I − QΔP) = 0"),
        ({**COUPLED, "nodes.a.Q.b": "(q-1)/(q-0.6)", "nodes.b.Q.a": "(q-1)/(q-0.7)"}, "det(T_d − I) = 0"),
        ({**COUPLED, "nodes.a.Q.b": "2/q"}, "coupled reference model is unstable"),
    ],
)
def test_bad_input_gets_one_sentence_with_the_file_and_the_place(changes, words):
    with pytest.raises(dvrft.InputError) as caught:
        dvrft.check(TWO.changed(changes))
    assert str(caught.value).startswith("paper-two: ")
    assert words in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_coupled_reference_model_needs_its_links():
    with pytest.raises(dvrft.InputError, match="cuts the link b -> a"):
        dvrft.check("coupled-reference", topology="decentralized")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows(tmp_path, encoding):
    (tmp_path / "two.toml").write_bytes(TWO.to_toml().replace("\n", "\r\n").encode(encoding))
    assert dvrft.Scenario.load(tmp_path / "two.toml").to_toml() == TWO.to_toml()


def test_the_schema_accepts_what_ships_and_refuses_a_misspelling():
    validator = jsonschema.Draft202012Validator(dvrft.Scenario.schema())
    for path in shipped_scenarios().values():
        validator.validate(read_toml(path))
    assert not validator.is_valid({"nodes": {"a": {"g": 1}}})


KEYS = [
    "sample_time",
    "nodes",
    "nodes.a",
    "defaults.data",
    "topologies.x",
    "topologies.x.outage",
    "tuning.weight",
]
KEYS += [
    f"nodes.a.{key}"
    for key in ("G", "T", "W", "Q.b", "controller", "bounds.C", "limits", "neighbours", "cross.b")
]
VALUES = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.sampled_from(["", "a", "b", "q", "1/q", "1/s", "pid"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["num", "den", "b", "Kp"]), inner)
    ),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.sampled_from(KEYS), VALUES)
def test_no_value_crashes_the_scenario(key, value):
    with contextlib.suppress(dvrft.InputError):
        assert dvrft.check(TWO.changed({key: value})).to_json()
