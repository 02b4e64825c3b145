"""Opening a file of any kind as a table, within the limits on size."""

import gzip
import io
import re
import stat
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_RECORD_BYTES
from dvrft_core.records.formats import labview
from dvrft_core.records.formats.decoding import to_utf8
from dvrft_core.records.formats.delimited import split_cells, split_lines
from dvrft_core.records.formats.labelled import is_labelled, read_labelled
from dvrft_core.records.formats.matlab import mat_variables, read_mat
from dvrft_core.records.formats.parquet import ParquetTable
from dvrft_core.records.formats.variables import Variables, numpy_variables, read_numpy
from dvrft_core.records.formats.workbook import read_other_workbook, read_xlsx
from dvrft_core.records.table.columns import DataTable
from dvrft_core.records.table.grid_table import GridTable
from dvrft_core.records.table.tags import by_tag

_ZIP = b"PK\x03\x04"
_WORKBOOK_PART = re.compile(r"\[Content_Types\]\.xml|xl/workbook\.xml")
_OTHER_WORKBOOK_PART = re.compile(r"xl/workbook\.bin|content\.xml")


def open_table(
    path: str,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Sequence[str | int] | None = None,
) -> DataTable:
    """The content decides the format, since loggers give any extension to anything.

    `columns` are those that will be read, or None for all. They spare work that they do not need.
    """
    data = _read_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        with _third_party_parser(path, "gzip file"), gzip.open(io.BytesIO(data)) as stream:
            data = stream.read(MAX_RECORD_BYTES + 1)
        _require_room(path, len(data))
    names = None if columns is None else [column for column in columns if isinstance(column, str)]
    table = _read_binary(path, data, sheet, names)
    if table is None:
        if sheet is not None:
            raise InputError(f"{path}: a text file has no sheet {sheet!r}; leave out `sheet`.")
        table = _read_text(path, data, encoding, decimal, by_number=names == [])
    return table if names is not None and all(map(table.has, names)) else by_tag(table)


def read_arrays(path: str) -> Variables:
    """The named arrays of a NumPy archive or a MATLAB file, in the shapes that they have."""
    data = _read_bytes(path)
    if data.startswith(_ZIP):
        with _third_party_parser(path, ".npz file"):
            if all(part.endswith(".npy") for part in _archive_parts(path, data)):
                return numpy_variables(path, data)
    elif _is_mat(path, data):
        with _third_party_parser(path, "MATLAB file"):
            return mat_variables(path, data)
    raise InputError(f"{path}: this is neither an .npz nor a .mat file; save the matrices as one of those.")


def _is_mat(path: str, data: bytes) -> bool:
    """Version 4 files have no signature."""
    return b"\0" in data[:128] and (data.startswith(b"MATLAB") or path.lower().endswith(".mat"))


def _read_binary(path: str, data: bytes, sheet: str | None, names: list[str] | None) -> DataTable | None:
    if data.startswith(_ZIP):
        with _third_party_parser(path, "workbook or .npz file"):
            return _read_archive(path, data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        with _third_party_parser(path, "workbook"):
            return read_other_workbook(path, data, sheet)
    if data.startswith(b"\x93NUMPY"):
        with _third_party_parser(path, ".npy file"):
            return read_numpy(path, data, sheet)
    if data.startswith(b"PAR1") and b"\0" in data[:128]:
        with _third_party_parser(path, "Parquet file"):
            return ParquetTable(path, data)
    if _is_mat(path, data):
        with _third_party_parser(path, "MATLAB file"):
            return read_mat(path, data, sheet, names)
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path}: this is an HDF5 file; export the signals as CSV, Parquet or .npz.")
    return None


def _read_text(
    path: str, data: bytes, encoding: str | None, decimal: str | None, by_number: bool
) -> DataTable:
    text, assumed_code_page = to_utf8(path, data, encoding)
    lines = split_lines(path, text)
    table: GridTable | None = None
    if text.startswith(labview.SIGNATURE):
        table = labview.read_labview(path, lines)
    elif is_labelled(lines):
        if by_number:  # In "u: 40 y: 21.5" the labels count as columns too.
            with suppress(InputError):
                table = GridTable(path, split_cells(lines, decimal))
        if table is None:
            table = GridTable(path, read_labelled(lines))
            table.skips_lines = True
    else:
        table = GridTable(path, split_cells(lines, decimal))
    if assumed_code_page and not table.naming_hint:
        table.naming_hint = "the text is not UTF-8, so set `encoding` if the names look wrong"
    return table


def _read_bytes(path: str) -> bytes:
    try:
        status = Path(path).stat()
        # Reading a pipe or a device might never end.
        is_file = stat.S_ISREG(status.st_mode)
        if is_file and status.st_size <= MAX_RECORD_BYTES:
            return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: the file cannot be read ({cause}); check its path.") from None
    if not is_file:
        raise InputError(f"{path}: this is not a file; give the path of the log itself.")
    raise InputError(f"{path}: the file is larger than {MAX_RECORD_BYTES:,} bytes; save a shorter stretch.")


def _archive_parts(path: str, data: bytes) -> list[str]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # The stated sizes can be trusted: zipfile never unpacks more than they say.
        _require_room(path, sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def _read_archive(path: str, data: bytes, sheet: str | None) -> DataTable:
    parts = _archive_parts(path, data)
    if "xl/workbook.xml" not in parts and any(map(_OTHER_WORKBOOK_PART.fullmatch, parts)):
        return read_other_workbook(path, data, sheet)
    if any(map(_WORKBOOK_PART.fullmatch, parts)):
        return read_xlsx(path, data, sheet)
    if all(part.endswith(".npy") for part in parts):
        return read_numpy(path, data, sheet)
    raise InputError(f"{path}: this archive is neither .xlsx nor .npz; unpack it, or save the log as CSV.")


def _require_room(path: str, size: int) -> None:
    if size > MAX_RECORD_BYTES:
        raise InputError(f"{path}: it unpacks to over {MAX_RECORD_BYTES:,} bytes; save a shorter stretch.")


@contextmanager
def _third_party_parser(path: str, kind: str) -> Iterator[None]:
    """On a damaged file these libraries raise errors of every type, and they warn of styles and the like."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: this {kind} is damaged or cut short; save or copy it again.") from error
