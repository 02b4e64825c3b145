from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from dvrft_core.errors import InputError
from dvrft_core.records import Source, Span, common_span, read_record

START = datetime(2024, 3, 14, 23, 59, 57, tzinfo=UTC)


@pytest.fixture
def stamped(write):
    """Read a log with these stamps, in which u and y count the rows."""

    def read(stamps, header="time", delimiter=";", **options):
        rows = [[header, "u", "y"], *([stamp, k, k] for k, stamp in enumerate(stamps))]
        text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
        return read_record(Source(write(text), u="u", y="y", **{"time": "time", **options}))

    return read


def across_midnight(form):
    return [(START + timedelta(seconds=2 * k)).strftime(form) for k in range(5)]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S +00:00",
    ],
)
def test_date_time_stamps(stamped, form):
    record = stamped(across_midnight(form))
    assert (record.span, record.warnings) == (Span(START.timestamp(), 2.0, 5), ())


@pytest.mark.parametrize(("header", "delimiter"), [("date;time", ";"), ("date time", " "), ("time", " ")])
def test_date_and_time_in_two_columns(stamped, header, delimiter):
    record = stamped(across_midnight(f"%Y-%m-%d{delimiter}%H:%M:%S"), header, delimiter)
    assert (record.span, record.y.tolist()) == (Span(START.timestamp(), 2.0, 5), [0, 1, 2, 3, 4])


@pytest.mark.parametrize("time_format", [None, "%H:%M:%S"])
def test_time_of_day_runs_past_midnight(stamped, time_format):
    assert stamped(across_midnight("%H:%M:%S"), time_format=time_format).span == Span(86397.0, 2.0, 5)


def test_zones_are_honoured(stamped):
    stamps = ["31.03.2024 01:59:00+01:00", "31.03.2024 03:00:00+02:00", "30.03.2024 21:31:00-03:30"]
    assert stamped(stamps).span.step == 60


def test_order_of_day_and_month_is_never_guessed_silently(stamped):
    stamps = ["01/02/2024 23:59:59", "02/02/2024 00:00:00"]
    with pytest.raises(InputError, match=r"line 2: .*day or the month.*`time_format`"):
        stamped(stamps)
    assert stamped(stamps, time_format="%d/%m/%Y %H:%M:%S").span.step == 1
    assert "the day is assumed" in stamped(["01/02/2024 10:00:00", "01/02/2024 10:00:01"]).warnings[0]


@pytest.mark.parametrize(
    ("header", "step"), [("time (ms)", 0.02), ("Time [min]", 1200), ("time_us", 2e-5), ("time/h", 72000)]
)
def test_unit_of_time(stamped, header, step):
    assert stamped([0, 20, 40], header).span.step == step


def test_doubtful_unit_is_reported(stamped):
    assert "unknown unit 'ticks'" in stamped([0, 1, 2], "time (ticks)").warnings[0]
    assert "count days" in stamped(45000 + np.arange(5) / 86400).warnings[0]


@pytest.mark.parametrize("step", [1.0, 0.125, 0.001, 30.0])
def test_jitter_leaves_the_samples_as_they_are(stamped, step):
    record = stamped(step * (np.arange(200) + np.random.default_rng(1).uniform(-0.05, 0.05, 200)))
    assert (record.span.step, record.y.tolist(), record.warnings) == (step, list(range(200)), ())


def test_odd_step_is_not_rounded_away(stamped):
    assert stamped(np.round(np.arange(3000) / 60, 3)).span.step == pytest.approx(1 / 60, rel=1e-4)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([0, 1, 2, 5, 6], "line 5: column 'time' advances by 3 s where 1 s is usual"),
        ([0, 1, 2, 2, 3], "line 5: column 'time' repeats"),
        ([0, 1, 2, 0, 1], "line 5: column 'time' goes back by 2 s"),
        (["10:00", "10:01"], "line 2: .*ambiguous"),
        (["10:00:00", "soon", "10:00:02", "10:00:03"], "line 3: .*no known time stamp"),
    ],
)
def test_faulty_time_is_refused(stamped, stamps, message):
    with pytest.raises(InputError, match=message):
        stamped(stamps)


def test_missing_rows_are_filled_on_request(stamped):
    record = stamped([0, 1, 2, 4, 5], gaps="interpolate")
    assert (record.u.tolist(), record.y.tolist()) == ([0, 1, 2, 2, 3, 4], [0, 1, 2, 2.5, 3, 4])
    assert "line 5" in record.warnings[0]


def test_extra_row_is_resampled_on_request(stamped):
    assert stamped([0, 1, 2, 2.2, 3, 4, 5, 6], gaps="interpolate").y.size == 7


def test_a_record_that_is_mostly_gap_is_not_invented(stamped):
    with pytest.raises(InputError, match="most samples are missing"):
        stamped([0, 1, 2, 1e12], gaps="interpolate")


def test_unnamed_time_column_is_not_used_but_its_gap_is_reported(stamped):
    record = stamped([0, 1, 2, 5, 6], time=None)
    assert record.span == Span(None, None, 5)
    assert "line 5: column 'time' advances by 3 s" in record.warnings[0]


def test_unnamed_time_column_speaks_against_a_wrong_sample_time(stamped):
    spans = {"a": stamped([0, 2, 4, 6], time=None).span}
    assert common_span(spans, 2.0)[1] == []
    assert "does not advance by 1 s" in common_span(spans, 1.0)[1][0]


def test_rows_then_decimation(stamped):
    record = stamped(np.arange(20) / 10, rows=(3, 12), decimate=3)
    assert (record.y.tolist(), record.span) == ([2, 5, 8, 11], Span(0.2, 0.3, 4))
    assert "u changes between the samples" in record.warnings[0]


def test_tclab_log(shared):
    path = shared("tclab_apm_steps_1s.txt")
    record = read_record(Source(path, time="Time (sec)", u="Heater 2 (%)", y="temperature 2"))
    assert (record.span, record.warnings) == (Span(0.0, 1.0, 599), ())
    assert np.array_equal(record.y, np.loadtxt(path, delimiter=",", skiprows=1)[:, 4])
