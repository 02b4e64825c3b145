"""The result files of Modelica tools such as OpenModelica and Dymola: MAT-files with a fixed set of matrices.

`name` lists the variables. For each, `dataInfo` gives its matrix, `data_1` for parameters and `data_2` or a
later one for trajectories, and its column there from 1, which is negative for an alias of opposite sign.
Each matrix has its own times in column 1.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dvrft_core.arrays import Array
from dvrft_core.records.formats.variables import VariableTable
from dvrft_core.records.table.headings import Heading
from dvrft_core.warning import record_warning

# With no more variables than this, they were chosen for the file, and each may be a signal of the plant.
_FEW_VARIABLES = 12


def is_modelica(content: Mapping[str, Any]) -> bool:
    return "Aclass" in content and ({"name", "dataInfo", "data_2"} <= set(content) or "names" in content)


def read_modelica(path: str, content: Mapping[str, NDArray[Any]]) -> VariableTable:
    """`content` has its text as matrices of characters."""
    is_transposed = "binTrans" in _strings(content["Aclass"]) + _strings(content["Aclass"].T)

    def matrix(name: str) -> NDArray[Any]:
        return content[name].T if is_transposed else content[name]

    if "names" in content:  # Version 1.0 has only the trajectories, in order.
        names, main = _strings(matrix("names")), matrix("data")
        places = [(2, column) for column in range(1, len(names) + 1)]
    else:
        names, main = _strings(matrix("name")), matrix("data_2")
        places = matrix("dataInfo")[:, :2].astype(int).tolist()
    warnings = []
    if resolution := _lost_resolution(main[:, 0]):
        warnings.append(record_warning("coarse times", path=path, resolution=resolution))
    main = _without_events(main)

    @cache
    def trajectories(block: int, sign: int) -> Array:
        """A row for each variable, at the times of data_2."""
        if block <= 2:
            return sign * main.T
        own = _without_events(matrix(f"data_{block}")).T
        return sign * np.array([np.interp(main[:, 0], own[0], x, np.nan, np.nan) for x in own])

    stored = {
        name: (block, column) for name, (block, column) in zip(names, places, strict=True) if block != 1
    }
    # The model's own inputs and outputs are at the top level. Components have a u and a y of their own.
    is_top_enough = sum("." not in name and not name.startswith(("der(", "@")) for name in stored) > 2
    hides_components = is_top_enough or len(stored) > _FEW_VARIABLES
    headings = [
        Heading(
            name,
            is_time=abs(column) == 1,
            is_internal="der(" in name or name.startswith(("$", "@")) or (hides_components and "." in name),
        )
        for name, (_, column) in stored.items()
    ]
    columns = [trajectories(block, -1 if k < 0 else 1)[abs(k) - 1] for block, k in stored.values()]
    hint = "a component's variable has a name such as tank.level"
    return VariableTable(
        origin=path, headings=headings, columns=columns, roots=[], naming_hint=hint, warnings=warnings
    )


def _lost_resolution(times: NDArray[Any]) -> float:
    """The spacing of the numbers that hold the times, if it is too coarse to tell one row from the next."""
    resolution = float(np.spacing(abs(times).max()))
    return resolution if 0 < np.ptp(times) < resolution * (len(times) - 1) else 0.0


def _without_events(stored: NDArray[Any]) -> Array:
    """An event is stored twice, with the values before it and then after it."""
    if _lost_resolution(stored[:, 0]):  # Equal times then mark no event, but a coarse clock.
        return stored.astype(float)
    return stored[np.append(np.diff(stored[:, 0]) != 0, True)].astype(float)


def _strings(characters: NDArray[np.str_]) -> list[str]:
    """The rows of a matrix of characters. MAT-files of version 4 hold UTF-8 byte by byte."""
    rows = ("".join(row).strip(" \0") for row in characters.tolist())
    return [row.encode("latin-1", errors="replace").decode(errors="replace") for row in rows]
