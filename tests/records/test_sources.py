import numpy as np
import pytest

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_RECORD_BYTES
from dvrft_core.records import Source, Span, read_columns, read_record

RAMP = np.arange(6.0)


def test_arrays_need_no_file():
    record = read_record(Source(None, y=RAMP[:, None], u=np.ones(6), r=-RAMP, time=RAMP / 4, rows=(2, 4)))
    assert (record.y.tolist(), record.u.tolist(), record.r.tolist()) == ([1, 2, 3], [1, 1, 1], [-1, -2, -3])
    assert record.span == Span(0.25, 0.25, 3)


def test_missing_values_are_filled_on_request():
    holed = np.array([0, 2, np.nan, 6])
    record = read_record(Source(None, y=holed, u=holed, gaps="interpolate"))
    assert (record.y.tolist(), record.u.tolist()) == ([0, 2, 4, 6], [0, 2, 2, 6])
    assert "row 3: `y` has no value" in record.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"u": RAMP[:4]}, "`y` has 6 samples but `u` has 4"),
        ({"u": np.ones((6, 2))}, r"shape \(6, 2\)"),
        ({"u": RAMP * 1j}, "real numbers"),
        ({"u": "valve"}, "there is no file"),
        ({"rows": (0, 3)}, "counted from 1"),
        ({"rows": (2, 7)}, "there are 6 rows"),
        ({"decimate": 0}, "`decimate` is 0"),
        ({"decimate": 6}, "lower `decimate`"),
        ({"decimal": ";"}, "`decimal` is ';'"),
        ({"gaps": "drop"}, "`gaps` is 'drop'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read_record(Source(None, y=RAMP, **options))


def test_files_that_cannot_be_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_RECORD_BYTES + 1)
    for name, message in [("absent.csv", "cannot be read"), ("", "not a file"), ("huge.csv", "larger than")]:
        with pytest.raises(InputError, match=message):
            read_columns(str(tmp_path / name), [1])


@pytest.mark.parametrize("suffix", ["", "_a", "_b"])
def test_pilot_plant_logs(shared, suffix):
    path = shared(f"pyvrft_pilot_plant{suffix}.csv")
    record = read_record(Source(path, u="u2", y="y2"))
    expected = np.loadtxt(path, delimiter=",", skiprows=5)
    assert np.array_equal([record.y, record.u], expected[:, [1, 3]].T)
    assert record.warnings == ()
