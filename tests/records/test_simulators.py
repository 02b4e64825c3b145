"""The files of simulators, MATLAB and data frames give the samples that were saved."""

import re
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat
from simulated_logs import LOG, START, STEP, TIME, U1, U2, Y1, Y2, lag, steps

from dvrft_core.errors import InputError
from dvrft_core.records import Source, read_columns, read_record


def assert_is_the_log(records):
    assert [(record.span.step, record.warnings) for record in records] == [(STEP, ())] * 2
    assert np.array_equal([r.u for r in records] + [r.y for r in records], [U1, U2, Y1, Y2])


def save_modelica(path, trajectories, layout):
    """With a parameter, a component's alias, a derivative, and y2 stored with the opposite sign."""
    places = {"time": (0, 1), "k": (1, 2), "tank.u": (2, 2), "der(y1)": (2, 6)}
    places |= {"u1": (2, 2), "u2": (2, 3), "y1": (2, 4), "y2": (2, -5)}
    time, u1, u2, y1, y2 = trajectories
    matrices = {
        "name": np.array([list(name.ljust(8)) for name in places]),
        "dataInfo": np.array([[*place, 0, -1] for place in places.values()], np.int32),
        "data_1": np.array([[0, 3.0], [time[-1], 3.0]]),
        "data_2": np.column_stack([time, u1, u2, y1, -y2, np.gradient(y1)]),
    }
    matrices = {name: matrix.T if layout == "binTrans" else matrix for name, matrix in matrices.items()}
    matrices["name"] = np.array(["".join(row) for row in matrices["name"]])
    savemat(path, {"Aclass": np.array(["Atrajectory", "1.1", " ", layout]), **matrices}, format="4")


@pytest.mark.parametrize("layout", ["binNormal", "binTrans"])
def test_modelica_result_with_events(tmp_path, drafted, layout):
    rows = np.array([TIME, *LOG.values()])
    events = np.flatnonzero(np.diff(U1)) + 1
    before = rows[:, events]
    before[1] = U1[events - 1]
    save_modelica(tmp_path / "res.mat", np.insert(rows, events, before, axis=1), layout)
    assert_is_the_log(drafted(tmp_path / "res.mat")[0])


@pytest.mark.parametrize("loops", [1, 6])
def test_to_file_matrix_of_any_height(tmp_path, drafted, loops):
    inputs = [steps(len(TIME), 15, seed) for seed in range(loops)]
    outputs = [lag(u, 10) for u in inputs]
    savemat(tmp_path / "log.mat", {"ans": np.array([TIME, *inputs, *outputs])})
    records, _, _ = drafted(tmp_path / "log.mat")
    assert np.array_equal([r.u for r in records] + [r.y for r in records], inputs + outputs)
    assert (records[0].span.step, records[0].warnings) == (STEP, ())


def test_variable_step_is_resampled(tmp_path, drafted):
    time = np.unique(np.r_[0:10:0.5, 10 + np.geomspace(1e-9, 1, 25), 10, 11:60:0.5])
    response = 1 - np.exp(-np.maximum(time - 10, 0) / 8)
    savemat(tmp_path / "log.mat", {"ans": np.array([time, time >= 10, response])})
    (record,), _, _ = drafted(tmp_path / "log.mat")
    grid = record.span.step * np.arange(record.span.samples)
    assert (record.span.step, record.warnings, record.u.tolist()) == (0.5, (), (grid >= 10).tolist())
    assert record.y == pytest.approx(1 - np.exp(-np.maximum(grid - 10, 0) / 8), abs=2e-3)


def test_structure_with_time(tmp_path, drafted):
    signals = np.array(
        [(values, name) for name, values in LOG.items()], [("values", object), ("label", object)]
    )
    savemat(tmp_path / "log.mat", {"ScopeData": {"time": TIME, "signals": signals}})
    records, draft, _ = drafted(tmp_path / "log.mat")
    assert_is_the_log(records)
    assert draft["nodes"]["2"]["data"] == {"u": "u2", "y": "y2"}


