"""Putting every column's readings in order, on one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.signals import Array
from cosim.errors import InputError
from cosim.tables.clocks import Clock, no_time
from cosim.tables.grid import Column, Grid
from cosim.tables.stamps import DAY
from cosim.tables.table import Table

ROWS_PER_TIME = 4
"""A simulator writes up to three rows at an event. More at the average time are stamps that lost digits."""
CLOSING_ROWS = 20
"""So many rows without a time may close a table, with its sums and averages."""
_YEAR = 365.25 * DAY


@dataclass(frozen=True, eq=False)
class Series:
    """Columns that were logged together, and their clock."""

    clock: Clock
    columns: Sequence[Column]


def on_one_axis(grid: Grid, logged: Sequence[Series]) -> Table:
    """The table in which each cell has its time, oldest first."""
    ordered = [_in_order(grid, each, alone=len(logged) == 1) for each in logged]
    time = np.unique(np.concatenate([each.clock.seconds for each in ordered]))
    if not time.size:
        raise no_time(grid.place(grid.columns[0], 0))
    origin = None if logged[0].clock.origin == "own" else time[0]

    def elapsed(seconds: Array) -> Array:
        return seconds if origin is None else np.round(seconds - origin, 6)

    columns: list[Column] = []
    for each in ordered:
        seconds = elapsed(each.clock.seconds)
        columns += [replace(column, seconds=seconds) for column in each.columns]
    # Dates without a year, and counts of days, fall in the first years after 1970.
    is_dated = logged[0].clock.origin == "1970" and 3 * _YEAR < abs(time[0]) < 10_000 * _YEAR
    moment = np.datetime64(round(time[0] * 1e6), "us") if is_dated else None
    return Table(replace(grid, columns=columns), np.unique(elapsed(time)), moment)


def _in_order(grid: Grid, series: Series, alone: bool) -> Series:
    series = _with_times(grid, series, alone)
    seconds, columns = series.clock.seconds, series.columns
    if series.clock.origin == "midnight":
        seconds = seconds + DAY * np.cumsum(np.diff(seconds, prepend=seconds[:1]) < -DAY / 2)
    elif series.clock.origin == "1970":
        seconds = _as_one_year(seconds)
    if len(seconds) > 2 and seconds[0] > seconds[-1] and (np.diff(seconds) <= 0).all():
        seconds, columns = seconds[::-1], [column.take(slice(None, None, -1)) for column in columns]
    if fault := _disorder(grid, columns[0], seconds):
        if alone:
            raise InputError(fault)
        columns = [replace(column, fault=fault) for column in columns]  # one tag does not spoil the others
    return Series(replace(series.clock, seconds=seconds), columns)


def _with_times(grid: Grid, series: Series, alone: bool) -> Series:
    """Without the rows after the last time: closing totals, or the room that other tags' readings take."""
    timed = ~np.isnan(series.clock.seconds)
    if timed.all():
        return series
    if alone:
        first = int(np.argmin(timed))
        place = grid.place(series.columns[0], first)
        if timed[first:].any() or len(timed) - first > min(CLOSING_ROWS, first):
            raise no_time(place)
        grid.warn(f"{place}: left out {len(timed) - first} closing row(s) without a time.")
    return Series(series.clock.take(timed), [column.take(timed) for column in series.columns])


def _as_one_year(seconds: Array) -> Array:
    """Joins the months of a typical year, each of which is taken from another year and has no leap day."""
    steps = np.diff(seconds)
    jumps = np.flatnonzero(np.abs(steps) > DAY)
    if not 0 < len(jumps) < len(steps) / 2:
        return seconds
    # In UTC, a month may begin on the last day of the one before.
    days = (seconds[jumps + 1] // DAY + 1).astype(np.int64).astype("datetime64[D]")
    is_first = days - days.astype("datetime64[M]") <= np.timedelta64(1, "D")
    years = np.round(steps[jumps] / _YEAR)
    seams = is_first & (np.abs(steps[jumps] - years * _YEAR) < 2.5 * DAY)
    if not (seams.all() and years.any()):
        return seconds
    shifts = np.zeros(len(seconds))
    shifts[jumps + 1] = steps[jumps] % DAY - steps[jumps]
    return seconds + np.cumsum(shifts)


def _disorder(grid: Grid, column: Column, seconds: Array) -> str:
    steps = np.diff(seconds)
    if (steps < 0).any():
        index = int(np.argmax(steps < 0))
        back, remedy = -steps[index], "Sort the rows, or split the file into its runs."
        if 1800 <= back <= 3600:
            remedy = f"If summer time ended here, save the times in UTC or with offsets. Otherwise: {remedy}"
        return f"{grid.place(column, index + 1)}: the time goes back by {back:g} s. {remedy}"
    if not grid.simulated and (steps == 0).sum() > (ROWS_PER_TIME - 1) * (steps > 0).sum():
        return (
            f"{grid.place(column, int(np.argmax(steps == 0)) + 1)}: the time repeats, as it does on most "
            "rows. Save it with all its digits, so that each row has a time of its own."
        )
    return ""
