"""Plain comma-separated UTF-8, which any tool reads and no spreadsheet executes."""

import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.files import replacing

_NUMBER = "%.15g"
_CHUNK_ROWS = 10_000


def write_table(path: Path | str, columns: Mapping[str, ArrayLike]) -> None:
    """Write columns as comma-separated UTF-8. The file is replaced only once it is whole.

    Parameters
    ----------
    path : str or Path
        The file to write.
    columns : mapping of str to array
        Columns of equal length, by header. Numbers get 15 digits, and NaN or None an empty cell. Text that
        a spreadsheet would take for a formula gets a leading apostrophe.

    Returns
    -------
    None

    Examples
    --------
    >>> from pathlib import Path
    >>> write_table("log.csv", {"time": [0, 60], "T [degC]": [20.5, float("nan")]})
    >>> Path("log.csv").read_text().split("\\n")
    ['time,T [degC]', '0,20.5', '60,', '']
    """
    arrays = [_as_array(values) for values in columns.values()]
    if len({array.shape for array in arrays}) > 1 or any(array.ndim != 1 for array in arrays):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(columns, arrays, strict=True))
        raise ValueError(f"{path}: the columns must be vectors of one length, not {shapes}.")
    with replacing(Path(path)) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_cell, columns)) + "\n")
        for start in range(0, len(arrays[0]) if arrays else 0, _CHUNK_ROWS):
            formats, cells = zip(*(_prepared(a[start : start + _CHUNK_ROWS]) for a in arrays), strict=True)
            file.writelines(map((",".join(formats) + "\n").__mod__, zip(*cells, strict=True)))


def _as_array(values: ArrayLike) -> NDArray:
    array = np.asarray(values)
    # NumPy turns a list of numbers and text into text throughout.
    return array if array.dtype.kind in "biuf" else np.asarray(values, dtype=object)


def _prepared(values: NDArray) -> tuple[str, list]:
    if values.dtype.kind in "biu":
        return "%d", values.tolist()
    if values.dtype.kind == "f" and not np.isnan(values).any():
        return _NUMBER, values.tolist()
    return "%s", [_cell(value) for value in values.tolist()]


def _cell(value: object) -> str:
    if isinstance(value, int):
        return f"{value:d}"
    if isinstance(value, float | Real):
        return "" if math.isnan(value) else _NUMBER % value
    text = "" if value is None else str(value)
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text