def test_the_longest_of_several_iddata_objects(tmp_path, drafted):
    def iddata(rows, step):
        names = np.array(["left", "right"], dtype=object)
        return {
            "OutputData": np.c_[Y1, Y2][rows],
            "InputData": np.c_[U1, U2][rows],
            "OutputName": names,
            "Ts": step,
        }

    savemat(
        tmp_path / "log.mat", {"valid": iddata(slice(200, None), 5.0), "whole": iddata(slice(None), STEP)}
    )
    records, _, notes = drafted(tmp_path / "log.mat")
    assert_is_the_log(records)
    assert "from 'whole'; set `sheet` for those in 'valid'" in notes[0]


@pytest.mark.parametrize(
    ("kind", "version"), [("arrays", "v7.3"), ("timetable", "v7"), ("timeseries", "v7.3"), ("iddata", "v7")]
)
def test_matlab_7_3_and_objects(tmp_path, drafted, kind, version):
    matio, pandas = pytest.importorskip("matio"), pytest.importorskip("pandas")

    def opaque(classname, **properties):
        return matio.utils.MatlabOpaque(properties=properties, classname=classname)

    def timeseries(values):
        numbers = {"Start_": 0.0, "Increment_": STEP, "Length": float(len(TIME))}
        clock = opaque("tsdata.timemetadata", **{key: np.array([[x]]) for key, x in numbers.items()})
        return opaque("timeseries", TimeInfo=clock, Data_=values[:, None])

    variables = {
        "arrays": {"t": TIME, **LOG},
        "timetable": {"log": pandas.DataFrame(LOG, pandas.to_timedelta(TIME, "s").rename("Time"))},
        "timeseries": {name: timeseries(values) for name, values in LOG.items()},
        "iddata": {
            "z": opaque("iddata", OutputData_=np.c_[Y1, Y2], InputData_=np.c_[U1, U2], Ts_=np.array([[STEP]]))
        },
    }[kind]
    matio.save_to_mat(str(tmp_path / "log.mat"), variables, version=version)
    assert_is_the_log(drafted(tmp_path / "log.mat")[0])


def save_hdf5(path, fill):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def test_version_7_3_from_another_writer(tmp_path, drafted):
    save_hdf5(tmp_path / "log.mat", lambda file: file.create_dataset("ans", data=np.c_[TIME, U1, U2, Y1, Y2]))
    assert_is_the_log(drafted(tmp_path / "log.mat")[0])


def test_version_7_3_is_measured_before_it_is_unpacked(tmp_path):
    save_hdf5(tmp_path / "log.mat", lambda file: file.create_dataset("y", (10**10,), "f8", chunks=True))
    with pytest.raises(InputError, match="unpacks to over"):
        read_columns(str(tmp_path / "log.mat"), ["y"])


@pytest.mark.parametrize("is_long", [False, True])
def test_parquet_with_an_index_of_stamps(tmp_path, drafted, is_long):
    pytest.importorskip("pyarrow")
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(LOG, pandas.Timestamp(START, tz="UTC") + pandas.to_timedelta(TIME, "s"))
    (frame.melt(ignore_index=False) if is_long else frame).to_parquet(tmp_path / "log.parquet")
    assert_is_the_log(drafted(tmp_path / "log.parquet")[0])


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [
        ("pyarrow.parquet", b"PAR1\x15\0", "parquet"),
        ("matio", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM", "matlab"),
        ("python_calamine", b"\xd0\xcf\x11\xe0\xa1\xb1", "spreadsheets"),
    ],
)
def test_a_missing_library_is_named_by_its_extra(write, monkeypatch, module, content, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=re.escape(f"pip install 'dvrft[{extra}]'")):
        read_columns(write(content), [1])


