"""Finding the time column, and reading it as seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array
from cosim.errors import InputError
from cosim.tables.grid import Column, Grid
from cosim.tables.headers import SECONDS_PER, is_time_name, split_unit, unit_in_name
from cosim.tables.numbers import is_missing
from cosim.tables.stamps import DATE_ORDERS, DAY, days_without_years, is_zone, stamp_parts, stamp_seconds

_PACKED = ("hhmm", "hhmmss")
_FORMS = (*_PACKED, *DATE_ORDERS, "hh:mm", "mm:ss")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_LONGEST_TIME = 1e15  # seconds; beyond it a double cannot tell one second from the next few
_SERIAL_1970 = 25_569  # a spreadsheet's number for 1 January 1970

DATE_ONLY = (True, False)


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row, NaN where it has none, in seconds from the file's own zero, 1970 or midnight."""

    seconds: Array
    origin: Literal["own", "1970", "midnight"]

    def take(self, index: NDArray | slice) -> Self:
        return replace(self, seconds=self.seconds[index])


def time_column(grid: Grid, request: str | None) -> tuple[Column | None, str]:
    """The column that `request` names or else the likeliest one, and the unit or form requested for it."""
    if not request:
        return grid.clock or _likeliest(grid), ""
    name, form = (request, "") if grid.matches(request) else split_unit(request)
    column = next(iter(grid.matches(name)), None) or grid.find(name)
    if form and form.lower() not in (*SECONDS_PER, *_FORMS):
        raise InputError(
            f'{grid.path}: "{form}" is not a unit of time. Use ms, s, min, h, d, HHMM, HHMMSS, '
            "hh:mm, mm:ss, DMY, MDY or YMD."
        )
    return column, form.lower()


def read_clocks(grid: Grid, columns: Sequence[Column], form: str) -> list[Clock]:
    """Time columns are read together, since what settles the order of one's dates settles it for all."""
    if all(column.is_text and any(stamp_kind(column)) for column in columns):
        clocks = _from_stamps(grid, columns, form)
    else:
        clocks = [_from_numbers(grid, column, form) for column in columns]
    return clocks if len(clocks) > 1 else [_on_numbered_days(grid, clocks[0], form)]


def stamp_kind(column: Column) -> tuple[bool, bool]:
    """Whether a column holds dates, and whether it holds clock times."""
    if not column.is_text:
        return (column.cells.dtype.kind in "mM",) * 2
    # A spreadsheet writes midnight as a bare date, so the first rows of daily ones do not tell.
    parts = [stamp_parts(cell) for cell in column.cells[:3].tolist()]
    if any(map(any, parts)):
        parts += map(stamp_parts, column.sample(7))
    return any(dated for dated, _ in parts), any(clocked for _, clocked in parts)


def _likeliest(grid: Grid) -> Column | None:
    columns = grid.columns
    if "year" in (calendar := _calendar(grid)):
        return calendar["month"]
    named = [c for c in columns if is_time_name(c.name) and (c.name != "t" or _fits_time(c.unit))]
    named = [column for column in named if column not in calendar.values()]
    named.sort(key=lambda column: column.name.lower() not in ("time", "timestamp"))
    stamped = [c for c in columns if any(stamp_kind(c))]
    packed = [c for c in columns if is_zone(c.name) or {c.name.lower(), c.unit.lower()} & set(_PACKED)]
    measured = [c for c in columns[:1] if c.unit.lower() in SECONDS_PER]
    # A date alone is the last resort: it cannot tell the rows of one day apart.
    candidates = named + stamped + packed + ([calendar["month"]] if calendar else measured)
    return min(candidates, key=lambda column: stamp_kind(column) == DATE_ONLY, default=None)


def _calendar(grid: Grid) -> dict[str, Column]:
    fields = {c.name.lower(): c for c in grid.columns if c.name.lower() in _CALENDAR}
    is_whole = {"year", *fields} == set(_CALENDAR[: len({"year", *fields})])
    return fields if len(fields) >= 3 and is_whole else {}


def _fits_time(unit: str) -> bool:
    return not unit or unit.lower() in (*SECONDS_PER, *_FORMS)


def _form(column: Column, requested: str) -> str:
    form = requested or (column.unit or unit_in_name(column.name)).lower()
    spelled = re.match(r"([dmy])+\W([dmy])+\W([dmy])+", form)  # "dd/mm/yyyy" in a header
    return "".join(spelled.groups()) if spelled else form


