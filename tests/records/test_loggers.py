"""However a logger or a historian writes the same samples, the draft of `init` reads them back."""

import gzip
import json

import numpy as np
import pytest
from simulated_logs import LOG, START, STEP, TIME, U1, U2, Y1, Y2, lines_of, stamps, text_of

from dvrft_core.errors import InputError
from dvrft_core.records import Source, Span, read_columns, read_record

ROWS = np.arange(len(TIME))
ISO = "%Y-%m-%d %H:%M:%S"
EPOCH = 1_741_132_500
FULL_WIDTH = {ord(c): ord(c) + 0xFEE0 for c in "0123456789.-"}


def reversed_rows(columns):
    return {name: list(column)[::-1] for name, column in columns.items()}


def without_header(columns, delimiter=" "):
    return "\n".join(lines_of(columns, delimiter)[1:])


def negatives(form):
    return {name: [form.format(-x) if x < 0 else x for x in column] for name, column in LOG.items()}


def long_table(header, form, by_time=False, time=None):
    rows = [(t, k, tag) for k, tag in enumerate(LOG) for t in ROWS]
    time = stamps(ISO) if time is None else time
    cells = [
        {"tag": tag, "k": k, "time": time[t], "value": LOG[tag][t]}
        for t, k, tag in (sorted(rows) if by_time else rows)
    ]
    return "\n".join([header, *(form.format(**row) for row in cells)])


def labelled(form, top=""):
    rows = zip(TIME, stamps("%H:%M:%S.000"), *LOG.values(), strict=True)
    return top + "\n".join(form.format(*row) for row in rows)


def labview(x_columns, mark="."):
    names = {
        "No": ["X_Value", *LOG],
        "One": ["X_Value", *LOG],
        "Multi": [n for x in LOG for n in ("X_Value", x)],
    }[x_columns]
    columns = [LOG.get(name, [""] * len(TIME) if x_columns == "No" else TIME) for name in names]
    rows = ["\t".join(map(str, row)).replace(".", mark) for row in zip(*columns, strict=True)]
    rows[7] += "\tdoor opened"
    end = "***End_of_Header***\t"
    top = [
        "LabVIEW Measurement\t",
        "Separator\tTab",
        f"Decimal_Separator\t{mark}",
        f"X_Columns\t{x_columns}",
        end,
    ]
    segment = [
        "\t",
        "Channels\t4",
        "Samples" + "\t150" * 4,
        "Delta_X" + f"\t2{mark}000000" * 4,
        end,
        "\t".join([*names, "Comment"]),
    ]
    return "\r\n".join([*top, *segment, *rows[:150], *segment, *rows[150:]])


