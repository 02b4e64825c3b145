"""`init` writes no draft that `run` refuses, or warns about for a choice of its own."""

import re

import numpy as np
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from simulated_logs import lag, stamps, steps, text_of

import dvrft
from dvrft.drafts import from_log

# What a run may still say, since it is true of the log whatever the draft.
ON_THE_LOG = re.compile(
    "seconds are assumed|no sample time is given|has no value|repeats the time|where .* is usual"
)
CLOCKS = {
    "none": lambda t: {},
    "seconds": lambda t: {"time": t},
    "days": lambda t: {"Time": 45720.5 + t / 86400},
    "epoch": lambda t: {"timestamp": 1741132500000 + np.round(1000 * t).astype(int)},
    "dates": lambda t: {"Time": stamps("%d/%m/%Y %H:%M:%S.%f", t)},
}
LOGS = st.fixed_dictionaries(
    {
        "loops": st.integers(1, 3),
        "rows": st.sampled_from([12, 40, 300, 1500]),
        "lag": st.sampled_from([0.002, 0.02, 0.3]),
        "second_lag": st.booleans(),
        "dead_time": st.sampled_from([0, 0.03, 0.2]),
        "step": st.sampled_from([0.01, 1 / 3, 60.0]),
        "clock": st.sampled_from(list(CLOCKS)),
        "fault": st.sampled_from(["none", "newest first", "word", "repeat", "lost row", "weather"]),
    }
)
PLAIN = {"loops": 1, "rows": 1500, "lag": 0.02, "second_lag": False, "dead_time": 0, "step": 1.0}
PLAIN |= {"clock": "seconds", "fault": "none"}


def draft_for(folder, log):
    """Lags and dead times are shares of the log's length."""
    rows, noise = log["rows"], np.random.default_rng(0).normal
    columns = CLOCKS[log["clock"]](log["step"] * np.arange(rows))
    for k in range(log["loops"]):
        u = steps(rows, max(rows // 14, 1), k)
        y = lag(u, rows * log["lag"], round(rows * log["dead_time"]))
        y = lag(y, rows * log["lag"] / 2) if log["second_lag"] else y
        columns |= {f"u{k}": u, f"y{k}": list(y + 0.02 * noise(size=rows))}
    if log["fault"] == "word":
        columns["y0"][0] = "Bad Input"
    if log["fault"] == "weather":
        columns["Outdoor"] = np.cumsum(noise(size=rows))
    order = {
        "newest first": np.arange(rows)[::-1],
        "repeat": np.r_[0:6, 5:rows],
        "lost row": np.r_[0:5, 6:rows],
    }
    order = order.get(log["fault"], range(rows)) if log["clock"] != "none" else range(rows)
    (folder / "log.csv").write_text(text_of({name: [x[row] for row in order] for name, x in columns.items()}))
    (folder / "log.toml").write_text(from_log(folder / "log.csv", folder)[0])
    return folder / "log.toml"


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(LOGS)
@example(PLAIN | {"second_lag": True})
@example(PLAIN | {"dead_time": 0.2, "clock": "none"})
@example(PLAIN | {"loops": 3, "rows": 12})
def test_every_draft_passes_the_check(tmp_path, log):
    warnings = dvrft.check(draft_for(tmp_path, log)).warnings
    assert [warning for warning in warnings if not ON_THE_LOG.search(warning)] == []
    assert any("no sample time" in warning for warning in warnings) == (log["clock"] == "none")


def test_a_draft_runs(tmp_path):
    result = dvrft.run(draft_for(tmp_path, PLAIN | {"rows": 300, "clock": "none", "fault": "word"}))
    assert result.closed_loop.stable
    assert [bool(ON_THE_LOG.search(warning)) for warning in result.warnings] == [True, True]
