"""The model that judges a loop from records alone, against plants that are known."""

import numpy as np
import pytest
from memory import network_of
from scipy.signal import lfilter

from dvrft_core.analysis.models import estimate_models
from dvrft_core.identification import POOR_FIT, identify
from dvrft_core.identification.rivals import critical_frequencies
from dvrft_core.identification.scan import distinct_shifts
from dvrft_core.lti import TransferFunction, delay

SAMPLES = 1200
LAG = TransferFunction(0.025, (), (0.975,))
RINGING = 0.997 * np.exp(0.314j)
RESONANT = TransferFunction(0.033 * abs(1 - RINGING) ** 2, (), (0.967, RINGING, RINGING.conjugate()))


def respond(G, u):
    return lfilter(np.append(np.zeros(G.relative_degree), G.num), G.den, u)


def noise(size, seed=1):
    return size * np.random.default_rng(seed).normal(size=SAMPLES)


def excitation(hold=20):
    return np.random.default_rng(0).choice([-1.0, 1.0], SAMPLES // hold).repeat(hold)


def identified(u, y):
    return identify({"u": {"a": u + 40}, "y": {"a": y + 100}}, {"a": []})


def is_stable(G, Kp, Ki):
    return abs(np.roots(np.polyadd(np.polymul(G.den, [1, -1]), np.polymul(G.num, [Kp, Ki - Kp])))).max() < 1


def verdicts(found, Kp, Ki):
    assert min(found.fits.values()) > POOR_FIT
    return {is_stable(model["a"].G, Kp, Ki) for model in found.subsystems}


@pytest.mark.parametrize("drift", [0.5, 2, -2])
def test_a_drift_is_not_taken_for_a_slow_pole(drift):
    u = excitation()
    found = identified(u, respond(LAG, u) + noise(0.02) + np.linspace(0, drift, SAMPLES))
    assert verdicts(found, 1.6, 0.04) == {True}
    assert verdicts(found, 1.6, -0.004) == {False}
    assert found.subsystems[0]["a"].G(1.0) == pytest.approx(1, rel=0.05)


def test_a_drift_alone_is_no_fit():
    assert identified(excitation(), np.linspace(0, 5, SAMPLES) + noise(0.05)).fits["a"] < POOR_FIT


@pytest.mark.parametrize(("Kp", "stable"), [(0.1, True), (0.4, False), (1.2, False)])
def test_noise_does_not_damp_a_resonance(Kp, stable):
    u = excitation()
    assert is_stable(RESONANT, Kp, Kp / 30) == stable
    assert verdicts(identified(u, respond(RESONANT, u) + noise(0.05)), Kp, Kp / 30) == {stable}


def test_an_integrator_is_not_taken_for_a_drift():
    G, u = TransferFunction(4.5e-4, (), (0.978, 1.0, *[0.0] * 7)), 1.0 * (np.arange(300) > 40)
    assert not is_stable(G, -0.3, -0.0075)
    assert verdicts(identified(u, respond(G, u) + noise(0.03, seed=0)[:300]), -0.3, -0.0075) != {True}


def test_dead_time_that_noise_hides_does_not_pass_a_fast_loop():
    G, u = TransferFunction(0.025, (), (0.975, *[0.0] * 4)), 1.0 * (np.arange(SAMPLES) > 40)
    assert not is_stable(G, 30, 0.75)
    assert verdicts(identified(u, respond(G, u) + noise(0.03)), 30, 0.75) != {True}


def test_every_rival_knows_an_input_that_steps_once_and_late():
    u = {"a": 1.0 * (np.arange(SAMPLES) > 810), "b": 1.0 * (np.arange(SAMPLES) > 50)}
    y = {"b": respond(LAG, u["b"]) + noise(0.005, 2)}
    y["a"] = respond(LAG, u["a"] + 0.3 * y["b"]) + noise(0.005)
    assert verdicts(identify({"u": u, "y": y}, {"a": ["b"], "b": []}), 1.6, 0.04) == {True}


@pytest.mark.parametrize("hold", [1, 20])
@pytest.mark.parametrize("size", [0, 0.1])
@pytest.mark.parametrize("num", [[1, 0], [-1, 2]])
def test_a_plant_with_feedthrough_is_too_poor_to_judge_by(num, size, hold):
    u = excitation(hold)
    assert identified(u, lfilter(num, [1, -0.9], u) + noise(size)).fits["a"] < POOR_FIT


@pytest.mark.parametrize("hold", [1, 100])
@pytest.mark.parametrize("size", [0, 0.03, 0.2])
@pytest.mark.parametrize("sign", [1, -1])
def test_feedback_is_not_taken_for_feedthrough(sign, size, hold):
    G, C = TransferFunction(0.2 * sign, (), (0.8,)), TransferFunction(2.0 * sign, (0.8,), (1.0,))
    u = respond(C / (G * C + 1), excitation(hold) - noise(size))
    assert identified(u, respond(G, u) + noise(size)).fits["a"] > POOR_FIT


def lag(samples, gain=1.0, dead_time=0):
    pole = np.exp(-1 / samples)
    return TransferFunction(gain * (1 - pole), (), (pole,)) * delay(dead_time)


def worst_error(estimate, G):
    """Relative, from a period of the record's length up to where the phase of G has lagged by 180 degrees."""
    z = np.exp(1j * np.geomspace(2 * np.pi / SAMPLES, 3, 300))
    phase = np.unwrap(np.angle(G(z) / G(z[0]))) + np.arctan(G(z[0]).imag / G(z[0]).real)
    return abs(estimate(z) / G(z) - 1)[phase > -np.pi].max()


INVERSE = lag(30) * lag(12) * TransferFunction(-19.5, (1 + 1 / 19.5,), (0.0,))
PROCESSES = {
    "long dead time": lag(60, 2, 250),
    "second lag": lag(40, -1, 6) * lag(15),
    "inverse response": INVERSE * delay(3),
    "lag-dominant": lag(300, 3, 5),
    "integrator": TransferFunction(0.01, (), (1.0,)) * delay(12),
}


@pytest.mark.parametrize("start", [0, 330])
@pytest.mark.parametrize("name", PROCESSES)
def test_a_process_is_found_up_to_its_critical_frequency_from_rest_or_running(name, start):
    G, u = PROCESSES[name], np.append(np.zeros(10), excitation(30)[:-10])
    y = respond(G, u)
    found = identified(u[start:], (y + noise(0.02 * y.std()))[start:])
    assert max(worst_error(model["a"].G, G) for model in found.subsystems) < 0.15
    assert found.fits["a"] > 0.9
    assert found.nodes["a"].noise() == pytest.approx(0.02 * y.std(), rel=0.1)


@pytest.mark.parametrize("row", [1, 10])
@pytest.mark.parametrize("name", ["second lag", "integrator"])
def test_an_early_bump_is_not_taken_for_an_initial_state(name, row):
    G, u = PROCESSES[name], 1.0 * (np.arange(300) >= row)
    assert worst_error(identified(u, respond(G, u) + noise(0.005)[:300]).subsystems[0]["a"].G, G) < 0.15


def test_the_rivals_are_cautious_on_a_poor_record_and_close_on_a_rich_one():
    G, z = lag(50, 2, 14), np.exp(0.1j)
    spans = []
    for u, size in ((1.0 * (np.arange(300) >= 10), 0.15), (excitation(), 0.02)):
        found = identified(u, respond(G, u) + noise(size)[: len(u)])
        later, stronger = (
            rival["a"].G(z) / found.subsystems[0]["a"].G(z) for rival in found.subsystems[1:][:2]
        )
        spans.append(np.array([-np.angle(later), abs(stronger) - 1]))
    assert (spans[0] > [0.1, 0.04]).all()
    assert ((spans[1] > 0) & (spans[1] < 0.015)).all()


def two_by_two(u, weather=0.0):
    rows = {"a": (lag(17, 12.8, 1), lag(21, -18.9, 3)), "b": (lag(11, 6.6, 7), lag(14, -19.4, 40))}
    y = {
        i: respond(first, u["a"]) + respond(second, u["b"]) + weather + noise(0.3, seed)
        for seed, (i, (first, second)) in enumerate(rows.items())
    }
    return rows, y


PAIR = {"a": ["b"], "b": ["a"]}


@pytest.mark.parametrize("is_measured", [False, True])
def test_a_shared_disturbance_is_not_taken_for_a_coupling(is_measured):
    u, outdoors = {"a": excitation(), "b": excitation(30)[::-1]}, np.cumsum(noise(0.5, 5))
    rows, y = two_by_two(u, respond(lag(50), outdoors - outdoors[0]))
    found = identify({"u": u, "y": y, "d": {"a:0": outdoors, "b:0": outdoors} if is_measured else {}}, PAIR)
    for i, row in rows.items():
        entries = {i: found.subsystems[0][i].G, **found.subsystems[0][i].cross}
        assert not found.subsystems[0][i].W
        error = max(worst_error(entries[j], G) for j, G in zip("ab", row, strict=True))
        assert error < (0.05 if is_measured else 0.15)
    assert (min(found.fits.values()) > 0.97) == is_measured


@pytest.mark.parametrize("twin", ["input", "disturbance"])
def test_inputs_that_always_move_together_give_no_verdict(twin):
    u = {"a": excitation(), "b": 0.8 * excitation() + 5 if twin == "input" else excitation(30)[::-1]}
    y = {"a": respond(LAG, u["b"] + u["a"]) + noise(0.02), "b": respond(LAG, u["a"]) + noise(0.02, 2)}
    found = identify({"u": u, "y": y, "d": {"a:0": -3 * u["a"]} if twin == "disturbance" else {}}, PAIR)
    assert found.faults["a"] == "twin"
    assert found.fits["a"] < POOR_FIT


def test_after_one_sinusoid_some_rival_has_less_dead_time_and_some_more():
    u, G = np.sin(np.arange(SAMPLES + 300) / 12), lag(20, 1, 8)
    found = identified(u[300:], respond(G, u)[300:] + noise(0.01))
    dead_times = [model["a"].G.relative_degree for model in found.subsystems]
    assert min(dead_times) < G.relative_degree < max(dead_times)


def test_an_unstable_plant_is_found_in_closed_loop():
    G, C = TransferFunction(0.05, (), (1.03,)) * delay(2), TransferFunction(3.0, (0.98,), (1.0,))
    u = respond(C / (G * C + 1), excitation(40) - noise(0.02))
    found = identified(u, respond(G / (G * C + 1) * C, excitation(40) - noise(0.02)) + noise(0.02))
    assert verdicts(found, 2, 0.02) == {True}
    assert verdicts(found, 0.4, 0.002) == {False}


def test_a_small_feedthrough_comes_a_sample_late_in_the_model():
    u = excitation()
    found = identified(u, respond(LAG, u) + 0.02 * u + noise(0.003))
    assert verdicts(found, 1.6, 0.04) == {True}
    assert found.subsystems[0]["a"].G.relative_degree == 1
    assert worst_error(found.subsystems[0]["a"].G, LAG + delay(1) * 0.02) < 0.1


def test_a_feedthrough_is_not_also_given_to_an_input_that_steps_with_it():
    u = {"a": excitation(), "b": excitation() + 0.4 * excitation()[::-1]}
    y = {
        "a": respond(LAG, u["a"]) + 0.05 * u["a"] + noise(0.002),
        "b": respond(LAG, u["b"]) + noise(0.002, 2),
    }
    model, z = identify({"u": u, "y": y}, PAIR).subsystems[0]["a"], np.exp(1j * np.geomspace(0.01, 3, 20))
    assert max(abs(f(z)).max() for f in [*model.cross.values(), *model.W.values()]) < 0.005


def test_an_input_logged_a_row_late_leaves_a_rival_that_is_a_sample_later():
    u, G = excitation(), lag(18)
    found = identified(u[:-1], respond(G, u)[1:] + noise(0.003)[1:])
    assert found.fits["a"] > POOR_FIT
    assert max(rival["a"].G.relative_degree for rival in found.subsystems[1:]) == 2


def test_dead_times_are_sought_only_as_far_as_the_input_tells_them_apart():
    t = np.arange(900)
    assert 25 < distinct_shifts(np.sign(np.sin(np.pi * (t + 0.5) / 40)), most=300) < 40
    assert distinct_shifts(1.0 * (t > 450), most=300) == distinct_shifts(excitation(), most=300) == 300


def test_lone_spikes_do_not_spoil_the_fit():
    u = excitation()
    y = respond(LAG, u) + noise(0.01)
    y[[0, 500, 1100]] += [3, -9, 9]
    assert identified(u, y).fits["a"] > 0.9


@pytest.mark.parametrize("samples", [4, 300])
@pytest.mark.parametrize("moving", ["", "u", "y"])
def test_a_record_that_says_nothing_is_too_poor_and_holds_no_nan(moving, samples):
    found = identified(*(noise(1.0 * (moving == kind))[:samples] for kind in "uy"))
    assert found.fits["a"] < POOR_FIT
    assert np.isfinite(
        [found.nodes["a"].noise(), *(rival["a"].G.gain for rival in found.subsystems[1:])]
    ).all()


def test_a_second_record_confirms_the_model_or_withholds_the_verdict():
    def record(G, u, offset):
        return {"u": {"a": u}, "y": {"a": respond(G, u) + offset + noise(0.01)[: len(u)]}}

    table = {"format": 1, "nodes": {"a": {"T": "0.1/(q-0.9)", "data": {"file": "a.csv", "u": 1, "y": 2}}}}
    G, bump = lag(30, 2, 8), 1.0 * (np.arange(400) >= 5)
    first = record(G, np.append(0, excitation()[1:]), 20)
    models = estimate_models(network_of(table), first)
    assert models.outputs(first)["a"] == pytest.approx(respond(G, first["u"]["a"]) + 20, abs=0.01)
    assert models.held_out_from == {"a": 840}
    assert models.noise == {"a": pytest.approx(0.01, rel=0.1)}
    same = models.validated(record(G, bump, 70))
    assert same.validation_fits["a"] > 0.9
    assert not same.warnings
    for other in (-G, G * 0.3):
        assert "second record" in str(*models.validated(record(other, bump, 70)).warnings)


def test_a_long_record_is_fitted_where_its_input_moves():
    u = np.concatenate([np.zeros(30_000), excitation(), np.zeros(25_000)])
    found = identified(u, respond(LAG, u) + 0.005 * np.random.default_rng(1).normal(size=len(u)))
    assert found.subsystems[0]["a"].G(1.0) == pytest.approx(1, rel=0.02)
    assert verdicts(found, 1.6, 0.04) == {True}


def test_the_rivals_of_an_unstable_plant_aim_where_its_loop_is_decided():
    G, r, sensor = TransferFunction(0.02, (), (1.02,)) * delay(3), excitation(60), noise(0.005)
    u, y = np.zeros((2, SAMPLES))
    for t in range(4, SAMPLES):
        y[t] = 1.02 * y[t - 1] + 0.02 * u[t - 4]
        u[t] = 4 * (r[t] - y[t] - sensor[t])
    low, high = critical_frequencies(identified(u, y + sensor).nodes["a"]._fit)
    frequencies = np.linspace(0.01, 1, 2000)
    lag = -np.degrees(np.unwrap(np.angle(G(np.exp(1j * frequencies)))))
    assert low == pytest.approx(frequencies[lag.argmin()], rel=0.1)  # It never lags by as little as 100°.
    assert np.interp(high, frequencies, lag) == pytest.approx(160, abs=3)


@pytest.mark.parametrize("seed", range(3))
def test_after_one_sinusoid_a_rival_has_at_least_the_true_dead_time(seed):
    G, u = TransferFunction(0.1, (), (0.9,)) * delay(6), np.sin(0.08 * np.arange(SAMPLES + 300))
    found = identified(u[300:], respond(G, u)[300:] + noise(0.01, seed))
    assert not is_stable(G, 3, 0.3)
    assert max(model["a"].G.relative_degree for model in found.subsystems) >= G.relative_degree
    assert verdicts(found, 3, 0.3) != {True}


def test_a_double_integrator_is_found_in_closed_loop():
    G, C = TransferFunction(0.003, (-1 + 0j,), (1.0, 1.0)), TransferFunction(12.0, (0.95,), (0.4,))
    seen = np.sin(np.arange(SAMPLES) / 150) + 0.1 * np.sin(np.arange(SAMPLES) / 7) - noise(0.01)
    found = identified(respond(C / (G * C + 1), seen), respond(G * C / (G * C + 1), seen) + noise(0.01))
    assert found.fits["a"] > POOR_FIT
    assert found.subsystems[0]["a"].G(np.exp(0.1j)) == pytest.approx(G(np.exp(0.1j)), rel=0.05)
