"""Which column `init` takes for what, what the flags overrule, and when it decimates."""

import numpy as np
import pytest
from scipy.signal import lfilter
from simulated_logs import LOG, TIME, U1, U2, Y1, Y2, lag, stamps, steps, text_of

from dvrft_core.errors import InputError
from dvrft_core.records import Source, Span, common_span, read_record

ROWS = np.arange(len(TIME))
WEATHER = np.round(5 + lfilter([1], [1, -0.98], np.random.default_rng(5).normal(size=len(TIME))), 2)
SET_POINT = steps(len(TIME), 50, 7)
# A PI loop round 0.1/(q-0.9), whose closed loop is 0.3/(q-0.7).
CONTROL, CONTROLLED = (lfilter(b, [1, -0.7], SET_POINT - 40) for b in ([3, -2.7], [0, 0.3]))
CONTROLLED = CONTROLLED + 40 + 0.02 * np.random.default_rng(6).normal(size=len(TIME))


@pytest.fixture
def loops(write, drafted):
    def loops(columns, **hints):
        _, draft, notes = drafted(write(text_of({"time": TIME, **columns})), **hints)
        found = [tuple(node["data"].values()) for node in draft["nodes"].values()]
        return found, draft["defaults"]["data"].get("disturbances", []), " ".join(notes)

    return loops


@pytest.mark.parametrize(
    "names",
    [
        ("H1", "H2", "R1", "R2"),
        ("R1", "R2", "T1", "T2"),
        ("MV1", "MV2", "CV1", "CV2"),
        ("A.CV", "B.CV", "A.PV", "B.PV"),
        ("Controller1.OP", "Valve2.OP", "Controller1.PV", "Valve2.PV"),
        ("Pump speed", "Valve position", "Level", "CO2"),
        ("heaterPowerTop", "heaterPowerBottom", "topTemp", "bottomTemp"),
        ("Supply temperature A", "Supply temperature B", "Room temperature A", "Room temperature B"),
        ("Heater 1 output", "Heater 2 output", "T1", "T2"),
        ("Output 1", "Output 2", "Flow 1", "Flow 2"),
        ("Analog output 0", "Analog output 1", "Analog input 0", "Analog input 1"),
        ("Input 1", "Input 2", "Output 1", "Output 2"),
        ("加熱1", "加熱2", "温度1", "温度2"),
    ],
)
def test_names_that_mislead_or_say_nothing(loops, names):
    found, disturbances, _ = loops(dict(zip(names, LOG.values(), strict=True)))
    assert (found, disturbances) == ([(names[0], names[2]), (names[1], names[3])], [])


@pytest.mark.parametrize(
    ("u", "y", "r"),
    [
        ("u", "y", "r"),
        ("Q1", "T1", "R1"),
        ("Output", "Input", "Setpoint"),
        ("output", "temp", "target"),
        ("Output", "Process value", "Setpoint"),
        ("c", "b", "a"),
    ],
)
def test_closed_loop(loops, u, y, r):
    assert loops({r: SET_POINT, y: CONTROLLED, u: CONTROL})[:2] == ([(u, y, r)], [])


@pytest.mark.parametrize("name", ["Outdoor temperature", "T_amb", "T3", "Lufttemperatur"])
def test_the_weather_is_a_disturbance(loops, name):
    rooms = {"Room 1": Y1 + 0.5 * lag(WEATHER, 30), "Room 2": Y2 + 0.5 * lag(WEATHER, 30)}
    found, disturbances, _ = loops({name: WEATHER, "Heater 1": U1, "Heater 2": U2, **rooms})
    assert (found, disturbances) == ([("Heater 1", "Room 1"), ("Heater 2", "Room 2")], [name])


def test_a_door_and_the_weather_make_no_loop(loops):
    door = steps(len(TIME), 37, 11) > 45
    columns = {"u": U1, "y": lag(U1 - 20 * door, 10), "Tuer": 1 * door, "Luft": WEATHER}
    assert loops(columns)[:2] == ([("u", "y")], ["Tuer"])


def test_a_second_sensor_is_no_disturbance_and_is_not_dropped_quietly(loops):
    found, disturbances, notes = loops({"Q1": U1, "T1": lag(U1, 10), "T2": 0.3 * lag(lag(U1, 10), 20)})
    assert (found, disturbances) == ([("Q1", "T1")], [])
    assert "Warning: no loop has 'T2'. If one should, name the loops with --u and --y." in notes


