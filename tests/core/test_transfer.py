import contextlib

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from precise import Lags
from scipy import signal, special

from dvrft_core.errors import InputError
from dvrft_core.lti import TransferFunction, delay, quasi
from dvrft_core.lti.filtering import apply
from dvrft_core.lti.parse import parse
from dvrft_core.lti.realise import realise
from dvrft_core.lti.simulation import simulate
from dvrft_core.lti.statespace import dense

q, s = control.tf([1, 0], [1], 1), control.tf("s")
POINTS = np.exp(1j * np.array([0.01, 0.3, 1.0, 3.0]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.4/(q-0.6)", 0.4 / (q - 0.6)),
        ("-z^2/(z - .5)**3", -(q**2) / (q - 0.5) ** 3),
        ("1/q/2*3", 1.5 / q),
        ("q^-2/(1-q^-1)", 1 / (q * (q - 1))),
        ("(1+0.5*q^-20)^5", (1 + 0.5 / q**20) ** 5),
        ("2^3^2/(q − 1e-1)", 512 / (q - 0.1)),
        ("(1-exp(-0.5))/(q-exp(-0.5))", (1 - np.exp(-0.5)) / (q - np.exp(-0.5))),
        ("1 - 0.1/(q-0.9) + 1/(q^2-q+0.5)", 1 - 0.1 / (q - 0.9) + 1 / (q**2 - q + 0.5)),
    ],
)
def test_expressions_in_q(text, expected):
    assert parse(text, 1.0)(POINTS) == pytest.approx(expected(POINTS), rel=1e-11)


@pytest.mark.parametrize(
    ("text", "continuous"),
    [
        ("0.3/(s^2+0.1*s)", 0.3 / (s**2 + 0.1 * s)),
        ("(1-2*s)/((s+1)^2*(5*s+1))", (1 - 2 * s) / ((s + 1) ** 2 * (5 * s + 1))),
        ("(s+3)/(s+1)", (s + 3) / (s + 1)),
        ("4/(s^2+0.2*s+4)", 4 / (s**2 + 0.2 * s + 4)),
    ],
)
def test_expressions_in_s_are_sampled_as_python_control_does(text, continuous):
    assert parse(text, 0.5)(POINTS) == pytest.approx(control.c2d(continuous, 0.5)(POINTS), rel=1e-9)


@pytest.mark.parametrize("dead_time", [0.0, 3.0, 2.3])
def test_any_dead_time_gives_the_exact_step_response(dead_time):
    t = np.arange(40) * 0.5
    step = apply(parse(f"2*exp(-{dead_time}*s)/(4*s+1)", 0.5), np.ones(40))
    assert step == pytest.approx(2 * (1 - np.exp(-np.maximum(t - dead_time, 0) / 4)), abs=1e-12)


@pytest.mark.parametrize(
    "text", ["0.4/(q-0.6)", "1/(1000*s+1)^3", "0.16/(q^2-1.2*q+0.36)", "exp(-40*s)/(9*s+1)"]
)
def test_the_integrator_of_the_ideal_loop_is_exact(text):
    T = parse(text, 1.0)
    assert (T / (1 - T)).poles.count(1) == 1
    assert (T * (1 / T - 1) / (1 - T)).order == 0


def test_filtering_agrees_with_scipy():
    random = np.random.default_rng(0)
    for _ in range(20):
        num, den = (
            random.normal(size=4),
            np.poly([0.9, *(random.uniform(0, 0.9) * np.exp([1j, -1j])), -0.4, 0]).real,
        )
        x = random.normal(size=(200, 2))
        expected = signal.lfilter(np.concatenate([[0, 0], num]), den, x, axis=0)
        assert apply(TransferFunction.from_coefficients(num, den), x) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("unit", [1.0, 1e6, 1e-9])
@pytest.mark.parametrize(("T", "order"), [("0.4/(q-0.6)", 1), ("1/(1000*s+1)^3", 3)])
def test_a_shared_integrator_is_realised_once(T, order, unit):
    T = parse(T, 1.0)
    rows = [
        [unit * parse("2+0.001/(q-1)", 1.0), TransferFunction(-0.1)],
        [T / (1 - T), TransferFunction(0.0)],
    ]
    system = control.ss(*realise(rows), 1)
    assert system.nstates == order
    for z in POINTS:
        assert system(z) == pytest.approx(np.array([[f(z) for f in row] for row in rows]), rel=1e-7)


def test_integrators_of_different_signals_stay_apart():
    integrator = parse("1/(q-1)", 1.0)
    assert len(realise([[integrator, 0.5 * integrator], [integrator, 0.6 * integrator]]).A) == 2


def test_a_sum_may_have_its_zeros_on_the_unit_circle():
    """Ki/(q − 1) + Kd·(q − 1)/q has them there whatever the gains, as a PID with Kp at its bound of 0."""
    integral, derivative = TransferFunction(1.0, (), (1 + 0j,)), TransferFunction(1.0, (1 + 0j,), (0j,))
    for Ki, Kd in np.random.default_rng(0).uniform(0.01, 0.2, (100, 2)):
        assert (Ki * integral + Kd * derivative).num == pytest.approx([Kd, Ki - 2 * Kd, Kd], abs=1e-12)


def test_a_sum_of_very_slow_lags_keeps_its_gain():
    assert parse("1/(4e8*s+1) + 1/(3e8*s+1)", 1.0)(1.0) == pytest.approx(2, rel=1e-6)


SLOW = [
    Lags(1.0, (-1e-5,) * 10),
    Lags(2.0, (-10.0, -10.0, -0.3, -1e-3, -1e-5, -1e-5), (2e-5, -3e-4), 7.3),
    Lags(1.0, (-1e-7 + 1e-4j,) * 3 + (-1e-3,), (-1e-5 + 2e-4j,), 0.999),
]


