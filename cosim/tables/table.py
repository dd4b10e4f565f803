"""A log's signals, by name."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array
from cosim.errors import InputError
from cosim.tables.grid import Column, Grid, check_size
from cosim.tables.numbers import logger_codes
from fmu.errors import FMUError
from fmu.units import conversion

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Readings:
    """One signal at its own times, which repeat where it steps. A missing value is NaN."""

    time: Array
    values: Array
    rows: NDArray[np.int64]
    lag: float
    """Where the rows are periods: from the start of one to the moment that its value belongs to."""


class Table:
    """What `read_table` found.

    Attributes
    ----------
    path : Path
        The file.
    time : ndarray or None
        Strictly increasing seconds, or None for a file without a time column.
    origin : numpy.datetime64 or None
        The date and time that a `time` of zero stands for, if the file has dates. In UTC if it has zones.
    period : float
        The seconds that each row of a weather file lasts. Zero where the rows are moments.
    warnings : list of str
        What the reader assumed or left out, of the file and of the columns asked for so far.
    """

    def __init__(self, grid: Grid, time: Array | None, origin: np.datetime64 | None = None) -> None:
        self._grid = grid
        self.path: Path = grid.path
        self.time = time
        self.origin = origin
        self.period = grid.period
        self.warnings = grid.warnings

    def __repr__(self) -> str:
        return f"<Table of {self.path}: {len(self)} rows, {len(self.names)} columns>"

    def __len__(self) -> int:
        return len(self._grid.columns[0].cells if self.time is None else self.time)

    def __contains__(self, name: str) -> bool:
        return bool(self._grid.matches(name))

    @property
    def names(self) -> tuple[str, ...]:
        """Every column's name, without its unit. Those without a header are called "1", "2", ..."""
        return tuple(column.name for column in self._grid.columns)

    @property
    def units(self) -> dict[str, str]:
        """The units that the file states, as it spells them."""
        return {column.name: column.unit for column in self._grid.columns if column.unit}

    def unit(self, name: str) -> str:
        """The unit of a column, by any name that `column` takes. Empty if the file states none."""
        return self._grid.find(name).unit

    def column(self, name: str) -> Array:
        """A column's value at each `time`, NaN where it has none. At a step, the value after it."""
        column = self._grid.find(name)
        return self._at_times(column, self._values(column))

    def readings(self, name: str, unit: str = "", difference: bool = False) -> Readings:
        """A column at its own times, converted to `unit`. Without a time column, the rows are counted."""
        column = self._grid.find(name)
        values = self._values(column)
        try:
            scale, offset = conversion(column.unit, unit, difference)
            values = values * scale + offset
        except FMUError as error:
            self._grid.warn(f'{self.path}, column "{name}": {error} The values are taken to be in {unit}.')
        time = np.arange(len(values), dtype=float) if column.seconds is None else column.seconds
        return Readings(time, values, column.rows, column.lag)

    def place(self, index: int) -> str:
        """The file and row of a sample, for messages."""
        for column in self._grid.columns:
            if self.time is None or column.seconds is None:
                return self._grid.place(column, index)
            if (found := np.flatnonzero(column.seconds == self.time[index])).size:
                return self._grid.place(column, int(found[0]))
        return str(self.path)

    def require_time(self) -> Array:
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

        columns = [c for c in self._grid.columns if self.time is None or c.name.lower() != "time"]
        check_size(self.path, len(self), len(columns))
        index = None if self.time is None else pd.Index(self.time, name="time")
        data = {i: self._at_times(column, self._values_or_cells(column)) for i, column in enumerate(columns)}
        frame = pd.DataFrame(data, index=index)
        frame.columns = [column.name for column in columns]
        frame.attrs["units"] = {column.name: column.unit for column in columns if column.unit}
        return frame

    def _values_or_cells(self, column: Column) -> NDArray:
        cells = self._grid.cells(column)
        try:
            return self._values(column)
        except InputError:
            return cells.astype(object) if column.is_text else cells

    def _values(self, column: Column) -> Array:
        values, states = self._grid.numbers(column)
        if states:
            first = min(int(found[0]) for found in states.values())
            count = sum(map(len, states.values()))
            texts = ", ".join(f'"{text[:40]}"' for text in list(states)[:3]) + ", ..." * (len(states) > 3)
            self._warn(column, first, f"{count} cell(s) with text for a number ({texts}), read as missing")
        if column.flagged is not None:
            self._drop(column, values, column.flagged & ~np.isnan(values), "reading(s) of bad quality")
        values[np.isinf(values)] = np.nan
        if not self._grid.simulated:
            self._drop(column, values, logger_codes(values), "code(s) that loggers write for no value")
            self._check_repeats(column, values)
        return values

    def _drop(self, column: Column, values: Array, dropped: NDArray[np.bool_], what: str) -> None:
        if dropped.any():
            self._warn(column, int(np.argmax(dropped)), f"{dropped.sum()} {what}, read as missing")
            values[dropped] = np.nan

    def _check_repeats(self, column: Column, values: Array) -> None:
        if column.seconds is not None:
            steps = (np.diff(column.seconds) == 0) & (np.abs(np.diff(values)) > 0)
            if steps.any():
                what = (
                    f"two values at one time in {steps.sum()} place(s), each read as a step to the later one"
                )
                self._warn(column, int(np.argmax(steps)) + 1, what)

    def _warn(self, column: Column, index: int, what: str) -> None:
        self._grid.warn(f'{self._grid.place(column, index)}: "{column.name}" has {what}.')

    def _at_times(self, column: Column, values: NDArray) -> NDArray:
        if self.time is None or column.seconds is None or np.array_equal(column.seconds, self.time):
            return values
        present = (values == values) & (values != "" if values.dtype == object else True)
        spread = np.full(len(self.time), None, dtype=values.dtype)
        spread[np.searchsorted(self.time, column.seconds[present])] = values[present]  # the last one stays
        return spread