def test_a_loop_lost_to_a_broken_column_is_named_with_the_cause(loops):
    found, disturbances, notes = loops(LOG | {"y2": ["Bad" if row > 50 else y for row, y in enumerate(Y2)]})
    assert (found, disturbances) == ([("u1", "y1")], ["u2"])
    assert "column 'y2' has no value ('Bad') in 249 rows" in notes
    assert "Warning: no loop has 'y2'" in notes


@pytest.mark.parametrize(
    ("hints", "expected"),
    [
        ({"inputs": ["u2", "2"], "outputs": ["4", "Y2"]}, [("u2", "y1"), ("u1", "y2")]),
        ({"outputs": ["y2"]}, [("u2", "y2")]),
        ({"inputs": ["u1"]}, [("u1", "y1")]),
    ],
)
def test_flags_name_the_loops(loops, hints, expected):
    assert loops(LOG, **hints)[0] == expected


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"inputs": ["u1", "u2"], "outputs": ["y1"]}, "give them in pairs"),
        ({"inputs": ["u1"], "outputs": ["2"]}, "'u1' is given twice"),
        ({"outputs": ["y3"]}, "no column 'y3'; choose among"),
        ({"inputs": ["9"]}, "give a number from 1 to 6"),
        ({"inputs": ["mode"]}, "'mode' is constant"),
        ({"time": "mode"}, "'mode'"),
    ],
)
def test_bad_flags(loops, hints, message):
    with pytest.raises(InputError, match=message):
        loops(LOG | {"mode": np.ones(len(TIME))}, **hints)


@pytest.mark.parametrize("counter", [{}, {"": ROWS}, {"Sample": ROWS + 1}, {"Ts (°C)": 0 * ROWS + 45}])
def test_an_unknown_sample_time_is_not_written(write, drafted, counter):
    _, draft, notes = drafted(write(text_of(counter | LOG)))
    assert "sample_time" not in draft
    assert "--sample-time" in notes[0]


@pytest.mark.parametrize(
    ("time", "hints", "step"),
    [
        ({}, {"sample_time": 0.5}, 0.5),
        ({"time": 250 * ROWS}, {"sample_time": 0.25}, 0.25),
        ({"time (ticks)": 16 * ROWS}, {"sample_time": 0.25}, 0.25),
        ({"time": [f"{k // 60}:{k % 60:02}" for k in ROWS]}, {"sample_time": 60}, 60),
        ({"time": stamps("%H:%M", 60 * ROWS)}, {}, 60),
        ({"time": 5 * ROWS, "clock": 3 * ROWS}, {"time": "clock"}, 3),
    ],
)
def test_flags_settle_the_time(write, drafted, time, hints, step):
    records, draft, _ = drafted(write(text_of(time | LOG)), **hints)
    span, warnings = common_span({"1": records[0].span}, draft["sample_time"])
    assert (span.step, span.samples, warnings, records[0].warnings) == (step, len(TIME), [], ())


