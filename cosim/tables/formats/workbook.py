"""An .xlsx workbook, with each cell spelled as the workbook's CSV export would have it."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import repeat
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cosim.errors import InputError
from cosim.tables.formats.layout import Layout, Row, head_rows
from cosim.tables.formats.sheet import Sheet
from cosim.tables.grid import Column, Grid, check_size

MAX_UNPACKED_BYTES = 200_000_000
MAX_WORKBOOK_CELLS = 20_000_000
EMPTY_COLUMNS = 100
"""So many empty columns side by side end the table. What lies beyond is a stray note or format."""
_LAST_ROW, _LAST_COLUMN = 1_048_576, 16_384  # of any sheet
_LAST_HEAD_ROW = 1000


def read(path: Path, file: BinaryIO, read_sheet: Callable[[Sheet], Grid | None]) -> Grid | None:
    """The first visible sheet that holds numbers."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            has_formulas, never_opened = _survey(path, zipfile.ZipFile(file))
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(file, read_only=True) if has_formulas else None
            for values in book.worksheets:
                if values.sheet_state == "visible":
                    sheet = _Worksheet(path, values, formulas and formulas[values.title], never_opened)
                    if (grid := read_sheet(sheet)) is not None:
                        return sheet.with_faults(grid)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part provokes
        raise InputError(
            f"{path} is not a readable .xlsx workbook ({error}). Save the table as .xlsx or CSV."
        ) from None
    return None


def _survey(path: Path, archive: zipfile.ZipFile) -> tuple[bool, bool]:
    """Whether the workbook has formulas, and whether a program wrote it that leaves them to be calculated."""
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. Save it as CSV."
        )

    def holds(part: str, pattern: bytes) -> bool:
        return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)

    return holds("worksheets/", rb"</(\w+:)?f>"), holds("workbook.xml", rb'fullCalcOnLoad="(1|true)"')


class _Worksheet(Sheet):
    separator = None

    def __init__(self, path: Path, values: Any, formulas: Any, never_opened: bool) -> None:
        self.path, self._values, self._formulas = path, values, formulas
        self._no_result = (None, 0) if never_opened else (None,)
        self._uncalculated: dict[int, dict[int, str]] = {}  # cell addresses, by column and row
        # openpyxl fills in every empty cell of a row, so it is asked for no more columns than are in use.
        for widest in (2 * EMPTY_COLUMNS, 20 * EMPTY_COLUMNS, _LAST_COLUMN):
            head = head_rows(self._rows(1, _LAST_HEAD_ROW, widest))
            if (width := _width(head)) <= widest - EMPTY_COLUMNS:
                break
        self.head = [(number, cells[:width]) for number, cells in head if any(cells[:width])]

    def rows(self, layout: Layout) -> Iterator[Row]:
        width = len(layout.headers)
        for number, cells in self._rows(layout.first_row, _LAST_ROW, width):
            check_size(self.path, number, width, MAX_WORKBOOK_CELLS)
            yield number, cells + [""] * (width - len(cells))

    def with_faults(self, grid: Grid) -> Grid:
        """The grid, with an error kept ready for each column whose formulas have no result."""

        def checked(index: int, column: Column) -> Column:
            cells = self._uncalculated.get(index, {})
            if not (rows := np.intersect1d(list(cells), column.rows).tolist()):
                return column
            listed = ", ".join(cells[row] for row in rows[:3]) + f" and {len(rows) - 3} more" * (
                len(rows) > 3
            )
            fault = (
                f'{self.path}: column "{column.name}" has formulas with no stored value, in {listed}. '
                "Open the workbook in a spreadsheet program and save it, which calculates them."
            )
            return replace(column, fault=fault)

        return replace(grid, columns=[checked(index, column) for index, column in enumerate(grid.columns)])

    def _rows(self, first: int, last: int, width: int) -> Iterator[Row]:
        """Those that are not blank, without their trailing empty cells."""

        def cells_of(sheet: Any) -> Iterator[tuple[Any, ...]]:
            sheet.reset_dimensions()  # some writers declare a wrong size
            return sheet.iter_rows(min_row=first, max_row=last, max_col=width)

        formulas = repeat(()) if self._formulas is None else cells_of(self._formulas)
        blank = None
        for number, (row, written) in enumerate(zip(cells_of(self._values), formulas, strict=False), first):
            if row is blank:  # openpyxl fills the space between rows with one and the same
                continue
            cells = ["" if cell.value is None else _spell(cell) for cell in row]
            for index, cell in enumerate(written):
                # A formula whose result is empty text has the type of text.
                if (
                    cell.data_type == "f"
                    and row[index].data_type == "n"
                    and row[index].value in self._no_result
                ):
                    self._uncalculated.setdefault(index, {})[number] = cell.coordinate
                    cells[index] = "0"  # so that the row looks like the data that it is
            if any(cells):
                yield number, cells[: max(index for index, cell in enumerate(cells) if cell) + 1]
            else:
                blank = row


def _width(head: list[Row]) -> int:
    width = 0
    for index in sorted({index for _, cells in head for index, cell in enumerate(cells) if cell}):
        if index - width >= EMPTY_COLUMNS:
            break
        width = index + 1
    return width


def _spell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, str | bool):
        return str(value)
    shown = _format_codes(cell.number_format)
    if isinstance(value, int | float):
        if "%" in shown:
            return f"{100 * value:.14e}%"
        return str(value) if isinstance(value, int) else f"{value:.17e}"  # never mistaken for thousands
    if isinstance(value, datetime.datetime):
        if value.year < 1905 and not re.search("[dy]", shown):  # a clock format on a duration of days
            from openpyxl.utils.datetime import to_excel

            value = datetime.timedelta(days=to_excel(value, cell.parent.parent.epoch))
        elif value.time() == datetime.time():
            value = value.date()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)


@cache
def _format_codes(number_format: str) -> str:
    """A number format without its literal text: `0.0" %"` shows a per cent sign, and does not scale."""
    return re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format).lower()
