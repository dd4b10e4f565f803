"""pandas DataFrames, and Parquet files by way of them. pandas is imported only for those who use it."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.tables.clocks import time_column
from cosim.tables.grid import TEXT, Column, Grid, check_size
from cosim.tables.headers import is_time_name, tidy

if TYPE_CHECKING:
    import pandas as pd

MAX_PARQUET_BYTES = 1_000_000_000  # unpacked


def is_frame(log: object) -> bool:
    return "pandas" in sys.modules and isinstance(log, sys.modules["pandas"].DataFrame)


def read_frame(frame: "pd.DataFrame", path: Path = Path("DataFrame")) -> Grid:
    """The frame's columns, and after them its index unless that only counts the rows."""
    if frame.empty:
        raise InputError(f"{path} is empty.")
    check_size(path, *frame.shape)
    units = frame.attrs.get("units")
    units = units if isinstance(units, dict) else {}
    rows = np.arange(len(frame))
    columns = [_column(label, frame.iloc[:, i], rows, units) for i, label in enumerate(frame.columns)]
    has_time = time_column(Grid(path, columns), None)[0] is not None
    clock = None
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        column = _column("time" if index.name is None else index.name, index, rows, units)
        is_time = column.cells.dtype.kind in "mM" or (index.name is not None and is_time_name(column.name))
        is_spare = not has_time and frame.index.nlevels == 1 and not _counts_rows(index)
        if column.name in [other.name for other in columns]:
            continue
        if is_time or is_spare or index.name is not None:
            columns.append(column)
        if is_time or is_spare:
            clock = clock or column
    return Grid(path, columns, clock=clock)


def read_parquet(path: Path, file: BinaryIO) -> Grid:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f'{path} is a Parquet file. To read it: pip install "thermoloop[parquet]"') from None
    try:
        stored = parquet.ParquetFile(file)
        about = stored.metadata
        check_size(path, about.num_rows, about.num_columns)
        if sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)) > MAX_PARQUET_BYTES:
            raise InputError(f"{path} unpacks to over the limit of {MAX_PARQUET_BYTES // 10**6} MB.")
        frame = stored.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception as error:  # Arrow's own, or whatever pandas makes of damaged metadata
        raise InputError(f"{path} is not a readable Parquet file ({error}).") from None
    return read_frame(frame, path)


def _counts_rows(index: "pd.Index") -> bool:
    """Whether an index is the one that pandas makes, or what a selection of rows leaves of it."""
    import pandas as pd

    if isinstance(index, pd.RangeIndex):
        return True
    return index.dtype.kind in "iu" and bool((np.abs(np.diff(index.to_numpy(float))) == 1).any())


def _column(label: Any, values: "pd.Series | pd.Index", rows: NDArray, units: dict[Any, Any]) -> Column:
    header = tidy(" ".join(map(str, label)) if isinstance(label, tuple) else str(label))
    column = Column.headed(header, _cells(values), rows)
    return replace(column, name=header, unit=str(units[label])) if units.get(label) else column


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
    return np.array(texts, dtype=TEXT)


def _spell(cell: object) -> str:
    # A float is spelled so that it is never mistaken for grouped thousands.
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell).replace("\0", "").strip()