def fast_log(rows, tau, dead_time):
    u = steps(rows, rows // 13, 2)
    return u, lag(u, tau, dead_time) + 0.05 * np.random.default_rng(1).normal(size=rows)


@pytest.mark.parametrize(("tau", "dead_time", "n"), [(800, 300, 20), (1500, 0, 10), (200, 5, 1)])
def test_a_fast_logger_is_decimated(write, drafted, tau, dead_time, n):
    u, y = fast_log(6000, tau, dead_time)
    _, draft, notes = drafted(write(text_of({"time": np.arange(6000) / 10, "u": u, "y": y})))
    assert (draft["sample_time"], draft["defaults"]["data"].get("decimate", 1)) == (n / 10, n)
    assert (f"decimate = {n}" in " ".join(notes)) == (n > 1)


@pytest.mark.parametrize("n", [9, 16])
def test_antialias_cuts_the_noise_and_adds_no_lag(n):
    time, noise = np.arange(20_000.0), np.random.default_rng(0).normal(size=20_000)
    record = read_record(
        Source(None, y=time + noise, u=1.0 * (time >= 3), time=time, decimate=n, antialias=True)
    )
    error = (record.y - record.span.start - n * np.arange(record.span.samples))[2:-1]
    assert (error.mean(), error.std()) == pytest.approx((0, n**-0.5), abs=0.03)
    assert record.u[:3] == pytest.approx([0, 1 - 3 / n, 1])


def test_without_any_sample_time_averaged_rows_count_a_second_each():
    span = read_record(Source(None, y=Y1, decimate=5, antialias=True)).span
    common, warnings = common_span({"1": span}, None)
    assert (common.step, "no sample time is given" in warnings[0]) == (5, True)
    assert common_span({"1": span}, 0.1) == (Span(None, 0.1, span.samples), [])


def test_disturbances_are_read_like_the_input():
    holed = np.array([0, 2, np.nan, 6, 7, 8])
    source = Source(
        None, y=holed, u=holed, disturbances=(holed, -holed), time=np.arange(6.0), gaps="interpolate"
    )
    record = read_record(source).on(Span(1.5, 1.0, 3))
    assert [x.tolist() for x in (record.u, *record.disturbances)] == [[2, 2, 6], [2, 2, 6], [-2, -2, -6]]


def test_counters_clocks_and_noise_are_no_inputs(loops):
    noise = np.random.default_rng(0).normal(size=len(TIME))
    extras = {
        "Cycle": ROWS // 100,
        "elapsed": ROWS % 100,
        "Vibration": noise,
        "AccY": np.roll(noise, 1) + lag(noise, 2),
    }
    assert loops(extras | {"Q1": U1, "T1": Y1})[:2] == ([("Q1", "T1")], [])


def test_sensors_make_no_loop_where_the_inputs_never_moved(loops):
    with pytest.raises(InputError, match="constant: 'U1'; usable: 'T1', 'T2'"):
        loops({"U1": np.ones(len(TIME)), "T1": Y1, "T2": lag(Y1, 5)})


def test_a_stated_sample_time_counts_unless_the_flag_overrules_it(tmp_path, write, drafted):
    assert drafted(write(text_of(LOG | {"Ts": [4] + [""] * (len(TIME) - 1)})))[1]["sample_time"] == 4
    np.savez(tmp_path / "log.npz", Ts=1.0, **LOG)
    assert drafted(tmp_path / "log.npz", sample_time=0.2)[0][0].span.step == 0.2


@pytest.mark.parametrize("rows", [3000, 15_000])
def test_an_integrator_is_not_decimated_for_its_endless_lag(write, drafted, rows):
    u = steps(rows, 40, 1)
    assert (
        "decimate"
        not in drafted(write(text_of({"u": u, "y": np.cumsum(u - u.mean())})))[1]["defaults"]["data"]
    )


@pytest.mark.parametrize("seed", range(12, 16))
def test_two_slow_lags_are_decimated_for_their_time_scale(write, drafted, seed):
    """As one lag, they have a dead time of about 360 rows, in which a dozen samples are wanted."""
    random, pole = np.random.default_rng(seed), np.exp(-1 / 800)
    u = np.repeat(random.choice([-1.0, 1.0], 20), 1000)
    y = lfilter([0, 0, (1 - pole) ** 2], np.poly([pole, pole]), u) + 0.02 * random.standard_normal(len(u))
    assert drafted(write(text_of({"u": u, "y": y})))[1]["defaults"]["data"]["decimate"] == 20


def test_plants_of_unit_gain_are_not_taken_for_closed_loops(loops):
    columns = {"a": U1, "b": U2, "c": U1[0] + lag(U1 + 0.1 * U2, 2), "f": U2[0] + lag(U2 + 0.1 * U1, 2)}
    assert loops(columns)[:2] == ([("a", "c"), ("b", "f")], [])


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("wave", ["chirp", "sines", "steps"])
@pytest.mark.parametrize("sensor", ["coarse", "slow"])
def test_an_output_that_moves_in_jumps_is_still_the_output(write, drafted, sensor, wave, noise):
    t = np.arange(3000)
    waves = {"chirp": np.sin(t**2 / 2e5), "sines": np.sin(t / 90) + np.sin(t / 37), "steps": t // 300 % 2}
    u = waves[wave] + noise * np.random.default_rng(0).normal(size=len(t))
    y = lfilter([0, 0.02], [1, -0.98], u)
    y = np.round(2 * y) / 2 if sensor == "coarse" else np.repeat(y[::60], 60)
    (node,) = drafted(write(text_of({"Input": u, "Output": y})))[1]["nodes"].values()
    assert (node["data"]["u"], node["data"]["y"]) == ("Input", "Output")


def doubts_of(write, drafted, columns, **hints):
    return drafted(write(text_of({"time (s)": TIME, **columns})), **hints)[1].get("doubts", {})


def test_the_data_outrank_tags_that_count_differently(loops):
    near, far = ([lag(u, 10) for u in (U1, U2)], [lag(lag(U1 + U2 * k, 15), 15) for k in (0.5, 2)])
    probes = {f"Temp {k}": y for k, y in enumerate([near[0], far[0], near[1], far[1]])}
    found = loops({"Heater 1": U1, "Heater 3": U2, **probes})[0]
    assert found == [("Heater 1", "Temp 0"), ("Heater 3", "Temp 2")]


def test_tags_outrank_a_stronger_coupling_and_the_order_of_the_columns(loops):
    outputs = {"y2": lag(U2 + 1.3 * U1, 10), "y1": lag(U1 + 1.3 * U2, 10)}
    assert loops({"u1": U1, "u2": U2, **outputs})[0] == [("u1", "y1"), ("u2", "y2")]


def test_nameless_loops_that_share_a_set_point_are_told_apart_by_their_noise(loops):
    def closed(seed):
        seen = SET_POINT - 40 - (noise := 0.2 * np.random.default_rng(seed).normal(size=len(TIME)))
        return lfilter([3, -2.7], [1, -0.7], seen), lfilter([0, 0.3], [1, -0.7], seen) + 40 + noise

    (u1, y1), (u2, y2) = closed(1), closed(2)
    columns = {"a": y1, "b": y2, "c": np.cumsum(y1 - 40), "f": u2, "g": u1, "h": SET_POINT}
    assert loops(columns)[0] == [("f", "b", "h"), ("g", "a", "h")]


def test_a_set_point_of_any_name_is_found_beside_named_signals(loops):
    assert loops({"yr": SET_POINT, "u": CONTROL, "y": CONTROLLED})[0] == [("u", "y", "yr")]


def test_a_signal_that_steps_first_is_the_input_whatever_its_name(loops):
    assert loops({"Y.a": lag(U1, 10), "Y.b": U1, "Y": 0 * U1})[0] == [("Y.b", "Y.a")]


def test_two_readings_that_fit_alike_are_a_doubt_until_a_flag_settles_it(write, drafted):
    columns = {"Q": U1, "Ta": lag(U1, 10), "Tb": lag(U1, 11)}
    assert "'Q' driving 'Tb'" in doubts_of(write, drafted, columns)["roles"]
    assert doubts_of(write, drafted, columns, outputs=["Ta"]) == doubts_of(write, drafted, LOG) == {}


def test_assumed_seconds_are_a_doubt_until_a_flag_settles_it(write, drafted):
    path = write(text_of({"time": TIME, **LOG}))
    assert list(drafted(path)[1]["doubts"]) == ["time"]
    assert "doubts" not in drafted(path, sample_time=2)[1]


@pytest.mark.parametrize("hints", [{}, {"inputs": ["Heater"], "outputs": ["T"]}])
def test_an_unused_input_that_moves_with_u_is_a_doubt(write, drafted, hints):
    columns = {"Heater": U1, "T": lag(U1, 10)}
    assert (
        "'Kühler'" in doubts_of(write, drafted, columns | {"Kühler": 100 - 2 * U1}, **hints)["other_inputs"]
    )
    assert "other_inputs" in doubts_of(write, drafted, columns | {"Bypass heater": 100 - U1}, **hints)
    # The same input in other units, a reading of it, and a set point in manual are no other input.
    same = {"Heater (W)": 2 * U1, "Amps": U1 + 0.01 * WEATHER, "SP": U1 + 5, "Power": 3 * U1}
    assert doubts_of(write, drafted, columns | same, **hints) == {}


def test_an_input_in_other_units_makes_no_second_loop(loops):
    columns = {
        "vfd_cmd_pct": U1,
        "vfd_cmd_mA": 4 + 0.16 * U1,
        "pressure": lag(U1, 5),
        "bearing_temp": lag(U1, 60),
    }
    assert loops(columns)[:2] == ([("vfd_cmd_pct", "pressure")], [])


def test_one_heater_is_paired_among_hundreds_of_sensors(loops):
    probes = {f"Temp {k}": lag(lag(U1, 10), 0.1 + abs(k - 300)) for k in range(420)}
    [(u, y)] = loops({"Heater": U1, **probes})[0]
    assert (u, int(y.split()[1])) == ("Heater", pytest.approx(300, abs=1))


def test_a_log_with_no_likely_loop_is_drafted_in_doubt(write, drafted):
    assert "no such loop" in doubts_of(write, drafted, {"yr": SET_POINT, "u": CONTROL})["roles"]
