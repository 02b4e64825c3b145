"""A network's log has columns for every node, so one node's share must not cost more as the log grows."""

import cProfile

import numpy as np
import pytest
from simulated_logs import text_of

from dvrft_core.errors import InputError
from dvrft_core.records import RecordReader, Source

TIME = np.arange(30.0)


def calls_for_the_last_node(write, nodes, layout, **options):
    """Calls are counted, since they do not vary between runs as times do."""
    random = np.random.default_rng(0)
    signals = {f"{kind}{i}": random.normal(size=len(TIME)) for i in range(nodes) for kind in "uy"}
    if layout == "a clock each":
        pairs = [((f"{name} time", TIME), (name, x)) for name, x in signals.items()]
        columns = dict(column for pair in pairs for column in pair)
    elif layout == "long":
        columns = {"time": np.tile(TIME, len(signals)), "tag": np.repeat(list(signals), len(TIME))}
        columns["value"] = np.concatenate(list(signals.values()))
    else:
        columns = signals if layout == "no clock" else {"time": TIME} | signals
    file, reader = str(write(text_of(columns))), RecordReader()
    reader.read(Source(file=file, u="u0", y="y0", **options))
    with cProfile.Profile() as profile:
        record = reader.read(Source(file=file, u=f"U{nodes - 1}", y=f"y{nodes - 1}", **options))
    assert record.y == pytest.approx(signals[f"y{nodes - 1}"], rel=1e-5)
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ("no clock", {}),
        ("one clock", {"time": "time"}),
        ("one clock", {"time": "time", "resample": 1.0}),
        ("a clock each", {"time": 1, "resample": 1.0}),
        ("long", {"time": "time"}),
    ],
)
def test_a_node_costs_no_more_in_a_log_ten_times_as_wide(write, layout, options):
    narrow, wide = (calls_for_the_last_node(write, nodes, layout, **options) for nodes in (30, 300))
    assert wide < 1.2 * narrow


@pytest.mark.parametrize(
    "cell", ["1.5", " 2e-3 ", "", "NaN", "9.9e37", "1_0", "bad", '"1,5"', "1,5", "1.5 # late"]
)
@pytest.mark.parametrize("options", [{}, {"gaps": "interpolate"}, {"rows": (5, 90)}, {"decimal": ","}])
def test_a_table_read_whole_gives_what_each_node_reads_alone(write, cell, options):
    rows = [[f"{x:.4f}" for x in row] for row in np.random.default_rng(0).normal(size=(100, 24))]
    rows[37][20] = cell
    lines = [f"2026-01-01 00:{t // 60:02}:{t % 60:02}," + ",".join(row) for t, row in enumerate(rows)]
    path = write("\n".join(["time," + ",".join(f"c{k}" for k in range(24)), *lines]))

    def outcome(reader, k):
        try:
            record = reader.read(Source(path, u=f"c{k}", y=f"c{k + 1}", time="time", **options))
        except InputError as error:
            return str(error)
        return record.u.tolist(), record.y.tolist(), record.warnings

    shared = RecordReader()
    for k in range(0, 24, 2):
        assert outcome(shared, k) == outcome(RecordReader(), k)
