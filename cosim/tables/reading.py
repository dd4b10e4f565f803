"""The one reader of logs, disturbances and set points."""

import csv
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.tables import decoding
from cosim.tables.frames import frame_columns, is_frame
from cosim.tables.headers import split_unit, tidy
from cosim.tables.layout import (
    SAMPLE_ROWS,
    WHITESPACE,
    Layout,
    Row,
    find_layout,
    find_separator,
    is_comment,
    is_value,
    sample,
    split_rows,
)
from cosim.tables.numbers import is_missing
from cosim.tables.table import Column, Table
from cosim.tables.timeaxis import with_time

if TYPE_CHECKING:
    import pandas as pd

Log: TypeAlias = "str | Path | pd.DataFrame"

FRAME = Path("DataFrame")
"""What messages call a log that is no file."""
MAX_ROW_CHARACTERS = 100_000
_CHUNK_ROWS = 20_000

_Cells = tuple[list[NDArray], NDArray[np.int64]]  # the columns, and the number of each row


def read_table(path: Log, *, time: str | None = None) -> Table:
    """Read a log as it was saved: delimited text, a workbook or a pandas DataFrame.

    Parameters
    ----------
    path : str, Path or DataFrame
        The file. A DataFrame has its time in a column, or in an index of numbers, durations or dates.
    time : str, optional
        The time column, where the header does not make it plain. It may carry a unit or a form, as in
        "1 [h]", "clock [HHMM]" or "Date [DMY]".

    Returns
    -------
    Table
        With `.time` in seconds, `.names`, `.units`, `.column(name)` and `.to_frame()`.

    Raises
    ------
    InputError
        With the row, for whatever is damaged or could be read in two ways.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("log.csv").write_text("time [min];T [degC]\\n0;20,5\\n1;21,0\\n")
    >>> log = read_table("log.csv")
    >>> log.time.tolist(), log.column("T").tolist(), log.unit("T")
    ([0.0, 60.0], [20.5, 21.0], 'degC')
    """
    if is_frame(path):
        return _read_frame(path, time)
    path = Path(path)
    data = decoding.read_bytes(path)
    if decoding.is_workbook(data):
        layout, (cells, rows) = _read_workbook(path)
    else:
        lines = decoding.text_lines(path, data)
        del data
        layout, (cells, rows) = _read_text(path, lines)

    columns = []
    for index, (header, stated_unit) in enumerate(zip(layout.headers, layout.units, strict=True)):
        name, unit = split_unit(header)
        columns.append(Column(name or str(index + 1), unit or stated_unit, header, cells[index]))
    return with_time(Table(path, None, tuple(columns), rows, layout.decimal), time)


def _read_frame(frame: "pd.DataFrame", time: str | None) -> Table:
    table = Table(FRAME, None, tuple(frame_columns(frame)), np.arange(len(frame)), None)
    timed = with_time(table, time)
    if timed.time is None and len(table.names) > frame.shape[1]:  # an index of any name
        return with_time(table, str(len(table.names)))
    return timed


def _no_numbers(path: Path) -> InputError:
    return InputError(f"{path} has no numbers in its first {SAMPLE_ROWS} rows. Is it the right file?")


def _read_workbook(path: Path) -> tuple[Layout, _Cells]:
    layouts = (
        (find_layout(sample(enumerate(rows, 1)), None), rows) for rows in decoding.workbook_sheets(path)
    )
    for layout, rows in layouts:
        if layout is not None:
            body = enumerate(rows[layout.first_row - 1 :], layout.first_row)
            return layout, _text_columns(path, body, layout, None)
    raise _no_numbers(path)


def _read_text(path: Path, lines: list[str]) -> tuple[Layout, _Cells]:
    if max(map(len, lines)) > MAX_ROW_CHARACTERS:
        row = next(row for row, line in enumerate(lines, 1) if len(line) > MAX_ROW_CHARACTERS)
        raise InputError(
            f"{path}, row {row}: over the limit of {MAX_ROW_CHARACTERS:,} characters. "
            "Put each signal in a column and each sample in a row."
        )
    try:
        separator = find_separator(lines)
        layout = find_layout(sample(split_rows(lines, separator)), separator)
        if layout is None:
            raise _no_numbers(path)
        body = lines[layout.first_row - 1 :]
        plain = _plain_columns(body, layout, separator)
        return layout, plain or _text_columns(
            path, split_rows(body, separator, layout.first_row), layout, separator
        )
    except csv.Error:
        row = next((row for row, line in enumerate(lines, 1) if line.count('"') % 2), 1)
        raise _open_quote(path, row) from None


