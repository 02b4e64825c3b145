"""MATLAB files. SciPy reads those that it can, since it is always there and starts faster than mat-io."""

import contextlib
import io
import math
from collections.abc import Callable
from typing import Any

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_RECORD_BYTES
from dvrft_core.records.formats.extras import install_advice, require
from dvrft_core.records.formats.mat_elements import inspect_elements
from dvrft_core.records.formats.mat_objects import read_objects
from dvrft_core.records.formats.modelica import is_modelica, read_modelica
from dvrft_core.records.formats.variables import Variables, leaves, table_of
from dvrft_core.records.table.columns import DataTable

_AS_VERSION_7 = "load it in MATLAB and run save('log.mat', '-v7')"
_AS_ARRAYS = (
    "save the signals as arrays; for an iddata z, run "
    "u = z.InputData; y = z.OutputData; Ts = z.Ts; save('log.mat', 'u', 'y', 'Ts', '-v7')"
)


def read_mat(path: str, data: bytes, sheet: str | None, names: list[str] | None) -> DataTable:
    """`names` are the columns that are wanted, or None for all that there are."""
    from scipy.io import matlab

    version, _ = matlab.matfile_version(io.BytesIO(data))
    if version == 2:
        return _by_mat_io(path, sheet, "this is a MATLAB file of version 7.3", _AS_VERSION_7, is_hdf5=True)
    if version == 1:
        inspect_elements(path, data)
    content: dict[str, Any] = matlab.loadmat(io.BytesIO(data))
    # Its matrices can still be read as they are stored, as in data_2(3).
    if is_modelica(content) and sheet is None and not any(name.startswith("data_2") for name in names or ()):
        return read_modelica(path, matlab.loadmat(io.BytesIO(data), chars_as_strings=False))

    has_objects = "__function_workspace__" in content or any(
        isinstance(value, matlab.MatlabOpaque) for value in content.values()
    )
    variables = _arrays(content)
    if not has_objects:
        return table_of(path, variables, sheet)
    table = None
    with contextlib.suppress(InputError):
        table = table_of(path, variables, sheet)
    if table is not None and (sheet or names is not None) and all(map(table.has, names or ())):
        return table
    finding = "it holds objects, such as iddata or a timetable"
    try:
        return _by_mat_io(path, sheet, finding, _AS_ARRAYS, is_hdf5=False)
    except InputError:
        if table is None:
            raise
        table.naming_hint = f"{finding}, which are not read; {install_advice('matlab', _AS_ARRAYS)}"
        return table


def mat_variables(path: str, data: bytes) -> Variables:
    """Its arrays by name, sparse ones too. Objects are passed over."""
    from scipy.io import matlab

    version, _ = matlab.matfile_version(io.BytesIO(data))
    if version == 2:
        require("matio", "matlab", f"{path}: this is a MATLAB file of version 7.3", _AS_VERSION_7)
        return read_objects(path, is_hdf5=True)
    if version == 1:
        inspect_elements(path, data)
    return _arrays(matlab.loadmat(io.BytesIO(data)), _densified)


def _arrays(content: dict[str, Any], opened: Callable[[Any], Any] = lambda value: value) -> Variables:
    from scipy.io.matlab import MatlabOpaque

    readable = {n: x for n, x in content.items() if n[:2] != "__" and not isinstance(x, MatlabOpaque)}
    return dict(leaf for name, value in readable.items() for leaf in leaves(name, value, opened))


def _densified(value: Any) -> Any:
    is_affordable = hasattr(value, "toarray") and 8 * math.prod(value.shape) <= MAX_RECORD_BYTES
    return value.toarray() if is_affordable else value


def _by_mat_io(path: str, sheet: str | None, finding: str, cure: str, *, is_hdf5: bool) -> DataTable:
    require("matio", "matlab", f"{path}: {finding}", cure)
    try:
        variables = read_objects(path, is_hdf5=is_hdf5)
    except InputError:
        raise
    except Exception as error:  # As for SciPy, no narrower type is promised.
        raise InputError(f"{path}: {finding}, and cannot be read; {cure}.") from error
    if not any(array.size > 1 for array in variables.values()):
        raise InputError(f"{path}: {finding}, and no signal was found; {cure}.")
    return table_of(path, variables, sheet)