@pytest.mark.parametrize("lags", SLOW)
def test_slow_poles_keep_their_digits_in_sampling_and_in_sums(lags):
    frequencies = np.geomspace(1e-8, 3, 60)
    function, expected = parse(lags.text(), 1.0), lags.sampled(frequencies)
    assert function(np.exp(1j * frequencies)) == pytest.approx(expected, rel=1e-7, abs=0)
    assert (1 - function)(np.exp(1j * frequencies)) == pytest.approx(1 - expected, rel=1e-6, abs=1e-9)


def test_slow_poles_keep_their_digits_in_filtering_and_in_state_space():
    t, steps = np.arange(60_000) / 1e4, np.ones((60_000, 1))
    for text, expected in [
        ("1/(1e4*s+1)^8", special.gammainc(8, t)),
        ("1/(1e8*s^2+1)^2", 1 - np.cos(t) - t * np.sin(t) / 2),
    ]:
        function = parse(text, 1.0)
        assert abs(apply(function, steps)[:, 0] - expected).max() < 1e-10
        assert abs(simulate(realise([[function]]), steps)[:, 0] - expected).max() < 1e-10


@pytest.mark.parametrize("dead_time", [30, 2000])
def test_sums_across_a_dead_time_need_no_roots(dead_time, monkeypatch):
    monkeypatch.delattr(quasi, "all_roots")
    T = parse(f"exp(-{dead_time}.5*s)/(40*s+1)^2", 1.0)
    x = np.random.default_rng(0).normal(size=4 * dead_time + 500)
    num = np.concatenate([np.zeros(T.relative_degree), T.num])
    complement = T.den - num
    assert (1 - T).num == pytest.approx(complement, abs=1e-11)
    assert (T / (1 - T))(POINTS) == pytest.approx(T(POINTS) / (1 - T(POINTS)))
    assert (T * (1 / T - 1) / (1 - T)).order == 0
    assert ((1 - T) / (delay(-1) - 1))(1.0) == pytest.approx(dead_time + 81, rel=1e-4)
    assert apply(T / (1 - T), x) == pytest.approx(signal.lfilter(num, complement, x), abs=1e-9)
    twice = signal.lfilter(complement, T.den, signal.lfilter(complement, T.den, x.cumsum()))
    assert apply((1 - T) ** 2 / (1 - delay(1)), x) == pytest.approx(twice, abs=1e-8)


@pytest.mark.parametrize("dead_time", [60, 600])
def test_mirroring_tames_the_roots_that_a_resonant_model_puts_outside(dead_time):
    T = parse(f"exp(-{dead_time}*s)/(100*s^2+2*s+1)", 1.0)
    impulse = np.eye(40 * dead_time, 1)
    assert abs(apply(T / (1 - T), impulse)).max() > 1e6
    assert abs(apply((T / (1 - T)).mirrored(), impulse)).max() < 1


def test_a_row_with_several_long_dead_times_is_realised_as_it_filters():
    texts = ["exp(-700*s)/(9*s+1)", "0", "2*exp(-303.5*s)/(9*s+1)^2 - exp(-900*s)", "exp(-300*s)"]
    row, x = [parse(text, 1.0) for text in texts], np.random.default_rng(0).normal(size=(1500, 4))
    expected = sum(apply(function, column) for function, column in zip(row, x.T, strict=True))
    assert simulate(realise([row]), x)[:, 0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("text", ["1/(q-1)^2", "1/(q^2-q+0.9)^2", "1/(1e4*s+1)^3/(s+1)", "q^-3/(q-0.5)"])
def test_rows_share_repeated_and_complex_modes(text):
    shared = parse(text, 1.0)
    rows = [[shared, 2 * shared], [F := 1e6 * shared * parse("(q-0.2)/(q-0.7)", 1.0), 2 * F]]
    system = control.ss(*dense(realise(rows)), 1)
    assert system.nstates == shared.order + 1
    for z in np.exp([1e-4j, 1e-2j]):
        assert system(z) == pytest.approx(np.array([[f(z) for f in row] for row in rows]), rel=1e-7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1/(q-0.5", "ends where it needs ')'"),
        ("2q", "2*q"),
        ("__import__('os')", "at character 1"),
        ("1/(q-q)", "divides by zero"),
        ("q/(s+1)", "mixes s with q"),
        ("q^0.5", "whole number"),
        ("s+1", "not causal"),
        ("exp(q)", "exp(-3*s)"),
        ("q^99999999999", "order above"),
        ("9^9^9^9", "too large"),
        ("exp(-1e9*s)", "order above"),
        ("1/(s+1)^201", "order above 200"),
        ("1/(q^2000-0.5)", "order above 200"),
        ("(1+q^-1000)^9", "too many sums"),
        ("(" * 500 + "q" + ")" * 500, "nests deeper"),
        ("q+" * 6000 + "q", "longer than"),
    ],
)
def test_bad_expressions_say_why(text, words):
    with pytest.raises(InputError) as caught:
        parse(text, 1.0)
    assert words in str(caught.value)


ATOMS = st.sampled_from(["q", "s", "0", "1", "0.5", "2", "1e300", "1e-300", "exp(-s)", "700"])
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner) | inner.map("exp({})".format)
    ),
    max_leaves=8,
)


@settings(max_examples=600)
@given(EXPRESSIONS | st.text("qsz01.e+-*/^() xp", max_size=20) | st.text(max_size=10))
def test_no_text_crashes_the_parser(text):
    with contextlib.suppress(InputError):
        function = parse(text, 0.5)
        assert np.isfinite([*function.num, *function.den]).all()
