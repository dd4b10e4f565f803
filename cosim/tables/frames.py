"""Between pandas DataFrames and columns. pandas is imported only by those who use it."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.tables.headers import is_time_name, split_unit, tidy
from cosim.tables.table import Column

if TYPE_CHECKING:
    import pandas as pd


def is_frame(log: object) -> bool:
    return "pandas" in sys.modules and isinstance(log, sys.modules["pandas"].DataFrame)


def frame_columns(frame: "pd.DataFrame") -> list[Column]:
    """The frame's columns, and after them its index if that holds the time."""
    if frame.empty:
        raise InputError("The DataFrame is empty.")
    units = frame.attrs.get("units")
    units = units if isinstance(units, dict) else {}
    labelled = [(label, frame.iloc[:, index]) for index, label in enumerate(frame.columns)]
    columns = [_column(label, values, str(units.get(label, ""))) for label, values in labelled]
    has_time = any(is_time_name(column.name) or column.cells.dtype.kind in "mM" for column in columns)
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        if index.name is not None and index.name not in frame.columns:
            columns.append(_column(index.name, index, str(units.get(index.name, ""))))
        elif not has_time and not _counts_rows(index):
            columns.append(_column("time", index, ""))
    return columns


def _counts_rows(index: "pd.Index") -> bool:
    """Whether an index is the one that pandas makes, or what a selection of rows leaves of it."""
    import pandas as pd

    if isinstance(index, pd.RangeIndex):
        return True
    return index.dtype.kind in "iu" and bool((np.abs(np.diff(index.to_numpy(float))) == 1).any())


def _column(label: Any, values: "pd.Series | pd.Index", unit: str) -> Column:
    header = tidy(" ".join(map(str, label)) if isinstance(label, tuple) else str(label))
    name, stated = split_unit(header)
    return Column(name, stated or unit, header, _cells(values))


def _cells(values: "pd.Series | pd.Index") -> NDArray:
    import pandas as pd

    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        moments = pd.DatetimeIndex(values)
        return (moments if moments.tz is None else moments.tz_convert(None)).to_numpy()
    if values.dtype.kind == "m":
        return pd.TimedeltaIndex(values).to_numpy()
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    texts = [_spell(cell) for cell in values.to_numpy(object, na_value="")]
    return np.array(texts, dtype=np.dtypes.StringDType())


def _spell(cell: object) -> str:
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell).strip()  # never grouped thousands