def _open_quote(path: Path, row: int) -> InputError:
    return InputError(f"{path}, row {row}: a quotation mark is never closed. Close it or delete it.")


def _plain_columns(lines: list[str], layout: Layout, separator: str) -> _Cells | None:
    """The fast path, for a full rectangle of numbers with decimal points."""
    if layout.decimal == ",":
        return None
    count = len(lines)
    while not lines[count - 1].strip():
        count -= 1
    try:
        delimiter = None if separator == WHITESPACE else separator
        values = np.loadtxt(islice(lines, count), delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (count, len(layout.headers)):
        return None
    return list(values.T), np.arange(count) + layout.first_row


def _text_columns(path: Path, rows: Iterable[Row], layout: Layout, separator: str | None) -> _Cells:
    width = len(layout.headers)
    text = np.dtypes.StringDType()
    chunks, pending, short = [], [], []
    numbers: list[int] = []
    wordy: list[Row] = []  # rows without a value: a footer, unless more data follows
    for number, cells in rows:
        if len(cells) != width or not cells[0][:1].isdigit():
            cells = [cell.strip() for cell in cells]
            if not any(cells) or is_comment(cells) or _repeats_header(cells, layout):
                continue
            if not any(map(is_value, cells)):
                wordy.append((number, cells))
                continue
        for row, kept in (*wordy, (number, cells)):
            if len(kept) < width:
                short.append(len(numbers))
            numbers.append(row)
            pending.append(kept if len(kept) == width else _fit(path, row, kept, width, separator))
        wordy = []
        if len(pending) >= _CHUNK_ROWS:
            chunks.append(np.array(pending, dtype=text))
            pending = []
    chunks.append(np.array(pending, dtype=text).reshape(-1, width))
    columns = [np.strings.strip(np.concatenate([chunk[:, i] for chunk in chunks])) for i in range(width)]
    # An open quotation mark swallows the rest of the file into one cell.
    if any(column[-1].count("\n") and separator and separator in column[-1] for column in columns):
        raise _open_quote(path, numbers[-1])
    # Where the last column is seldom empty, a short row has lost a cell, and nothing says which.
    if short and separator and _is_filled(columns[-1]):
        raise InputError(
            f"{path}, row {numbers[short[0]]}: fewer cells than the table's {width} columns. "
            "Put back the separator of each missing value, or delete the row."
        )
    return columns, np.array(numbers)


def _is_filled(column: NDArray) -> bool:
    cells = column[:: len(column) // 100 + 1].tolist()
    return 2 * sum(map(is_value, cells)) > len(cells)


def _repeats_header(cells: list[str], layout: Layout) -> bool:
    if is_value(cells[0]):
        return False
    tidied = [tidy(cell).strip("[]()") for cell in cells[: len(layout.headers)]]
    return any(tidied == [cell.strip("[]()") for cell in row] for row in (layout.headers, layout.units))


def _fit(path: Path, row: int, cells: list[str], width: int, separator: str | None) -> list[str]:
    """Trailing separators may be extra or left out; between spaces, no cell may."""
    extra = [cell for cell in cells[width:] if not is_missing(cell) and not is_comment([cell])]
    if (extra and not is_comment(cells[width:])) or (separator == WHITESPACE and len(cells) < width):
        remedy = "Correct the row."
        if separator == "," and extra:
            remedy = "If it has decimal commas, save the file with semicolons between the columns."
        elif separator == WHITESPACE:
            remedy = "Write NaN for a missing value, and put names that hold spaces in quotation marks."
        raise InputError(f"{path}, row {row}: {len(cells)} cells in a table of {width} columns. {remedy}")
    return (cells + [""] * width)[:width]
