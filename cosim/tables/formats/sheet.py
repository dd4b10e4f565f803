"""From rows of text, in a file or in a workbook, to columns."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array
from cosim.errors import InputError
from cosim.tables.formats.layout import WHITESPACE, Layout, Row, find_layout, is_comment, is_value
from cosim.tables.grid import TEXT, Column, Grid
from cosim.tables.headers import tidy
from cosim.tables.numbers import is_missing, plain_numbers
from cosim.tables.timeaxis import CLOSING_ROWS

Cells = list[str] | Array

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|average|avg|mean|min(imum)?|max(imum)?|count):?", re.I)
_CHUNK_CELLS = 60_000


class Sheet(ABC):
    path: Path
    separator: str | None
    head: list[Row]
    """The first rows that are not blank."""

    @abstractmethod
    def rows(self, layout: Layout) -> Iterator[Row]:
        """From the layout's first row on."""

    def fill(self, body: "Body", layout: Layout) -> None:
        body.add_rows(self.rows(layout))

    def read(self, layout: Layout | None = None) -> Grid | None:
        """By `layout`, or else by the one that the head shows. None if there are no numbers."""
        if (layout := layout or find_layout(self.head, self.separator)) is None:
            return None
        body = Body(self, layout)
        self.fill(body, layout)
        return body.grid()


