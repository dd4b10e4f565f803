"""LabVIEW's .lvm files: segments of rows, each under a header that may be all there is of their times."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cosim.errors import InputError
from cosim.tables.formats.layout import Layout, Row, is_value
from cosim.tables.formats.sheet import Body, Sheet
from cosim.tables.grid import TEXT, Grid
from cosim.tables.headers import tidy
from cosim.tables.stamps import stamp_seconds

_TIME = "X_Value"


def read(sheet: Sheet) -> Grid | None:
    if sheet.head[0][1][0] != "LabVIEW Measurement":
        return None
    start = next((index for index, (_, cells) in enumerate(sheet.head) if cells[0] == _TIME), None)
    if start is None or start + 1 == len(sheet.head):
        raise InputError(f'{sheet.path} has no rows of data under an "{_TIME}" header. Save it again.')
    settings = {cells[0]: cells[1:] for _, cells in sheet.head[:start]}
    names = sheet.head[start][1]
    units = ["", *settings.get("Y_Unit_Label", ()), *[""] * len(names)]
    has_commas = any("," in cell for cell in sheet.head[start + 1][1] if is_value(cell))
    decimal = "," if has_commas or settings.get("Decimal_Separator", [])[:1] == [","] else "."
    layout = Layout(
        ["time" if name == _TIME else tidy(name) for name in names],
        ["s" if name == _TIME else unit for name, unit in zip(names, units, strict=False)],
        first_row=1,
        decimal=decimal,
        ragged=True,
    )
    body = Body(sheet, layout)
    body.add_rows(_timed_rows(sheet, sheet.rows(layout), decimal))
    grid = body.grid()
    return grid and replace(grid, columns=[replace(grid.columns[0], aliases=(_TIME,)), *grid.columns[1:]])


def _timed_rows(sheet: Sheet, rows: Iterable[Row], decimal: str) -> Iterator[Row]:
    """The rows of data, with the time filled in where the file leaves it to the header."""
    settings: dict[str, list[str]] = {}
    first_settings: dict[str, list[str]] = {}
    start = step = time = 0.0
    count = 0
    for number, cells in rows:
        if not any(cell.strip() for cell in cells):
            continue
        if cells[0][:1].isalpha() or cells[0].startswith("*"):
            settings[cells[0]] = [cell.strip() for cell in cells[1:] if cell.strip()]
            count = 0 if cells[0] == "Delta_X" else count
        elif cells[0].strip():
            yield number, cells
        elif _TIME in settings:
            if not count:
                place = f"{sheet.path}, row {number}"
                start, step = _setting(settings, "X0", place), _setting(settings, "Delta_X", place)
                if first_settings and start <= time:  # every segment counts from its own time stamp
                    start = max(start + _between(first_settings, settings, place), time + step)
                first_settings = first_settings or dict(settings)
            time, count = start + count * step, count + 1
            yield number, [f"{time:.14e}".replace(".", decimal), *cells[1:]]


def _setting(settings: dict[str, list[str]], key: str, place: str) -> float:
    try:
        (value,) = {float(cell.replace(",", ".")) for cell in settings[key]}
    except (KeyError, ValueError):
        raise InputError(
            f"{place}: the header gives no one {key} for all channels. Save the file with X columns."
        ) from None
    return value


def _between(first: dict[str, list[str]], later: dict[str, list[str]], place: str) -> float:
    stamps = [" ".join(each.get("Date", [])[:1] + each.get("Time", [])[:1]) for each in (first, later)]
    if not all(stamps):
        return 0.0
    return float(np.diff(stamp_seconds(np.array(stamps, dtype=TEXT), "ymd", lambda _: place))[0])
