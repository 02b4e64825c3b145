"""One log that many nodes share: it is read once, and each node gets its own columns and no others."""

import numpy as np
import pytest
from scipy import signal

import dvrft
from coordinator.loading import load_commands
from dvrft.scenario import spec_of
from dvrft_core.records import Record, RecordReader, Source, read_record, reader
from protocol.codec import encode

NODES, ROWS = "abcdef", 60
U = np.random.default_rng(0).standard_normal((ROWS, len(NODES)))
Y = signal.lfilter([0, 1], [1, -0.5], U, axis=0)


@pytest.fixture
def log(tmp_path):
    header = ",".join(["time", *(f"{kind}_{name}" for kind in "uy" for name in NODES)])
    np.savetxt(path := tmp_path / "log.csv", np.c_[np.arange(ROWS), U, Y], delimiter=",", header=header)
    return path


def scenario(log, nodes=NODES):
    data = {i: {"data": {"file": log, "time": "time", "u": f"u_{i}", "y": f"y_{i}"}} for i in nodes}
    return dvrft.Scenario(defaults={"T": "0.4/(q-0.6)"}, nodes=data, tuning={"method": "ls"})


def test_each_node_is_sent_its_own_columns_from_one_reading(log, monkeypatch):
    opened, open_table = [], reader.open_table
    monkeypatch.setattr(reader, "open_table", lambda *given: opened.append(given) or open_table(*given))
    frames = [encode(0, 0, load) for _, load in load_commands(spec_of(scenario(log)), is_local=True)]
    holds = [
        [signals[:, k].tobytes() in frame for k in range(len(NODES))]
        for signals in (U, Y)
        for frame in frames
    ]
    assert np.array_equal(holds, np.tile(np.eye(len(NODES)), (2, 1)))
    assert len(opened) == 1


@pytest.mark.parametrize(("nodes", "is_local"), [(NODES, False), ("ab", True)])
def test_other_hosts_and_few_nodes_read_for_themselves(log, nodes, is_local):
    spec = spec_of(scenario(log, nodes))
    log.unlink()
    assert [type(load.data) for _, load in load_commands(spec, is_local)] == [Source] * len(nodes)


def test_the_gains_are_the_ideal_ones(log):
    """For G = 1/(q − 0.5) that is 0.4·(q − 0.5)/(q − 1) = 0.4 + 0.2/(q − 1)."""
    for node in dvrft.tune(scenario(log)).nodes.values():
        assert node.C.rho == pytest.approx([0.4, 0.2], abs=1e-9)


def test_a_fault_in_the_shared_file_names_its_node_and_line(log):
    log.write_text(log.read_text().replace(f"{Y[9, 4]:.18e}", "broken"))
    with pytest.raises(dvrft.InputError, match=r"node e: .*log\.csv, line 11: column .y_e. holds .broken."):
        dvrft.tune(scenario(log))


def test_a_reader_gives_what_separate_readings_give(log):
    log.write_text(log.read_text().replace(f"{U[9, 0]:.18e}", ""))
    sources = [
        Source(str(log), y="y_a", u="u_a", time="time", gaps="interpolate"),
        Source(str(log), y="y_b", u="u_b", rows=(5, 40), decimate=2),
        Source(str(log), y="y_c", u="u_c", time="time", resample=2.0),
        Source(str(log), y="y_d", u="u_d", time="time", resample=2.0, rows=(5, 40)),
        Source(str(log), y="y_e", u="u_e", time="time", resample=2.0, time_unit=3.0),
        Source(str(log), y=8, u=2, gaps="interpolate"),
        Source(str(log), y="u_a", u="y_a", time="time", gaps="interpolate"),
    ]
    shared = RecordReader()
    for source in sources * 2:
        assert whole(shared.read(source)) == whole(read_record(source))


def whole(record: Record):
    return record.y.tolist(), record.u.tolist(), record.span, record.warnings