def _from_stamps(grid: Grid, columns: Sequence[Column], form: str) -> list[Clock]:
    kind = stamp_kind(columns[0])
    halves = [] if all(kind) else [i for i, c in enumerate(grid.columns) if stamp_kind(c) == kind[::-1]]
    texts, forms = zip(*(_whole_stamps(grid, column, halves, form) for column in columns), strict=True)
    cells = texts[0] if len(texts) == 1 else np.concatenate(texts)
    rows = np.concatenate([column.rows for column in columns])
    seconds = np.full(len(cells), np.nan)
    filled = cells != ""
    if not filled.all():
        cells, rows = cells[filled], rows[filled]
    try:
        seconds[filled] = stamp_seconds(cells, forms[0], lambda index: f"{grid.path}, row {rows[index]}")
    except InputError:
        if (
            index := next((i for i, text in enumerate(cells.tolist()) if is_missing(text)), None)
        ) is not None:
            raise no_time(f"{grid.path}, row {rows[index]}") from None
        raise
    origin: Literal["1970", "midnight"] = "1970" if stamp_parts(str(cells[0]))[0] else "midnight"
    return [Clock(part, origin) for part in np.split(seconds, len(columns))]


def no_time(place: str) -> InputError:
    return InputError(f"{place}: the time is missing. Fill it in, or delete the row.")


def _whole_stamps(grid: Grid, column: Column, halves: list[int], form: str) -> tuple[NDArray, str]:
    """A column's stamps and their form, with a date or a clock time from the nearest of `halves`."""
    if not halves:
        return grid.cells(column), _form(column, form)
    other = grid.columns[halves[np.abs(np.subtract(halves, grid.columns.index(column))).argmin()]]
    dates, clocks = (column, other) if stamp_kind(column) == DATE_ONLY else (other, column)
    days, times = grid.cells(dates), grid.cells(clocks)
    if (blank := (days == "") & (times != "")).any():  # a date may stand only on its day's first row
        days = days[np.maximum.accumulate(np.where(blank, 0, np.arange(len(days))))]
    form = form if form in DATE_ORDERS else _form(dates, "") or _form(clocks, form)
    return np.strings.strip(days + " " + times), form


def _from_numbers(grid: Grid, column: Column, form: str) -> Clock:
    if column.cells.dtype.kind == "M":
        return Clock((column.cells - np.datetime64(0, "s")) / np.timedelta64(1, "s"), "1970")
    if not form and (calendar := _calendar(grid)).get("month") is column:
        return _from_calendar(grid, calendar)
    values = _values(grid, column)
    form = "s" if column.cells.dtype.kind == "m" else _form(column, form)
    known = values[~np.isnan(values)]
    if not known.size:
        return Clock(values, "own")
    if form in _PACKED or column.name.lower() in _PACKED or (is_zone(column.name) and known.max() <= 2400):
        return _from_packed(grid, column, values, "hhmmss" in (form, column.name.lower()))
    if form in SECONDS_PER:
        factor = SECONDS_PER[form]
    elif form in ("", "-", "utc"):
        factor = _unstated_unit(grid, column, known)
    else:
        raise InputError(
            f'{grid.path}: the unit "{form}" of column "{column.name}" is not a known unit of time. '
            f'Name the time column with its unit, as in "{column.name} [s]".'
        )
    if (beyond := np.abs(values) > _LONGEST_TIME / factor).any():
        index = int(np.argmax(beyond))
        raise InputError(f"{grid.place(column, index)}: {values[index]:g} is no time. Correct the row.")
    if factor * known[0] >= 1e9:  # Unix time, or a spreadsheet's day number
        return Clock(np.round(values * factor, 3) if factor == DAY else values * factor, "1970")
    return Clock(values if factor == 1 else np.round(values * factor, 9), "own")