def save_workbook(path, times, more=()):
    book = openpyxl.Workbook()
    for row in [["Time", *LOG], *zip(times, *LOG.values(), strict=True)]:
        book.active.append(row)
    for row in more:
        (book["Summary"] if "Summary" in book else book.create_sheet("Summary", 0)).append(row)
    book.save(path)


@pytest.mark.parametrize("wraps", [False, True])
def test_time_cells_pass_midnight(tmp_path, drafted, wraps):
    moments = [datetime(1899, 12, 31, 23, 55) + timedelta(seconds=t) for t in TIME]
    save_workbook(tmp_path / "log.xlsx", [m.time() if wraps or m.year < 1900 else m for m in moments])
    assert_is_the_log(drafted(tmp_path / "log.xlsx")[0])


def test_the_sheet_with_the_loops_is_chosen(tmp_path, drafted):
    save_workbook(tmp_path / "log.xlsx", TIME, [["run", "mean"], *([k, 3.5] for k in range(8))])
    assert_is_the_log(drafted(tmp_path / "log.xlsx")[0])


def test_workbook_whose_main_part_has_another_name(tmp_path):
    save_workbook(tmp_path / "usual.xlsx", TIME)
    with (
        zipfile.ZipFile(tmp_path / "usual.xlsx") as usual,
        zipfile.ZipFile(tmp_path / "log.xlsx", "w") as log,
    ):
        for part in usual.namelist():
            log.writestr(
                part.replace("workbook.xml", "wb2.xml"), usual.read(part).replace(b"workbook.xml", b"wb2.xml")
            )
    assert np.array_equal(read_record(Source(str(tmp_path / "log.xlsx"), y="y2")).y, Y2)


def test_open_document_spreadsheet(tmp_path):
    pytest.importorskip("python_calamine")
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(
        f"<table:table-row>{cell.format(k)}{cell.format(k / 8)}</table:table-row>" for k in range(4)
    )
    with zipfile.ZipFile(tmp_path / "log.ods", "w") as log:
        log.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        log.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        log.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="Log">{rows}</table:table></office:spreadsheet>',
        )
    assert read_columns(str(tmp_path / "log.ods"), [2]).ravel().tolist() == [0, 0.125, 0.25, 0.375]


@pytest.mark.parametrize(
    ("name", "step", "doubt"),
    [
        ("data3-same.mat", 1, None),
        ("data3-wide.mat", 1, None),
        ("float32.mat", 1, "the times have lost their digits"),
        ("rangeindex.parquet", 5, None),
        ("period.parquet", 60, None),
        ("strict.xlsx", 10, None),
        ("midnight1904.xlsx", 10, None),
    ],
)
def test_a_formats_less_usual_forms_give_the_simulated_lag(cases, drafted, name, step, doubt):
    hints = {"inputs": ["u"], "outputs": ["y"]} if name == "data3-same.mat" else {}
    [record], _, _ = drafted(cases / "formats" / name, **hints)
    assert (record.span.step, len(record.y)) == (step, 400)
    assert record.y[1:] == pytest.approx(0.8 * record.y[:-1] + 0.2 * record.u[:-1], abs=1e-6)
    assert doubt in record.warnings[0] if doubt else not record.warnings


@pytest.mark.parametrize(("period", "step"), [("5min", 300), ("D", 86_400), ("250ms", 0.25), ("W", 604_800)])
def test_a_frame_of_periods_gives_their_length(tmp_path, drafted, period, step):
    pandas = pytest.importorskip("pandas")
    index = pandas.period_range("2024-01-01", periods=len(TIME), freq=period)
    pandas.DataFrame({"u": U1, "y": Y1}, index).to_parquet(tmp_path / "log.parquet")
    assert drafted(tmp_path / "log.parquet")[0][0].span.step == step


def test_a_strict_workbook_is_named_where_its_reader_is_missing(cases, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match="Strict Open XML"):
        read_columns(str(cases / "formats/strict.xlsx"), ["u"])
