"""Files of arrivals, and the limits that are estimated from them."""

import numpy as np
import pytest

from dvrft_core.errors import InputError
from dvrft_core.loop.links import Impairment, Receiver, drawn_delays
from dvrft_core.loop.measured_links import measured, other_period, replayed
from dvrft_core.scenario.arrivals import arrivals_text, read_arrivals

GRAPH, NAN = {"a": ["b"], "b": ["a"], "=c": []}, np.nan


def read(tmp_path, text):
    (tmp_path / "link.csv").write_bytes(text.encode())
    return {link: delays.tolist() for link, delays in read_arrivals(tmp_path / "link.csv", GRAPH).items()}


def test_the_receiver_holds_the_newest_message_that_has_arrived():
    receiver, heard = Receiver(np.array([2, 0, NAN, 3, 1, 3, 3])), []
    for t in range(7):
        receiver.put(t, 10.0 + t)
        heard.append(receiver.take(t))
    assert heard == [0, 11, 11, 11, 11, 14, 14]


@pytest.mark.parametrize(
    "link",
    [
        Impairment(delay=2, loss=0.2, jitter=(0.6, 0.3, 0.1)),
        Impairment(loss=0.3, burst=6),
        Impairment(delay=1, loss=0.3, burst=6, period=3, phase=1, quantum=0.5),
    ],
)
def test_a_links_limits_come_back_from_its_delays(link):
    found = measured(link, drawn_delays(link, 60_000, np.random.default_rng(0)))
    assert (found.delay, found.period, found.quantum) == (link.delay, link.period, link.quantum)
    assert (found.loss, *found.jitter) == pytest.approx((link.loss, *link.jitter), abs=0.015)
    assert found.burst == (link.burst and pytest.approx(link.burst, rel=0.1))


def test_a_rare_long_delay_counts_as_a_loss():
    assert measured(Impairment(), np.array([1] * 499 + [300.0])) == Impairment(delay=1, loss=0.002)


def test_a_record_of_a_link_that_sent_less_is_told():
    delays = np.tile([NAN, 0], 20)
    links = [Impairment(), Impairment(period=2), Impairment(period=2, phase=1), Impairment(period=4, phase=3)]
    assert [other_period(link, delays) for link in links] == [2, 2, None, None]


def test_a_short_record_starts_again_in_step_with_the_period():
    assert replayed(Impairment(period=2), np.array([1.0, 9, 2, 9, 3]), 7).tolist() == [1, 9, 2, 9, 1, 9, 2]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("delay\n1\n\n2\n", {None: [1, NAN, 2]}),
        ('0\r\n""\r\n3.0\r\nnan', {None: [0, NAN, 3, NAN]}),
        ("\ufeffa->b; b -> a\n1;\n\n;\n;2,0\n", {("a", "b"): [1, NAN, NAN], ("b", "a"): [NAN, NAN, 2]}),
        ("a -> b,rssi,\n1,60,\n", {("a", "b"): [1]}),
        (",a -- b\n0,4\n1,\n", {("a", "b"): [4, NAN], ("b", "a"): [4, NAN]}),
        ("time,all,a -> b\n0.5,1,2\n", {None: [1], ("a", "b"): [2]}),
    ],
)
def test_the_forms_of_a_file(tmp_path, text, columns):
    np.testing.assert_equal(read(tmp_path, text), columns)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "is empty"),
        ("a -> b\n", "has only a header"),
        ("a -> b\n1\n0.25\n", "line 3, column 'a -> b': '0.25' is not a delay"),
        ("a -> b\n-1\n", "'-1' is not a delay"),
        ("a -> b\ninf\n", "'inf' is not a delay"),
        ("a -> b,b -> a\n1\n", "line 2: has 1 cell"),
        ("a -> x\n1\n", "line 1: 'a -> x' names the unknown node"),
        ("ab,ba\n1,2\n", "no column names a link"),
        ("a -> b,a -- b\n1,2\n", "serves the same link as another"),
        ("seq,delay\n0,1\n1,1\n3,1\n4,1\n", "line 4: the first column jumps"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, complaint):
    with pytest.raises(InputError, match=f"link.csv: .*{complaint}"):
        read(tmp_path, text)


def test_what_is_written_is_read_and_is_no_formula(tmp_path):
    for arrivals in ({("=c", "a"): [NAN, 1, NAN]}, {("a", "b"): [0, NAN], ("b", "a"): [NAN, NAN]}):
        text = arrivals_text(arrivals)
        assert not text.startswith("=")
        np.testing.assert_equal(read(tmp_path, text), arrivals)
