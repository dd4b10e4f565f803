"""Finding a table's time column, and turning it into increasing seconds."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.tables.headers import SECONDS_PER, is_time_name, split_unit, unit_in_name
from cosim.tables.numbers import is_missing
from cosim.tables.stamps import DATE_ORDERS, DAY, across_midnight, elapsed_seconds, is_zone, stamp_parts
from cosim.tables.table import Column, Table

_PACKED = ("hhmm", "hhmmss")
_FORMS = (*_PACKED, *DATE_ORDERS, "hh:mm", "mm:ss")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def with_time(table: Table, request: str | None) -> Table:
    """`table` with its time, oldest row first and without repeated rows."""
    seconds = _requested(table, request) if request else _detected(table)
    if seconds is None:
        return table
    steps = np.diff(seconds)
    if (steps > 0).all():
        return replace(table, time=seconds)

    order = np.arange(len(seconds))
    if len(seconds) > 2 and (steps <= 0).all() and seconds[0] > seconds[-1]:
        order = order[::-1]
        if seconds[0] == 0:  # timestamps were counted from what is now the last row
            seconds = seconds - seconds[-1]
    earlier, later = order[:-1], order[1:]
    repeated = np.ones(len(steps), dtype=bool)
    for column in table._columns:
        before, after = column.cells[earlier], column.cells[later]
        repeated &= (before == after) | ((before != before) & (after != after))
    if (wrong := (seconds[later] <= seconds[earlier]) & ~repeated).any():
        index = int(np.argmax(wrong))
        back = seconds[earlier[index]] - seconds[later[index]]
        raise InputError(f"{table.place(later[index])}: {_disorder(back)}")
    order = order[np.append(True, ~repeated)]
    columns = tuple(replace(column, cells=column.cells[order]) for column in table._columns)
    return replace(table, time=seconds[order], _columns=columns, _rows=table._rows[order])


def _disorder(back: float) -> str:
    if back == 0:
        return "the time repeats that of the row before, with other values. Give each row a time of its own."
    remedy = "Sort the rows, or split the file into its runs."
    if 1800 <= back <= 3600:
        remedy = f"If summer time ended here, save the times in UTC or with offsets. Otherwise: {remedy}"
    return f"the time goes back by {back:g} s. {remedy}"


def _requested(table: Table, request: str) -> NDArray[np.float64]:
    if request in table:
        return _seconds(table, table._find(request), "")
    name, form = split_unit(request)
    column = table._find(name)
    if form.lower() not in (*SECONDS_PER, *_FORMS):
        raise InputError(
            f'{table.path}: "{form}" is not a unit of time. Use ms, s, min, h, d, HHMM, HHMMSS, '
            "hh:mm, mm:ss, DMY, MDY or YMD."
        )
    return _seconds(table, column, form.lower())


def _detected(table: Table) -> NDArray[np.float64] | None:
    columns = table._columns
    calendar = {c.name.lower(): c for c in columns if c.name.lower() in _CALENDAR}
    if len(calendar) >= 3 and set(calendar) == set(_CALENDAR[: len(calendar)]):
        return _from_calendar(table, calendar)

    named = [c for c in columns if is_time_name(c.name) and (c.name != "t" or _fits_time(c.unit))]
    named.sort(key=lambda column: column.name.lower() not in ("time", "timestamp"))
    stamped = [c for c in columns if any(_stamp_parts(c))]
    packed = [c for c in columns if is_zone(c.name) or {c.name.lower(), c.unit.lower()} & set(_PACKED)]
    measured = [c for c in columns[:1] if c.unit.lower() in SECONDS_PER]
    candidates = named + stamped + packed + measured
    # A date alone is the last resort: it cannot tell the rows of one day apart.
    candidates.sort(key=lambda column: _stamp_parts(column) == (True, False))
    return _seconds(table, candidates[0], "") if candidates else None


def _fits_time(unit: str) -> bool:
    return not unit or unit.lower() in (*SECONDS_PER, *_FORMS)


def _stamp_parts(column: Column) -> tuple[bool, bool]:
    if column.cells.dtype.kind == "f":
        return False, False
    if column.cells.dtype.kind in "mM":
        return True, True
    parts = [stamp_parts(cell) for cell in column.cells[:3].tolist()]
    return any(dated for dated, _ in parts), any(clocked for _, clocked in parts)


def _seconds(table: Table, column: Column, form: str) -> NDArray[np.float64]:
    form = form or (column.unit or unit_in_name(column.name)).lower()
    if column.cells.dtype.kind in "mM":
        if (absent := np.isnat(column.cells)).any():
            raise _no_time(table, int(np.argmax(absent)))
        elapsed = column.cells - column.cells[0] if column.cells.dtype.kind == "M" else column.cells
        return elapsed / np.timedelta64(1, "s")
    if any(_stamp_parts(column)):
        return _from_stamps(table, column, form)
    values = _complete(table, column)
    if form in _PACKED or column.name.lower() in _PACKED or (is_zone(column.name) and values.max() <= 2400):
        return _from_packed(table, column, values, "hhmmss" in (form, column.name.lower()))
    if form in SECONDS_PER:
        factor = SECONDS_PER[form]
    elif form in ("", "-", "utc"):
        factor = _unstated_unit(table, column, values)
    else:
        raise InputError(
            f'{table.path}: the unit "{form}" of column "{column.name}" is not a known unit of time. '
            f'Name the time column with its unit, as in "{column.name} [s]".'
        )
    if factor * values[0] >= 1e9:  # Unix time, or a spreadsheet's day number
        return np.round((values - values[0]) * factor, 3 if factor == DAY else 6)
    return values if factor == 1 else np.round(values * factor, 9)


def _unstated_unit(table: Table, column: Column, values: NDArray) -> float:
    """Seconds, unless the numbers look like something else."""
    for factor in (1e-3, 1e-6, 1e-9):
        if 1e9 <= values[0] * factor < 4e9:
            return factor
    if len(values) < 5:
        return 1.0
    step = float(np.median(np.diff(values)))
    packed_steps = np.diff(60 * (values // 100) + values % 100)
    rival = None
    if 25_000 < values[0] < 70_000 and _is_whole(step * DAY) and not _is_whole(step * 1000):
        rival = "d"
    elif len(values) > 20 and np.ptp(np.diff(values)) == 40 and np.ptp(packed_steps) == 0:
        rival = "HHMM"
    elif values.min() > 1.9e7 and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})", f"{values[0]:.0f}"):
        raise InputError(f"{table.place(0)}: write the time {values[0]:.0f} as in 2024-07-04 10:30:00.")
    if rival:
        raise InputError(
            f'{table.place(0)}: column "{column.name}" does not look like seconds. '
            f'Name the time column with its unit: "{column.name} [{rival}]" or "{column.name} [s]".'
        )
    return 1.0


def _is_whole(value: float) -> bool:
    return value > 0.5 and abs(value - round(value)) < 0.01


def _complete(table: Table, column: Column) -> NDArray[np.float64]:
    values = table._numbers(column)
    if not (finite := np.isfinite(values)).all():
        raise _no_time(table, int(np.argmin(finite)))
    return np.ascontiguousarray(values)


def _no_time(table: Table, index: int) -> InputError:
    return InputError(f"{table.place(index)}: the time is missing. Fill it in, or delete the row.")


def _from_stamps(table: Table, column: Column, form: str) -> NDArray[np.float64]:
    kind = _stamp_parts(column)
    cells = column.cells
    other_half = next((c for c in table._columns if _stamp_parts(c) == (not kind[0], not kind[1])), None)
    if other_half is not None and not all(kind):
        dates, clocks = (column, other_half) if kind[0] else (other_half, column)
        cells = np.strings.strip(dates.cells + " " + clocks.cells)
        form = form if form in DATE_ORDERS else dates.unit.lower() or form
    if spelled := re.match(r"([dmy])+\W([dmy])+\W([dmy])+", form):  # "dd/mm/yyyy" in a header
        form = "".join(spelled.groups())
    texts = cells.tolist()
    try:
        return elapsed_seconds(texts, form, table.place)
    except InputError:
        if (index := next((i for i, text in enumerate(texts) if is_missing(text)), None)) is not None:
            raise _no_time(table, index) from None
        raise


def _from_packed(table: Table, column: Column, values: NDArray, has_seconds: bool) -> NDArray[np.float64]:
    clock, seconds = np.divmod(values, 100) if has_seconds else (values, np.zeros_like(values))
    hours, minutes = np.divmod(clock, 100)
    if (wrong := (hours < 0) | (hours > 24) | (minutes >= 60) | (seconds >= 60)).any():
        index = int(np.argmax(wrong))
        raise InputError(
            f"{table.place(index)}: {values[index]:g} is no time of day. If it is a count of seconds, "
            f'name the time column as "{column.name} [s]".'
        )
    seconds = 3600 * hours + 60 * minutes + seconds
    if "doy" in table:
        days = _complete(table, table._find("doy"))
        if "year" in table:
            days = days + _days_since_1970(_complete(table, table._find("year")), np.ones(1))
        seconds = seconds + DAY * days
    else:
        seconds = across_midnight(seconds)
    return seconds - seconds[0]


def _from_calendar(table: Table, calendar: dict[str, Column]) -> NDArray[np.float64]:
    year, month, day, hour, minute, second = (
        _complete(table, calendar[name]) if name in calendar else np.zeros(1) for name in _CALENDAR
    )
    seconds = DAY * (_days_since_1970(year, month) + day) + 3600 * hour + 60 * minute + second
    return seconds - seconds[0]


def _days_since_1970(year: NDArray, month: NDArray) -> NDArray[np.float64]:
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    return months.astype("datetime64[D]").astype(float)
