"""Systems of python-control and SciPy as a scenario's transfer functions."""

import tomllib

import control
import numpy as np
import pytest
from memory import network_of
from scipy import signal

import dvrft
from dvrft_core.lti.parse import parse

POINTS = np.exp(1j * np.geomspace(1e-6, 0.03, 12))
CHAIN = control.ss((np.eye(6, k=-1) - np.eye(6)) / 300, np.eye(6, 1) / 300, np.eye(6)[-1], 0)
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]


def scenario_with(G):
    return dvrft.Scenario(sample_time=1.0, nodes={"a": {"G": G, "T": "1/(10*s+1)"}})


def stored(G):
    """The table that a scenario file has for G, and the function that it is read as."""
    table = tomllib.loads(scenario_with(G).to_toml())
    return table["nodes"]["a"]["G"], network_of(table).nodes["a"].G


@pytest.mark.parametrize(
    ("system", "zeros"),
    [
        (CHAIN, 0),
        (control.similarity_transform(CHAIN, ROTATION), 0),
        (control.ss(control.tf(1, np.poly([-1 / 300] * 6))) * 300.0**-6, 0),
        (signal.StateSpace(CHAIN.A, CHAIN.B, CHAIN.C, CHAIN.D), 0),
        (signal.ZerosPolesGain([], [-1 / 300] * 6, 300.0**-6), 0),
        (control.c2d(CHAIN, 1.0), 5),
    ],
)
def test_a_slow_system_gains_no_false_zero(system, zeros):
    table, function = stored(system)
    assert len(table["zeros"]) == zeros
    assert function(POINTS) == pytest.approx(parse("1/(300*s+1)^6", 1.0)(POINTS), rel=1e-6, abs=0)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(5))
def test_any_state_space_keeps_its_response(seed, dt):
    random = np.random.default_rng(seed)
    A, B, C = (random.normal(size=shape) for shape in ((7, 7), (7, 1), (1, 7)))
    system = control.ss(A / 4, B, C, seed % 2, dt)
    points = np.exp(1j * np.linspace(0, 3, 7))
    assert stored(system)[1](points) == pytest.approx((system if dt else control.c2d(system, 1))(points))


@pytest.mark.parametrize("dt", [0, 60])
@pytest.mark.parametrize("sensor", [0, 12, 25])
def test_a_long_rc_ladder_keeps_its_poles_and_its_response(sensor, dt):
    A = (np.eye(26, k=1) - 2 * np.eye(26) + np.eye(26, k=-1)) / 3600
    ladder = control.ss(A, np.eye(26, 1) / 3600, np.eye(26)[sensor], 0)
    sampled = control.c2d(ladder, 60)
    table = {"sample_time": 60, "nodes": {"a": {"G": sampled if dt else ladder, "T": "1/(3600*s+1)"}}}
    G = network_of(table).nodes["a"].G
    rates = (2 * np.cos(np.pi * np.arange(26, 0, -1) / 27) - 2) / 3600
    assert np.sort(np.log(G.poles) / 60) == pytest.approx(rates, rel=1e-9)
    assert G(POINTS) == pytest.approx(sampled(POINTS), rel=1e-6, abs=1e-12)


def test_discrete_zeros_and_poles_may_hold_a_long_dead_time():
    poles = [0.9 + 0.1j, 0.9 - 0.1j, *[0] * 2000]
    function = stored(signal.ZerosPolesGain([0.5], poles, 0.04, dt=1))[1]
    assert function(POINTS) == pytest.approx(parse("0.04*(q-0.5)/(q^2-1.8*q+0.82)/q^2000", 1.0)(POINTS))


@pytest.mark.parametrize(
    ("G", "words"),
    [
        (control.frd([1, 0.5], [0.1, 1]), "frequency response"),
        (control.nlsys(lambda t, x, u, p: u, states=1, inputs=1, outputs=1), "not a linear system"),
        (control.rss(2, 2, 1), "several inputs or outputs"),
        (signal.StateSpace([[np.nan]], [[1]], [[1]], [[0]]), "finite real"),
        (control.ss([[-1]], [[0]], [[1]], 0), "is zero"),
        ({"gain": 1, "zeros": [], "poles": [[0.5, 0.1]]}, "conjugate"),
        ({"gain": 1, "zeros": "none", "poles": [0.5]}, "lists of numbers"),
        ({"gain": 1, "zeros": [1, 2], "poles": [0.5]}, "not causal"),
        ({"num": [1e-15], "den": np.poly([0.9966] * 6)}, "cannot hold them"),
    ],
)
def test_what_is_no_usable_system_is_refused(G, words):
    with pytest.raises(dvrft.InputError, match=words):
        dvrft.check(scenario_with(G))
