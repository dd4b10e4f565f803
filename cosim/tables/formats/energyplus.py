"""The eplusout.csv of EnergyPlus, whose dates have no year and whose design days come before the run."""

import re
from dataclasses import replace

import numpy as np

from cosim.tables.formats.layout import Layout
from cosim.tables.formats.sheet import Sheet
from cosim.tables.grid import Grid
from cosim.tables.headers import tidy
from cosim.tables.stamps import days_without_years

_STAMP = re.compile(r"(0[1-9]|1[0-2])/(\d\d) +\d\d:\d\d:\d\d")


def read(sheet: Sheet) -> Grid | None:
    (number, names), *rest = sheet.head
    if names[0] != "Date/Time" or not rest or not _STAMP.fullmatch(rest[0][1][0]):
        return None
    # A row ends with its last value, so one without the hourly or monthly columns is short.
    units = ["MDY"] + [""] * (len(names) - 1)
    grid = sheet.read(Layout(list(map(tidy, names)), units, number + 1, ".", ragged=True))
    return grid and _without_design_days(grid)


def _without_design_days(grid: Grid) -> Grid:
    """A design day is a single date at the start, which the next row's date does not follow."""
    dates = grid.columns[0].cells.astype("U5")
    starts = np.flatnonzero(np.append(True, dates[1:] != dates[:-1]))
    matches = [_STAMP.fullmatch(stamp) for stamp in grid.columns[0].cells[starts].tolist()]
    if not all(matches):
        return grid  # the clock will name the row
    days = days_without_years(*np.array([match.groups() for match in matches if match], dtype=int).T)
    count = int(np.argmax(np.append(np.diff(days) == 1, True)))
    if not count:
        return grid
    first = int(starts[count])
    grid.warn(
        f"{grid.path}: left out {count} design day(s). The log begins on {dates[first]}, "
        f"in row {grid.columns[0].rows[first]}."
    )
    return replace(grid, columns=[column.take(slice(first, None)) for column in grid.columns])
