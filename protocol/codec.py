"""Messages to and from msgpack. What arrives is checked against the message's annotations, field by field."""

import dataclasses
import struct
import types
import typing
from collections.abc import Callable
from dataclasses import MISSING
from functools import cache
from typing import Any, Literal, NamedTuple

import msgpack
import numpy as np

from dvrft_core.arrays import Array
from protocol.messages import Message
from protocol.names import MESSAGES, VALUES

VERSION = 1

_KINDS: dict[type, str] = {kind: name for name, (kind, _) in MESSAGES.items()}
_NAMES: dict[type, str] = {**VALUES, **dict(MESSAGES.values())}

# An array of five, with int32 counters so that a message's size does not depend on what came before.
_ENVELOPE = struct.Struct(">BBBiBi")
_ANY_FILE_NAME = "surrogateescape"

SAMPLE = struct.Struct(">3sici15sd")
SAMPLE_MARKS = (bytes([0x95, VERSION, 0xD2]), b"\xd2", msgpack.packb(("Sample", {"value": 0.0}))[1:-8])
"""The layout of an encoded Sample: each of these marks comes before one of its three numbers."""

Reader = Callable[[Any], Any]


class MalformedError(ValueError):
    """The bytes are not a message of this protocol."""


class VersionError(MalformedError):
    """The frame comes from another version of the protocol."""


class Envelope(NamedTuple):
    """`number` counts the sender's messages to this peer from 0; `acknowledged`, those that it has taken."""

    number: int
    acknowledged: int
    message: Message


def encode(number: int, acknowledged: int, message: Message) -> bytes:
    envelope = _ENVELOPE.pack(0x95, VERSION, 0xD2, number, 0xD2, acknowledged)
    body = msgpack.packb((_KINDS[type(message)], message), default=_plain, unicode_errors=_ANY_FILE_NAME)
    return envelope + body[1:]


def decode(frame: bytes) -> Envelope:
    try:
        version, *rest = msgpack.unpackb(frame, use_list=False, unicode_errors=_ANY_FILE_NAME)
        if version != VERSION and type(version) is int and len(rest) == 4:
            raise VersionError(f"protocol version {version}, where this one speaks {VERSION}")
        number, acknowledged, kind, body = rest
        if not type(version) is type(number) is type(acknowledged) is int:
            raise TypeError("the envelope is not of whole numbers")
        return Envelope(number, acknowledged, _reader(MESSAGES[kind][0])(body))
    except VersionError:
        raise
    except Exception as error:  # msgpack promises no narrower type, and nor do the messages' constructors.
        raise MalformedError(str(error)) from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.asarray(value, "<f8").tobytes()
    if isinstance(value, complex):
        return value.real, value.imag
    entries = ((field, getattr(value, field.attribute)) for field in _fields(value.__class__))
    return {
        field.name: entry
        for field, entry in entries
        if field.default is MISSING or isinstance(entry, np.ndarray) or entry != field.default
    }


class _Field(NamedTuple):
    """`default` is MISSING unless the field may be left out."""

    name: str
    attribute: str
    default: Any


@cache
def _fields(kind: type) -> list[_Field]:
    return [
        _Field(name.rstrip("?"), field.name, field.default if name.endswith("?") else MISSING)
        for name, field in zip(_NAMES[kind].split(), dataclasses.fields(kind), strict=True)
    ]


@cache
def _reader(hint: Any) -> Reader:
    """A function that turns unpacked data into a value of this type, or raises."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint == Array:
        return lambda raw: np.frombuffer(_exactly(bytes, raw), "<f8")
    if hint is float:
        return lambda raw: raw if type(raw) is float else float(_exactly(int, raw))
    if hint is complex:
        pair = _reader(tuple[float, float])
        return lambda raw: complex(*pair(raw))
    if hint in (int, str, bool, types.NoneType):
        return lambda raw: _exactly(hint, raw)
    if origin is Literal:
        return lambda raw: arguments[arguments.index(raw)]
    if origin in (typing.Union, types.UnionType):
        return _any_of([_reader(argument) for argument in arguments])
    if origin is dict:
        value = _reader(arguments[1])
        return lambda raw: {_exactly(str, key): value(entry) for key, entry in _exactly(dict, raw).items()}
    if origin is tuple and arguments[-1] is ...:
        item = _reader(arguments[0])
        return lambda raw: tuple(map(item, _exactly(tuple, raw)))
    if origin is tuple:
        items = [_reader(argument) for argument in arguments]
        return lambda raw: tuple(item(entry) for item, entry in zip(items, _exactly(tuple, raw), strict=True))
    return _record_reader(hint)


def _record_reader(kind: Any) -> Reader:
    """A named tuple travels as an array, and a dataclass as a map whose unknown keys are passed over."""
    hints = typing.get_type_hints(kind)
    if issubclass(kind, tuple):
        entries = _reader(tuple.__class_getitem__(tuple(hints.values())))
        return lambda raw: kind(*entries(raw))
    fields = [(field.name, _reader(hints[field.attribute]), field.default) for field in _fields(kind)]

    def read(raw: Any) -> Any:
        _exactly(dict, raw)
        return kind(
            *[f(raw[name]) if name in raw or default is MISSING else default for name, f, default in fields]
        )

    return read


def _exactly(kind: type, raw: Any) -> Any:
    if type(raw) is not kind:
        raise TypeError(f"{type(raw).__name__} where {kind.__name__} belongs")
    return raw


def _any_of(readers: list[Reader]) -> Reader:
    def read(raw: Any) -> Any:
        for reader in readers[:-1]:
            try:
                return reader(raw)
            except (ValueError, TypeError, KeyError):
                continue
        return readers[-1](raw)

    return read


def prepare() -> None:
    """Build every reader now, so that forked processes inherit them."""
    for kind in _KINDS:
        _reader(kind)
