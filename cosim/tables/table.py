"""A data file's columns, by name."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError, at, did_you_mean
from cosim.tables.decoding import misread_spellings
from cosim.tables.headers import tidy
from cosim.tables.numbers import parse_numbers, without_sentinels
from fmu.units import conversion

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    unit: str
    header: str  # as the file has it, with the unit
    cells: NDArray  # numbers, dates, durations, or text that is parsed when the column is asked for


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` found.

    `time` is in seconds and strictly increasing, or None for a file without a time column. Text in a
    column that is never asked for is not an error.
    """

    path: Path
    time: NDArray[np.float64] | None = field(repr=False)
    _columns: tuple[Column, ...] = field(repr=False)
    _rows: NDArray[np.int64] = field(repr=False)
    _decimal: str | None = field(repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    """What the reader had to assume or leave out, of the file and of the columns asked for so far."""

    @property
    def names(self) -> tuple[str, ...]:
        """Every column's name, without its unit. Those without a header are called "1", "2", ..."""
        return tuple(column.name for column in self._columns)

    @property
    def units(self) -> dict[str, str]:
        """The units that the file states, as it spells them."""
        return {column.name: column.unit for column in self._columns if column.unit}

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def column(self, name: str, unit: str = "") -> NDArray[np.float64]:
        """A column's values, NaN where they are missing, and converted to `unit` if that is given."""
        column = self._find(name)
        with at(f'{self.path}, column "{name}"'):
            scale, offset = conversion(column.unit, unit)
        return without_sentinels(self._numbers(column)) * scale + offset

    def unit(self, name: str) -> str:
        """The unit of a column, by any name that `column` takes. Empty if the file states none."""
        return self._find(name).unit

    def place(self, index: int) -> str:
        """The file and row of a sample, for messages."""
        return f"{self.path}, row {self._rows[index]}"

    def require_time(self) -> NDArray[np.float64]:
        """`time`, or an error that says how to name the time column."""
        if self.time is None:
            raise InputError(
                f'{self.path} has no time column. Head one "time", or name it with its unit in the time '
                f'option, as in "{self.names[0]} [s]".'
            )
        return self.time

    def to_frame(self) -> "pd.DataFrame":
        """The table as a pandas DataFrame.

        Returns
        -------
        DataFrame
            Indexed by `time` in seconds, if there is one. A column that is not numbers stays as it was
            read, and `.attrs["units"]` holds the units.

        Examples
        --------
        >>> from cosim.tables import read_table, write_table
        >>> write_table("log.csv", {"time [min]": [0, 1], "T [degC]": [20.5, 21.0]})
        >>> read_table("log.csv").to_frame()["T"].to_dict()
        {0.0: 20.5, 60.0: 21.0}
        """
        import pandas as pd

        columns = [c for c in self._columns if self.time is None or c.name.lower() != "time"]
        index = None if self.time is None else pd.Index(self.time, name="time")
        frame = pd.DataFrame(dict(enumerate(map(self._numbers_or_text, columns))), index=index)
        frame.columns = [column.name for column in columns]
        frame.attrs["units"] = {column.name: column.unit for column in columns if column.unit}
        return frame

    def _numbers_or_text(self, column: Column) -> NDArray:
        try:
            return without_sentinels(self._numbers(column))
        except InputError:
            return column.cells if column.cells.dtype.kind == "M" else column.cells.astype(object)

    def _numbers(self, column: Column) -> NDArray[np.float64]:
        if column.cells.dtype.kind == "m":
            return column.cells / np.timedelta64(1, "s")
        if column.cells.dtype.kind == "M":
            raise InputError(f'{self.path}: column "{column.name}" holds dates, not numbers.')
        if column.cells.dtype.kind == "f":
            return column.cells
        return parse_numbers(
            column.cells, self._decimal, lambda i: f'{self.place(i)}, column "{column.name}"'
        )

    def _find(self, name: str) -> Column:
        matches = self._matches(name)
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(self._columns.index(column) + 1) for column in matches)
            raise InputError(
                f'{self.path}: columns {numbers} are all called "{name}". Rename them, or use the number.'
            )
        listed = ", ".join(self.names[:20]) + ", ..." * (len(self.names) > 20)
        advice = did_you_mean(name, self.names) or f" Its columns are {listed}."
        raise InputError(f'{self.path} has no column "{name}".{advice}')

    def _matches(self, name: str) -> list[Column]:
        name = tidy(name)
        if exact := [column for column in self._columns if name in (column.name, column.header)]:
            return exact
        if name.isdecimal() and 1 <= int(name) <= len(self._columns):
            return [self._columns[int(name) - 1]]
        spellings = {text.casefold() for text in (name, *map(tidy, misread_spellings(name)))}
        if name in ("t", "T"):  # a time and a temperature
            return []
        return [c for c in self._columns if spellings & {c.name.casefold(), c.header.casefold()}]
