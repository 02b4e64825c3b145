"""Logged data: read from the files that people have, checked, and put on one time grid."""

from dvrft_core.records.alignment import common_span
from dvrft_core.records.layout import Layout, guess_layout
from dvrft_core.records.reader import read_columns, read_record
from dvrft_core.records.record import Record, Span
from dvrft_core.records.response import Response
from dvrft_core.records.source import Column, Source

__all__ = [
    "Column",
    "Layout",
    "Record",
    "Response",
    "Source",
    "Span",
    "common_span",
    "guess_layout",
    "read_columns",
    "read_record",
]
