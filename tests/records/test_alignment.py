import numpy as np
import pytest

from dvrft_core.errors import InputError
from dvrft_core.records import Record, Span, common_span


def test_overlap_is_a_plain_slice():
    y = np.random.default_rng(0).normal(size=50)
    early = Record(y, -y, None, Span(1.7e9, 0.1, 50))
    span, warnings = common_span({"a": early.span, "b": Span(1.7e9 + 0.7, 0.1, 50)}, None)
    assert span == Span(1.7e9 + 0.7, 0.1, 43)
    assert warnings == ["The data of nodes a, b are cut to the 43 samples that all records cover."]
    assert early.on(span).y.tobytes() == y[7:].tobytes()
    assert early.on(span).u.tobytes() == (-y[7:]).tobytes()


def test_offset_grid_is_resampled_with_a_warning():
    ramp = np.arange(4.0)
    record = Record(ramp, ramp, ramp, Span(0.0, 1.0, 4))
    span, warnings = common_span({"a": record.span, "b": Span(0.5, 1.0, 3)}, 1.0)
    moved = record.on(span)
    assert (moved.y.tolist(), moved.u.tolist(), moved.r.tolist()) == ([0.5, 1.5, 2.5], [0, 1, 2], [0, 1, 2])
    assert "node a are sampled at other instants" in warnings[-1]


@pytest.mark.parametrize(("own", "given", "step"), [(None, None, None), (None, 2.0, 2.0), (0.5, None, 0.5)])
def test_step_without_stamps(own, given, step):
    assert common_span({"a": Span(None, own, 9), "b": Span(None, None, 9)}, given) == (
        Span(None, step, 9),
        [],
    )


def test_stamped_and_unstamped_together():
    span, warnings = common_span({"a": Span(None, None, 9), "b": Span(5.0, 1.0, 9)}, None)
    assert span == Span(5.0, 1.0, 9)
    assert "node a have no time stamps" in warnings[0]


@pytest.mark.parametrize(
    ("a", "b", "sample_time", "message"),
    [
        (
            Span(0.0, 1.0, 9),
            Span(0.0, 0.5, 9),
            None,
            "`decimate` the record of node b by a further factor of 2",
        ),
        (Span(0.0, 1.0, 9), Span(0.0, 1.0, 9), 2.0, "`sample_time` is 2 s .* set sample_time = 1"),
        (Span(0.0, 1.0, 9), Span(20.0, 1.0, 9), None, "node a ends 12 s before that of node b starts"),
        (Span(None, None, 9), Span(None, None, 8), 1.0, "node b has 8 samples .* `rows`"),
    ],
)
def test_records_that_do_not_fit_together(a, b, sample_time, message):
    with pytest.raises(InputError, match=message):
        common_span({"a": a, "b": b}, sample_time)


def test_record_is_never_extrapolated():
    with pytest.raises(InputError, match="does not cover"):
        Record(np.zeros(3), None, None, Span(None, None, 3)).on(Span(None, None, 4))
