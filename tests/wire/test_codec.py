"""Every message survives the wire, and nothing else gets through as anything but MalformedError."""

import dataclasses
import struct
import types
import typing

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dvrft_core.arrays import Array
from protocol import messages as m
from protocol.codec import MalformedError, VersionError, decode, encode

KINDS = m.Message.__subclasses__()
COUNTERS = st.integers(-1, 2**31 - 1)
PLAIN = {
    int: st.integers(-(2**63), 2**63 - 1),
    float: st.floats(),
    complex: st.complex_numbers(),
    bool: st.booleans(),
    str: st.sampled_from(["", "a", "01", "node é", "\udcff.csv", "x" * 40]),
    types.NoneType: st.none(),
}
UNPACKED = st.recursive(
    st.none() | st.booleans() | PLAIN[int] | st.floats() | PLAIN[str] | st.binary(max_size=17),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["value", 1]), inner),
    max_leaves=4,
)


def values(hint):
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint == Array:
        return st.lists(st.floats(), max_size=3).map(lambda entries: np.array(entries, float))
    if hint in PLAIN:
        return PLAIN[hint]
    if origin is typing.Literal:
        return st.sampled_from(arguments)
    if origin in (typing.Union, types.UnionType):
        return st.one_of(*map(values, arguments))
    if origin is dict:
        return st.dictionaries(*map(values, arguments), max_size=2)
    if origin is tuple and arguments[-1] is ...:
        return st.lists(values(arguments[0]), max_size=2).map(tuple)
    if origin is tuple:
        return st.tuples(*map(values, arguments))
    return st.builds(hint, *map(values, typing.get_type_hints(hint).values()))


MESSAGES = st.one_of(*map(values, KINDS))


def exact(value):
    """The value with its types, and its floats as bits, so that NaN and -0.0 compare properly."""
    if dataclasses.is_dataclass(value):
        return type(value), [exact(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, dict):
        return [(key, exact(entry)) for key, entry in value.items()]
    if isinstance(value, tuple):
        return type(value), list(map(exact, value))
    if isinstance(value, np.ndarray | float | complex):
        return type(value), np.asarray(value).tobytes()
    return type(value), value


def assert_refused_or_sound(frame):
    try:
        message = decode(frame).message
    except MalformedError:
        return
    assert exact(decode(encode(0, 0, message)).message) == exact(message)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
@settings(max_examples=10)
@given(data=st.data(), number=COUNTERS, acknowledged=COUNTERS)
def test_round_trip(kind, data, number, acknowledged):
    message = data.draw(values(kind))
    assert exact(tuple(decode(encode(number, acknowledged, message)))) == exact(
        (number, acknowledged, message)
    )


@settings(max_examples=200)
@given(st.binary(max_size=40))
def test_arbitrary_bytes(frame):
    assert_refused_or_sound(frame)


@settings(max_examples=60)
@given(MESSAGES, st.integers(0, 2**32))
def test_mutated_bytes(message, seed):
    frame, random = encode(3, 2, message), np.random.default_rng(seed)
    for at, removed, added in random.integers(0, [len(frame), 3, 3], (100, 3)):
        assert_refused_or_sound(frame[:at] + random.bytes(added) + frame[at + removed :])
        with pytest.raises(MalformedError):
            decode(frame[:at])


@settings(max_examples=100)
@given(MESSAGES, UNPACKED)
def test_each_field_replaced_by_anything(message, intruder):
    *envelope, body = msgpack.unpackb(encode(0, 0, message), unicode_errors="surrogateescape")
    for changed in [intruder, *(body | {field: intruder} for field in body)]:
        assert_refused_or_sound(msgpack.packb([*envelope, changed], unicode_errors="surrogateescape"))


@pytest.mark.parametrize(
    "frame",
    [
        b"\x91" * 100_000,
        b"\xdd\xff\xff\xff\xff",
        b"\xc6\xff\xff\xff\xff",
        msgpack.packb([1, 0, 0, "Series", {"values": b"seven.."}]),
        msgpack.packb([1, 0, 0, "Sample", {"value": True}]),
        msgpack.packb([1, 0, 0, "Sample", {"value": msgpack.ExtType(1, b"")}]),
        msgpack.packb([1, 0, 0, "Driven", {"u": {}, "y": {}, "lost": {1: 0}}]),
        msgpack.packb([1, 0.0, 0, "Done", {}]),
        msgpack.packb([1, 0, 0, "Message", {}]),
        msgpack.packb([1, 0, 0, "Done", {}]) + b"\x00",
    ],
    ids=lambda frame: frame[-8:].hex(),
)
def test_known_traps(frame):
    with pytest.raises(MalformedError):
        decode(frame)


def test_another_version_is_told_apart():
    with pytest.raises(VersionError, match="version 2"):
        decode(msgpack.packb([2, 0, 0, "Done", {}]))


def test_the_bytes_are_those_of_the_specification():
    frame = encode(3, 2, m.Series(np.array([1.5])))
    assert msgpack.unpackb(frame) == [1, 3, 2, "Series", {"values": struct.pack("<d", 1.5)}]
    assert decode(msgpack.packb([1, 3, 2, "Sample", {"value": 2, "later": 0}])) == (3, 2, m.Sample(2.0))
    assert msgpack.unpackb(encode(3, 2, m.Sample(0.1))) == [1, 3, 2, "Sample", {"value": 0.1}]
