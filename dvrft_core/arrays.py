"""The array types that the code passes around, and users' arrays brought to them."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

Signals = dict[str, dict[str, Array]]
"""Samples by kind of signal, then by node."""

_EPOCH, _SECOND = np.datetime64("1970-01-01"), np.timedelta64(1, "s")


def as_floats(values: Any) -> Array:
    """A copy as floats, with NaN for what is masked or missing, and dates and durations in seconds.

    It raises TypeError, ValueError or OverflowError for anything else.
    """
    if isinstance(values, list | tuple):  # NumPy would drop the masks of its entries.
        return np.array([x if isinstance(x, float | int) else as_floats(x) for x in values], float)
    array = np.asarray(values)
    if array.dtype.kind in "biuf" and not isinstance(values, np.ma.MaskedArray):
        return array.astype(float)
    known = ~np.broadcast_to(values.mask if isinstance(values, np.ma.MaskedArray) else False, array.shape)
    floats = np.full(array.shape, np.nan)
    match array.dtype.kind:
        case "M":
            floats[known] = (array[known] - _EPOCH) / _SECOND
        case "m":
            floats[known] = array[known] / _SECOND
        case "O":
            floats[known] = [as_float(value) for value in array[known]]
        case "c" if array[known].imag.any():
            raise TypeError("a signal cannot be complex")
        case _:
            floats[known] = array[known].real
    return floats


def as_float(value: Any) -> float:
    """As `as_floats`, for one value. A date with no time zone is taken as it reads, as NumPy takes it."""
    # pandas' two missing values go by name, so that pandas need not be imported.
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    if isinstance(value, timedelta):
        return value / timedelta(seconds=1)
    if isinstance(value, np.ndarray | np.datetime64 | np.timedelta64 | complex):
        return as_floats(value).item()
    return float(value)
