"""The cells of a file by column, which is what every format is read into."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array
from cosim.errors import InputError, did_you_mean
from cosim.tables.headers import misread_spellings, split_unit, tidy, unit_after_name
from cosim.tables.numbers import States, parse_numbers

# Ten times a year of readings a minute apart from twenty tags, and still within 2 GB.
MAX_ROWS = 20_000_000
MAX_CELLS = 100_000_000

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    unit: str
    header: str  # as the file has it, with the unit
    cells: NDArray  # numbers, dates, durations, or text that is parsed when the column is asked for
    rows: NDArray[np.int64]  # of each cell, as an editor numbers them
    aliases: tuple[str, ...] = ()
    negated: bool = False
    flagged: NDArray[np.bool_] | None = None  # the readings that a quality column calls bad
    fault: str = ""  # why the column cannot be used, which is no error until it is asked for
    seconds: Array | None = None  # the time of each cell, once that is known
    lag: float = 0.0  # from the start of the period that a row covers to the moment of its value

    @classmethod
    def headed(cls, header: str, cells: NDArray, rows: NDArray[np.int64], unit: str = "") -> Self:
        """A column with the name and unit that its header shows. `unit` is one stated elsewhere."""
        name, stated = split_unit(header)
        if not (stated or unit) and (parts := unit_after_name(name)):
            return cls(name, parts[1], header, cells, rows, aliases=parts[:1])
        return cls(name, stated or unit, header, cells, rows)

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == TEXT

    def take(self, index: NDArray | slice) -> Self:
        return replace(
            self,
            cells=self.cells[index],
            rows=self.rows[index],
            flagged=None if self.flagged is None else self.flagged[index],
            seconds=None if self.seconds is None else self.seconds[index],
        )

    def sample(self, size: int = 100) -> list[str]:
        """Cells from all along a column of text, without the empty ones."""
        cells = self.cells[:: len(self.cells) // size + 1].tolist() if self.is_text else []
        return [cell for cell in cells if cell]


@dataclass(frozen=True, eq=False)
class Grid:
    path: Path
    columns: Sequence[Column]
    decimal: str | None = None  # None where the file does not show it
    clock: Column | None = None  # the time, where the format says which it is
    period: float = 0.0  # how long each row lasts, in a format whose rows are periods and not moments
    simulated: bool = False  # whether the format is a simulator's, with several rows at an event
    warnings: list[str] = field(default_factory=list)

    def place(self, column: Column, index: int) -> str:
        return f"{self.path}, row {column.rows[index]}"

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def cells(self, column: Column) -> NDArray:
        if column.fault:
            raise InputError(column.fault)
        return column.cells

    def numbers(self, column: Column) -> tuple[Array, States]:
        """A column's values, and the texts that stand in place of some."""
        cells = self.cells(column)
        if column.is_text:
            return parse_numbers(
                cells, self.decimal, lambda i: f'{self.place(column, i)}, column "{column.name}"'
            )
        if cells.dtype.kind == "M":
            raise InputError(f'{self.path}: column "{column.name}" holds dates, not numbers.')
        with np.errstate(invalid="ignore"):  # a binary file may hold a signalling NaN
            values = cells / np.timedelta64(1, "s") if cells.dtype.kind == "m" else cells.astype(float)
        return -values if column.negated else values, {}

    def find(self, name: str) -> Column:
        matches = self.matches(name)
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(self.columns.index(column) + 1) for column in matches[:10])
            raise InputError(
                f'{self.path}: columns {numbers} are all called "{name}". Rename them, or use the number.'
            )
        names = [column.name for column in self.columns]
        listed = ", ".join(names[:20]) + ", ..." * (len(names) > 20)
        advice = did_you_mean(name, names) or f" Its columns are {listed}."
        raise InputError(f'{self.path} has no column "{name}".{advice}')

    def matches(self, name: str) -> list[Column]:
        name = tidy(name)
        if exact := [column for column in self.columns if name in (column.name, column.header)]:
            return exact
        if name.isdecimal() and len(name) < 10 and 1 <= int(name) <= len(self.columns):
            return [self.columns[int(name) - 1]]
        if aliased := [column for column in self.columns if name in column.aliases]:
            return aliased
        if name in ("t", "T"):  # a time and a temperature
            return []
        spellings = {text.casefold() for text in (name, *map(tidy, misread_spellings(name)))}
        return [
            column
            for column in self.columns
            if any(text.casefold() in spellings for text in (column.name, column.header, *column.aliases))
        ]


def rows_by_text(cells: Iterable[str]) -> dict[str, NDArray[np.intp]]:
    """Where each distinct text is, in the order in which they first appear."""
    numbers: dict[str, int] = defaultdict(count().__next__)
    index = np.fromiter(map(numbers.__getitem__, cells), np.intp)
    rows = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    return dict(zip(numbers, rows, strict=False))


def check_size(path: Path, rows: int, columns: int, most_cells: int = MAX_CELLS) -> None:
    if rows > MAX_ROWS or rows * columns > most_cells:
        raise InputError(
            f"{path} has {rows:,} rows of {columns:,} columns, which is over the limit of {MAX_ROWS:,} rows "
            f"or {most_cells:,} cells. Keep only the rows and columns you need."
        )