def _on_numbered_days(grid: Grid, clock: Clock, form: str) -> Clock:
    """Joins times of day to dates that are numbers: a spreadsheet's 45477, or 20240704."""
    dates = [c for c in grid.columns if c.name.lower() in ("date", "datum") and c.cells.dtype.kind == "f"]
    is_fraction = clock.origin == "own" and not form and ((clock.seconds >= 0) & (clock.seconds < 1)).all()
    if not dates or not (clock.origin == "midnight" or is_fraction):
        return clock
    numbers = _values(grid, dates[0])
    if ((numbers > 1e7) & (numbers < 1e8)).all():
        days = _days_since_1970(numbers // 10_000, numbers // 100 % 100) + numbers % 100 - 1
    elif ((numbers > _SERIAL_1970) & (numbers < 70_000)).all():
        days = np.floor(numbers) - _SERIAL_1970
    else:
        return clock
    return Clock(DAY * days + (np.round(DAY * clock.seconds, 3) if is_fraction else clock.seconds), "1970")


def _values(grid: Grid, column: Column) -> Array:
    values = grid.numbers(column)[0]
    values[~(np.abs(values) < 1e30)] = np.nan
    return values


def _unstated_unit(grid: Grid, column: Column, values: Array) -> float:
    """Seconds, unless the numbers look like something else."""
    for factor in (1e-3, 1e-6, 1e-9):
        if 1e9 <= values[0] * factor < 4e9:
            return factor
    values = np.unique(values)
    if len(values) < 5:
        return 1.0
    step = float(np.median(np.diff(values)))
    packed_steps = np.diff(60 * (values // 100) + values % 100)
    place, rival = grid.place(column, 0), None
    if _SERIAL_1970 < values[0] < 70_000 and _is_whole(step * DAY) and not _is_whole(step * 1000):
        rival = "d"
    elif len(values) > 20 and np.ptp(np.diff(values)) == 40 and np.ptp(packed_steps) == 0:
        rival = "HHMM"
    elif re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})", f"{values[0]:.0f}"):
        raise InputError(f"{place}: write the time {values[0]:.0f} as in 2024-07-04 10:30:00.")
    if rival:
        raise InputError(
            f'{place}: column "{column.name}" does not look like seconds. '
            f'Name the time column with its unit: "{column.name} [{rival}]" or "{column.name} [s]".'
        )
    return 1.0


def _is_whole(value: float) -> bool:
    return value > 0.5 and abs(value - round(value)) < 0.01


def _from_packed(grid: Grid, column: Column, values: Array, has_seconds: bool) -> Clock:
    clock, seconds = np.divmod(values, 100) if has_seconds else (values, np.zeros_like(values))
    hours, minutes = np.divmod(clock, 100)
    if (wrong := (hours < 0) | (hours > 24) | (minutes >= 60) | (seconds >= 60)).any():
        index = int(np.argmax(wrong))
        raise InputError(
            f"{grid.place(column, index)}: {values[index]:g} is no time of day. If it is a count of seconds, "
            f'name the time column as "{column.name} [s]".'
        )
    seconds = 3600 * hours + 60 * minutes + seconds
    if not grid.matches("doy"):
        return Clock(seconds, "midnight")
    days = calendar_field(grid, grid.find("doy"), 0, 366) - 1
    if grid.matches("year"):
        days += _days_since_1970(calendar_field(grid, grid.find("year"), 0, 9999), np.ones(1))
    return Clock(seconds + DAY * days, "1970")


def _from_calendar(grid: Grid, calendar: dict[str, Column]) -> Clock:
    ranges = zip(_CALENDAR, (0, 1, 1, 0, 0, 0), (9999, 12, 31, 24, 60, 61), strict=True)
    year, month, day, hour, minute, second = (
        calendar_field(grid, calendar[name], least, most) if name in calendar else np.zeros(1)
        for name, least, most in ranges
    )
    days = _days_since_1970(year, month) + day - 1 if "year" in calendar else days_without_years(month, day)
    return Clock(DAY * days + 3600 * hour + 60 * minute + second, "1970")


def calendar_field(grid: Grid, column: Column, least: float, most: float) -> Array:
    """A column of years, months, days or the like, with a value in range on every row."""
    values = _values(grid, column)
    if (wrong := ~((least <= values) & (values <= most))).any():
        index = int(np.argmax(wrong))
        if np.isnan(values[index]):
            raise no_time(grid.place(column, index))
        raise InputError(
            f'{grid.place(column, index)}: {values[index]:g} is no "{column.name}". Correct the row.'
        )
    return values


def _days_since_1970(year: Array, month: Array) -> Array:
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    return months.astype("datetime64[D]").astype(float)
