"""Logged data: read from the files that people have, checked, and put on one time grid."""

from dvrft_core.records.formats.detection import read_arrays
from dvrft_core.records.reader import RecordReader, read_columns, read_record
from dvrft_core.records.record import Record, Span
from dvrft_core.records.source import Column, Source
from dvrft_core.records.time.alignment import common_span

__all__ = [
    "Column",
    "Record",
    "RecordReader",
    "Source",
    "Span",
    "common_span",
    "read_arrays",
    "read_columns",
    "read_record",
]