class Body:
    """Gathers the rows below a header. It keeps them in chunks, as numbers wherever they are plain ones."""

    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        self._path, self._separator, self._layout = sheet.path, sheet.separator, layout
        self._chunks: list[list[NDArray]] = [[] for _ in layout.headers]
        self._numbers: list[NDArray[np.int64]] = []
        self._pending: list[Row] = []
        self._closing: list[Row] = []  # a footer, unless more data follows
        self._first_short: int | None = None

    def numeric(self) -> list[bool]:
        """For each column, whether it has held only numbers so far."""
        return [not chunks or chunks[-1].dtype != TEXT for chunks in self._chunks]

    def add_columns(self, columns: Sequence[Cells], rows: NDArray[np.int64]) -> None:
        """Rows that are known to be full, and to be data."""
        self._keep_closing()
        self._flush()
        self._store(columns, rows)

    def add_rows(self, rows: Iterable[Row]) -> None:
        width, key = len(self._layout.headers), self._layout.key
        most = max(_CHUNK_CELLS // width, 500)
        for row in rows:
            cells = row[1]
            is_plain = len(cells) == width and cells[key][-1:].isdigit() and cells[0][:1].isalnum()
            if not is_plain:
                cells = [cell.strip() for cell in cells]
                if not any(cells) or is_comment(cells) or self._repeats_header(cells):
                    continue
                if not self._is_data(cells):
                    self._closing.append((row[0], cells))
                    continue
            if self._closing:
                self._keep_closing()
            self._pending.append(row if is_plain else self._fitted(row[0], cells))
            if len(self._pending) >= most:
                self._flush()

    def grid(self) -> Grid | None:
        warnings = []
        totals = [number for number, cells in self._closing if any(map(is_value, cells))]
        if len(totals) > CLOSING_ROWS or not (self._pending or self._numbers):
            self._keep_closing()
        elif totals:
            warnings.append(
                f"{self._path}, row {totals[0]}: left out {len(totals)} closing row(s) of totals."
            )
        self._flush()
        if not self._numbers:
            return None
        rows = np.concatenate(self._numbers)
        columns = [self._column(index, rows) for index in range(len(self._chunks))]
        # An open quotation mark swallows the rest of the file into one cell.
        last = [str(column.cells[-1]) for column in columns]
        if any("\n" in cell and self._separator and self._separator in cell for cell in last):
            raise open_quote(self._path, rows[-1])
        # Where the last column is seldom empty, a short row has lost a cell, and nothing says which.
        if self._first_short and self._separator and not self._layout.ragged and _is_filled(columns[-1]):
            raise InputError(
                f"{self._path}, row {self._first_short}: fewer cells than the table's {len(columns)} "
                "columns. Put back the separator of each missing value, or delete the row."
            )
        return Grid(self._path, columns, self._layout.decimal, warnings=warnings)

    def _is_data(self, cells: list[str]) -> bool:
        """Unlike a row of words, or one with a label such as "Total" where the others have their time."""
        label = "".join(cells[self._layout.key :][:1])
        if not is_missing(label):
            return is_value(label)
        return any(map(is_value, cells)) and not any(map(_TOTAL.fullmatch, cells))

    def _keep_closing(self) -> None:
        self._pending += [self._fitted(*row) for row in self._closing]
        self._closing = []

    def _flush(self) -> None:
        if self._pending:
            numbers, rows = zip(*self._pending, strict=True)
            self._store(list(map(list, zip(*rows, strict=True))), np.array(numbers))
            self._pending = []

    def _store(self, columns: Sequence[Cells], rows: NDArray[np.int64]) -> None:
        self._numbers.append(rows)
        for index, (chunks, cells) in enumerate(zip(self._chunks, columns, strict=True)):
            if isinstance(cells, list):
                if suffix := self._layout.suffixes.get(index):
                    cells = [cell.strip().removesuffix(suffix) for cell in cells]
                values = plain_numbers(cells, self._layout.decimal)
                cells = np.array(list(map(str.strip, cells)), dtype=TEXT) if values is None else values
            chunks.append(cells)

    def _column(self, index: int, rows: NDArray[np.int64]) -> Column:
        chunks, self._chunks[index] = self._chunks[index], []
        layout = self._layout
        if any(chunk.dtype == TEXT for chunk in chunks):
            chunks = [chunk if chunk.dtype == TEXT else _spelled(chunk, layout.decimal) for chunk in chunks]
        column = Column.headed(layout.headers[index], np.concatenate(chunks), rows, layout.units[index])
        return replace(
            column,
            name=column.name or str(index + 1),
            unit=layout.suffixes.get(index, column.unit),
            aliases=(*column.aliases, *layout.aliases.get(index, ())),
        )

    def _repeats_header(self, cells: list[str]) -> bool:
        layout = self._layout
        if is_value("".join(cells[layout.key :][:1])):
            return False
        tidied = [tidy(cell).strip("[]()") for cell in cells[: len(layout.headers)]]
        return any(tidied == [cell.strip("[]()") for cell in row] for row in (layout.headers, layout.units))

    def _fitted(self, row: int, cells: list[str]) -> Row:
        """Trailing separators may be extra or left out; between spaces, no cell may."""
        width, separator = len(self._layout.headers), self._separator
        if len(cells) < width:
            self._first_short = self._first_short or row
        extra = [cell for cell in cells[width:] if not is_missing(cell) and not is_comment([cell])]
        if (extra and not is_comment(cells[width:])) or (separator == WHITESPACE and len(cells) < width):
            remedy = "Correct the row."
            if separator == "," and extra:
                remedy = "If it has decimal commas, save the file with semicolons between the columns."
            elif separator == WHITESPACE:
                remedy = "Write NaN for a missing value, and put names that hold spaces in quotation marks."
            raise InputError(
                f"{self._path}, row {row}: {len(cells)} cells in a table of {width} columns. {remedy}"
            )
        return row, (cells + [""] * width)[:width]


def open_quote(path: Path, row: int) -> InputError:
    return InputError(f"{path}, row {row}: a quotation mark is never closed. Close it or delete it.")


def _spelled(values: Array, decimal: str | None) -> NDArray:
    """Numbers as text again, for a column that turned out to hold other things too."""
    texts = ["" if value != value else repr(value).removesuffix(".0") for value in values.tolist()]
    return np.array([text.replace(".", ",") for text in texts] if decimal == "," else texts, dtype=TEXT)


def _is_filled(column: Column) -> bool:
    cells = column.cells[:: len(column.cells) // 100 + 1]
    filled = sum(map(is_value, cells.tolist())) if column.is_text else np.isfinite(cells).sum()
    return bool(2 * filled > len(cells))
