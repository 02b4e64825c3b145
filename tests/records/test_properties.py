"""Whatever the file, the reader gives a sound record or a one-line InputError."""

import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dvrft_core.drafting.loops import guess_layout
from dvrft_core.errors import InputError
from dvrft_core.records import Source, common_span, read_columns, read_record

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)

CELLS = st.sampled_from(
    [
        *("", " ", "0", "1", "2", "-2.5", "1,5", "1.234", "1e308", "-1e308", "1e999", "1e-320", "nan", "-"),
        *(
            "#N/A",
            "#",
            "%",
            '"',
            '"a,b"',
            "time",
            "u",
            "y",
            "(ms)",
            "²",
            "٣",
            "\x0b",
            "\x1c",
            "12:00",
            "1:02:03",
        ),
        *("2024-01-31", "01/02/2024 10:00:00", "31.02.2024", "0001-01-01T00:00+23:00"),
    ]
)
DELIMITERS = st.sampled_from([",", ";", "\t", " ", "|"])
COLUMNS = st.sampled_from([1, 2, 3, "time", "u", "y"])
OPTIONS = st.fixed_dictionaries(
    {"y": COLUMNS},
    optional={
        "u": COLUMNS,
        "time": st.sampled_from([1, 2, "time"]),
        "rows": st.tuples(st.integers(1, 3), st.integers(3, 12)),
        "decimate": st.integers(1, 3),
        "encoding": st.sampled_from(["utf-8", "utf-8", "utf-16", "hex", "idna"]),
        "decimal": st.sampled_from(".,"),
        "time_format": st.sampled_from(["%S", "%Y-%m-%d", "%", "%d%d"]),
        "gaps": st.just("interpolate"),
    },
)


@st.composite
def damaged_tables(draw):
    rows = [["time", "u", "y"]] * draw(st.integers(0, 1))
    rows += [[str(k), str(k % 3), str(k * k / 4)] for k in range(draw(st.sampled_from([0, 1, 2, 12, 12])))]
    for _ in range(draw(st.integers(0, 4))):
        index = draw(st.integers(0, len(rows)))
        if index < len(rows) and draw(st.booleans()):
            start = draw(st.integers(0, 2))
            rows[index] = [*rows[index][:start], draw(CELLS), *rows[index][start + 1 :]]
        else:
            rows.insert(index, draw(st.lists(CELLS, max_size=4)))
    return "\n".join(map(draw(DELIMITERS).join, rows))


@seeded
@given(st.one_of(damaged_tables(), st.binary(), st.text()), OPTIONS)
def test_reader_never_crashes(write, content, options):
    path = write(content)
    try:
        record = read_record(Source(path, **options))
    except InputError as error:
        assert str(error).startswith(path)
        assert "\n" not in str(error)
    else:
        assert record.y.shape == (record.span.samples,)
        assert np.isfinite(record.y).all()
        assert np.array_equal(record.on(common_span({"a": record.span}, None)[0]).y, record.y)


@seeded
@given(damaged_tables())
def test_guess_never_crashes(write, content):
    with contextlib.suppress(InputError):
        assert guess_layout(write(content)).pairs


@seeded
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=8),
    DELIMITERS,
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_come_back_bit_for_bit(write, rows, delimiter, header, encoding):
    lines = [("u", "y (°C)")] * header + [map(repr, row) for row in rows]
    path = write("\n".join(map(delimiter.join, lines)).encode(encoding))
    assert read_columns(path, [1, 2]).tobytes() == np.array(rows).tobytes()