CLEAN = text_of({"time": TIME, **LOG})
SAME_LOG = {
    "time last, no header": without_header({**LOG, "t": TIME + 0.002 * np.sin(ROWS)}),
    "time last, no header, newest first": without_header(reversed_rows({**LOG, "t": TIME})),
    "time last, no name": text_of({**LOG, "": TIME}),
    "stamps last": text_of({**LOG, "logged": stamps(ISO)}),
    "newest first": text_of(reversed_rows({"time": TIME, **LOG})),
    "newest first over midnight": text_of(reversed_rows({"Time": stamps("%H:%M:%S"), **LOG})),
    "spreadsheet days": text_of({"Date": np.round(45720.99 + TIME / 86400, 8), **LOG}),
    "days of MATLAB": text_of({"time": 739680.5 + TIME / 86400, **LOG}),
    "epoch seconds": text_of({"ts": EPOCH + TIME, **LOG}),
    "epoch milliseconds": text_of({"timestamp": 1000 * (EPOCH + 2 * ROWS), **LOG}),
    "epoch nanoseconds": text_of({"%time": 10**9 * (EPOCH + 2 * ROWS), **LOG}),
    "one day, either order": text_of(
        {"Time": stamps("%m/%d/%Y %H:%M:%S", start=START.replace(hour=9)), **LOG}
    ),
    "month first over midnight": text_of({"Time": stamps("%m/%d/%Y %I:%M:%S %p"), **LOG}),
    "day first over midnight": text_of({"Date": stamps("%d/%m/%Y"), "Time": stamps("%H:%M:%S"), **LOG}),
    "minutes past the hour": text_of({"Time": stamps("%M:%S.0"), **LOG}),
    "durations of pandas": text_of({"": stamps("0 days %H:%M:%S", start=START.replace(hour=0)), **LOG}),
    "a cycle time before the time": text_of({"cycle time": 3 + ROWS * 7 % 5, "time": TIME, **LOG}),
    "index of pandas": text_of({"": ROWS, "time": TIME, **LOG}),
    "index of pandas, saved twice": text_of({"": ROWS, "Unnamed: 0": ROWS + 40, "time": TIME, **LOG}),
    "row names of R": text_of({"": [f'"{k + 1}"' for k in ROWS], "time": TIME, **LOG}, " ").lstrip(),
    "negatives in brackets": text_of({"time": TIME, **negatives("({})")}),
    "trailing minus": text_of({"time": TIME, **negatives("{}-")}, ";").replace(".", ","),
    "full-width digits": "time,u1,u2,y1,y2\n" + CLEAN.partition("\n")[2].translate(FULL_WIDTH),
    "units in the cells": text_of(
        {"time": TIME, **{k: [f"{x} {'%' if 'u' in k else '°C'}" for x in v] for k, v in LOG.items()}}
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "long, by tag": long_table("Tag,Timestamp,Value", "{tag},{time},{value}"),
    "long, by time": long_table("DateTime;TagName;Value;Quality", "{time};{tag};{value};192", by_time=True),
    "long, with a status": long_table(
        "Status,Messstelle,Zeit,Wert,Einheit", "Good,{tag},{time},{value},%", time=TIME
    ),
    "long, no header": long_table("", "{time},{tag},{value}", by_time=True, time=TIME),
    "long, newest first": "\n".join(
        [*long_table("", "{tag}\t{time}\t{value}", by_time=True).split("\n"), "name\ttime\treading"][::-1]
    ),
    "long, from InfluxDB": long_table(
        "#group,false,true\n,table,_start,_time,_value,Signal,_field",
        ",{k},2025-03-04T00:00:00Z,{time}.000000000Z,{value},{tag},value",
    ),
    "long, numbered tags": long_table("DateAndTime,TagIndex,Val", "{time},{k},{value}", by_time=True),
    "a time column for each tag": text_of(
        {k: x for tag in LOG for k, x in ((f"{tag} Time", stamps(ISO)), (tag, LOG[tag]))}
    ),
    "name:value": labelled("t:{0} u1:{2} u2:{3} y1:{4} y2:{5}"),
    "name = value": labelled(
        "time = {0} s, u1 = {2} %, u2 = {3} %, y1 = {4} C, y2 = {5} C", "Booting v1.2\n"
    ),
    "units after the values": labelled("t={0}s u1={2}% u2={3}% y1={4}C y2={5}C").replace(".0s", "000ms"),
    "serial monitor": labelled("{1} -> u1:{2},u2:{3},y1:{4},y2:{5}", "y1:0.3,y2:7\n")
    + "\n00:05:00.000 -> u1:3",
    "one name on each line": labelled(">t:{0}\n>u1:{2}\n>u2:{3}\n>y1:{4}\n>y2:{5}"),
    "JSON lines": "\n".join(
        json.dumps({"time": t, **{k: v[row] for k, v in LOG.items()}}) for row, t in enumerate(stamps(ISO))
    ),
    "LabVIEW": labview("One"),
    "LabVIEW without time": labview("No", ","),
    "LabVIEW with a time for each channel": labview("Multi"),
}


def assert_is_the_log(records):
    assert [record.span.step for record in records] == [STEP, STEP]
    signals = [record.u for record in records] + [record.y for record in records]
    assert np.allclose(signals, [U1, U2, Y1, Y2], rtol=0, atol=1e-9)


@pytest.mark.parametrize("form", SAME_LOG)
def test_the_draft_reads_the_same_samples(write, drafted, form):
    records, draft, _ = drafted(write(SAME_LOG[form]))
    assert_is_the_log(records)
    assert (draft["sample_time"], [record.warnings for record in records]) == (STEP, [(), ()])


def with_lines(change):
    lines = CLEAN.split()
    change(lines)
    return "\n".join(lines)


MENDED = {
    "rows written twice": (with_lines(lambda x: [x.insert(k, x[k]) for k in (200, 40)]), "in 2 rows"),
    "every row written twice": (
        with_lines(lambda x: [x.insert(k, x[k]) for k in range(300, 0, -1)]),
        "in 300 rows",
    ),
    "a late stamp": (CLEAN.replace("\n100.0,", "\n102.0,"), "a step apart"),
    "two rows swapped": (with_lines(lambda x: x.insert(50, x.pop(51))), "rows are sorted"),
    "rows in any order": (
        with_lines(lambda x: x.sort(key=lambda line: (line[0] != "t", line[::-1]))),
        "sorted",
    ),
    "the header again": (
        with_lines(lambda x: x.insert(50, x[0])),
        "line 51: column 'time' has no valid time",
    ),
    "a clock of whole minutes": (text_of({"time": stamps("%Y-%m-%d %H:%M", TIME + 20), **LOG}), "coarser"),
    "a clock of whole minutes beside a counter": (
        text_of({"time": stamps("%Y-%m-%d %H:%M"), "n": ROWS, **LOG}),
        "coarser",
    ),
    "the last line cut short": (CLEAN + "600.0,3", "expected 5 cells but found 2"),
}


@pytest.mark.parametrize("fault", MENDED)
def test_faulty_rows_are_mended_and_reported(write, drafted, fault):
    records, _, _ = drafted(write(MENDED[fault][0]))
    assert_is_the_log(records)
    assert MENDED[fault][1] in records[0].warnings[0]


def test_the_state_before_a_step_at_time_zero_is_kept(write):
    path = write("t,u,y\n0,30,20\n0,40,20\n1,40,21\n2,40,22\n")
    record = read_record(Source(path, time="t", u="u", y="y", gaps="interpolate"))
    assert (record.u.tolist(), record.span) == ([30, 40, 40, 40], Span(-1.0, 1.0, 4))


@pytest.mark.parametrize("names", [("sec", "usec"), ("header.stamp.secs", "header.stamp.nsecs"), ("", "")])
def test_seconds_beside_their_fractions(write, drafted, names):
    per_second = 10**9 if "nsecs" in names[1] else 10**6
    whole, parts = np.divmod(EPOCH * per_second + (ROWS + 1) * per_second // 4, per_second)
    text = text_of({"A": whole, "B": parts, **LOG}).replace("A,B", ",".join(names))
    records, draft, _ = drafted(write(text))
    assert (draft["sample_time"], len(records), records[1].warnings) == (0.25, 2, ())
    assert np.array_equal(records[1].y, Y2)


@pytest.mark.parametrize(
    "word", ["I/O Timeout", "Bad", "Kommunikationsfehler", "#VALUE!", "9.91E+37", "-1e300"]
)
@pytest.mark.parametrize("time", [{}, {"time": TIME}])
def test_status_words_are_counted_gaps_in_the_first_row_too(write, drafted, word, time):
    y2 = [word if row in (0, 100, 101) else y for row, y in enumerate(Y2)]
    (first, second), _, _ = drafted(write(text_of({"y2": y2, **time, "u1": U1, "u2": U2, "y1": Y1})))
    assert second.y[[0, 99, 100]] == pytest.approx([Y2[1], Y2[99], (2 * Y2[99] + Y2[102]) / 3])
    assert (first.warnings, len(first.y)) == ((), len(Y1))
    assert f"line 2: column 'y2' has no value ('{word}') in 3 rows" in second.warnings[0]


def on_own_clocks():
    """Rows of time, tag and value: the inputs when they change, and the outputs polled at other instants."""
    rows = [
        (TIME[k], tag, LOG[tag][k])
        for tag in ("u1", "u2")
        for k in ROWS
        if not k or LOG[tag][k] != LOG[tag][k - 1]
    ]
    for tag, polls in (("y1", TIME + 0.6), ("y2", TIME[::2] + 1.3)):
        rows += [(t, tag, np.interp(t, TIME, LOG[tag])) for t in polls]
    return sorted(rows)


@pytest.mark.parametrize("is_long", [True, False])
def test_tags_on_their_own_clocks(write, drafted, is_long):
    if is_long:
        lines = ["time,tag,value", *(f"{t},{tag},{x}" for t, tag, x in on_own_clocks())]
    else:
        lines = ["time," + ",".join(LOG)]
        lines += [
            f"{t}," + ",".join(str(x) if name == tag else "" for name in LOG) for t, tag, x in on_own_clocks()
        ]
    records, draft, _ = drafted(write("\n".join(lines)))
    assert draft["sample_time"] == STEP
    for record, u, y in zip(records, (U1, U2), (Y1, Y2), strict=True):
        assert (record.span, record.warnings) == (Span(0.0, STEP, len(u)), ())
        assert np.array_equal(record.u, u)
        assert np.abs(record.y - y).mean() < 0.06


def test_an_input_that_changes_between_two_samples_keeps_its_timing():
    time, u = np.array([0, 1, 1.75, 3, 4]), np.array([0, 0, 8, 8, 8.0])
    record = read_record(Source(None, time=time, u=u, y=2 * time, resample=1))
    assert (record.u.tolist(), record.y.tolist()) == ([0, 2, 8, 8, 8], [0, 2, 4, 6, 8])


def test_a_tag_is_not_invented_before_it_starts_nor_silently_in_a_pause(write):
    rows = [f"{t},u,{t % 2}" for t in range(100)] + [f"{t},y,{t}" for t in [*range(20, 50), *range(80, 100)]]
    record = read_record(Source(write("\n".join(["time,tag,value", *rows])), time="time", u="u", y="y"))
    assert record.span == Span(20.0, 1.0, 80)
    assert "line 131: column 'y' then has no value for 31 samples" in record.warnings[0]


@pytest.mark.parametrize("before", [TIME[:40] + 50, TIME[:40] - 5000])
def test_the_longest_run_is_chosen_after_a_restart_or_a_pause(write, drafted, before):
    log = {name: np.append(x[:40], x) for name, x in LOG.items()}
    records, draft, _ = drafted(write(text_of({"time": np.append(before, TIME), **log})))
    assert_is_the_log(records)
    assert draft["defaults"]["data"]["rows"] == [41, 340]


def test_a_wide_table_with_a_column_of_words_is_not_taken_for_a_long_one(write, drafted):
    text = text_of({"time": TIME, "name": np.where(ROWS < 100, "start", "test"), "u": U1, "value": Y1})
    (record,), _, _ = drafted(write(text))
    assert np.array_equal([record.u, record.y], [U1, Y1])


def test_spaced_labels_still_count_as_columns_by_number(write):
    assert read_columns(write("u: 1 y: 2\nu: 3 y: 4\n"), [2, 4]).tolist() == [[1, 2], [3, 4]]


def test_a_switch_is_an_input(write):
    assert read_columns(write("y,u\n1,Off\n2,ON\n3,off\n"), ["u"]).ravel().tolist() == [0, 1, 0]


def test_unknown_time_unit_is_refused():
    with pytest.raises(InputError, match="`time_unit` is 'weeks'"):
        read_record(Source(None, y=Y1, time=TIME, time_unit="weeks"))


def test_a_value_of_bad_quality_is_a_gap(write):
    text = long_table("Tag,Time,Value,Quality", "{tag},{time},{value},Good", time=TIME)
    path = write(text.replace(f"y1,20.0,{Y1[10]},Good", "y1,20.0,0,Bad_CommFailure"))
    record = read_record(Source(path, time="Time", y="y1", gaps="interpolate"))
    assert record.y[10] == pytest.approx((Y1[9] + Y1[11]) / 2)
    assert "('Bad_CommFailure') in 1 row" in record.warnings[0]


@pytest.mark.parametrize(("form", "y"), [("{:.3f}", Y1 + 20), ("{:,.0f}", np.round(30 * Y1 + 1000))])
def test_a_doubtful_decimal_mark_is_chosen_and_reported(write, drafted, form, y):
    cells = [form.format(x).replace(".", ",") for x in y]
    (record,), _, notes = drafted(write(text_of({"u": U1.astype(int), "y": cells}, ";")))
    assert record.y == pytest.approx(y)
    assert "check that decimal" in " ".join(notes)


@pytest.mark.parametrize("hints", [{}, {"time": "1"}])
@pytest.mark.parametrize(
    "time",
    [{"Zeit": [f"{t + 2:.0f},000" for t in TIME]}, {"Time (ms)": [f"{1000 * t:,.0f}" for t in TIME]}],
)
def test_time_is_read_with_the_doubtful_mark_too(write, drafted, time, hints):
    log = time | {"u": U1.astype(int), "y": (10 * Y1).astype(int)}
    (record,), draft, _ = drafted(write(text_of(log, ";")), **hints)
    assert (draft["sample_time"], record.span.samples) == (STEP, len(TIME))
