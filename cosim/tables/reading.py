"""The one reader of logs, disturbances and set points.

A format gives a grid of cells. The grid's columns are sorted into series, each with its clock, and the
series are put on one time axis. Cells become numbers only when their column is asked for.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from cosim.tables import historian
from cosim.tables.clocks import read_clocks, time_column
from cosim.tables.formats import read_grid
from cosim.tables.grid import Column, Grid
from cosim.tables.table import Table
from cosim.tables.timeaxis import Series, on_one_axis

if TYPE_CHECKING:
    import pandas as pd

Log: TypeAlias = "str | Path | pd.DataFrame"


def read_table(path: Log, *, time: str | None = None) -> Table:
    """Read a log as it was saved: text, a workbook, a simulator's result, weather or a DataFrame.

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
        With `.time` in seconds, `.names`, `.units`, `.column(name)`, `.warnings` and `.to_frame()`.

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
    grid = read_grid(path)
    column, form = time_column(grid, time)
    if series := _series(grid, column, form):
        return on_one_axis(grid, series)
    return Table(replace(grid, columns=historian.with_flags(grid.columns)), None)


def _series(grid: Grid, time: Column | None, form: str) -> list[Series]:
    if time and (grid.simulated or grid.period):  # formats that no historian writes
        return [Series(read_clocks(grid, [time], form)[0], grid.columns)]
    groups = historian.tag_clocks(grid, time) or ({time: grid.columns} if time else {})
    clocks = read_clocks(grid, list(groups), form) if groups else []
    if time and len(groups) == 1 and (tags := historian.by_tag(grid, time, clocks[0])):
        return tags
    return [Series(c, historian.with_flags(group)) for c, group in zip(clocks, groups.values(), strict=True)]
