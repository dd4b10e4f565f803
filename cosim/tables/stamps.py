"""From dates and clock times to seconds since the first of them."""

import re
from collections.abc import Callable
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError

DAY = 86400.0
DATE_ORDERS = ("ymd", "dmy", "mdy")

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<date>\d{{1,4}}(?P<mark>[-/.])\d\d?(?P=mark)\d{{1,4}}|\d{{8}}(?=[t ]\d)|\d+ days?"
    rf"|\d{{1,4}}\.?[-/ ]{_MONTH}[-/ ]\d{{1,4}}|{_MONTH} \d\d?,? \d{{4}})?"
    r"(?:(?:^|[t_ ]|, | +)(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d|60))?(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>[a-z]{1,5})? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?:\[[\w/]+\])?)?"
)
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2,
    "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8,
    "pdt": -7, "hst": -10, "aest": 10, "aedt": 11,
}  # fmt: skip


def is_zone(name: str) -> bool:
    return len(name) > 1 and name.isupper() and name.lower() in _ZONE_HOURS


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether a cell holds a date, and whether it holds a clock time."""
    if match := _match(cell):
        return match["date"] is not None, match["hours"] is not None
    compact = re.fullmatch(r"\d{8}T\d{4,6}\S*", cell) is not None
    return compact, compact


def elapsed_seconds(cells: list[str], form: str, place: Callable[[int], str]) -> NDArray[np.float64]:
    """`form` settles what the cells leave open: the order of a date's fields, or "mm:ss"."""
    if (iso := _iso_seconds(cells)) is not None:
        return iso
    dates: list[str] = []
    zones, clock = [], np.empty(len(cells))
    for index, cell in enumerate(cells):
        match = _match(cell)
        if match is None or (dates and bool(match["date"]) != bool(dates[0])):
            raise InputError(f'{place(index)}: "{cell[:40]}" is not a time like the others. Correct the row.')
        dates.append(match["date"])
        zones.append((match["zone"], match["offset"]))
        clock[index] = _clock_seconds(match, form)
        if clock[index] > DAY and (match["date"] or not (match["seconds"] or ":" in form)):
            raise InputError(f'{place(index)}: "{cell}" is no time of day. Write it as hh:mm:ss.')
    clock -= _zone_seconds(zones, place)
    seconds = _dated(dates, clock, form, place) if dates[0] else across_midnight(clock)
    return np.round(seconds - seconds[0], 6)


def across_midnight(clock: NDArray[np.float64]) -> NDArray[np.float64]:
    return clock + DAY * np.cumsum(np.diff(clock, prepend=clock[0]) < -DAY / 2)


def _match(cell: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(cell.lower().replace("\u202f", " ").replace("\u00a0", " ")) if cell else None


def _iso_seconds(cells: list[str]) -> NDArray[np.float64] | None:
    try:
        first = datetime.fromisoformat(cells[0])
        return np.array([(datetime.fromisoformat(cell) - first).total_seconds() for cell in cells])
    except (ValueError, TypeError):
        return None


def _clock_seconds(match: re.Match[str], form: str) -> float:
    if match["hours"] is None:
        return 0.0
    hours, minutes = int(match["hours"]), int(match["minutes"])
    fraction = float((match["fraction"] or "0").replace(",", "."))
    if match["seconds"] is None and (match["fraction"] or form == "mm:ss"):
        return 60 * hours + minutes + fraction
    if match["half"]:
        hours = hours % 12 + 12 * match["half"].startswith("p")
    return 3600 * hours + 60 * minutes + int(match["seconds"] or 0) + fraction


def _zone_seconds(zones: list[tuple[str | None, str | None]], place: Callable[[int], str]) -> NDArray:
    distinct = dict.fromkeys(zones, 0.0)
    if len(distinct) == 1:
        return np.zeros(1)
    for name, offset in distinct:
        if offset:
            digits = offset[1:].replace(":", "")
            hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
            distinct[name, offset] = int(offset[0] + "1") * (3600 * int(hours) + 60 * int(minutes))
        elif name in _ZONE_HOURS:
            distinct[name, offset] = 3600 * _ZONE_HOURS[name]
        else:
            raise InputError(
                f"{place(zones.index((name, offset)))}: the time zone is missing or unknown, and other rows "
                "have another. Give every time an offset, such as +02:00."
            )
    return np.array([distinct[zone] for zone in zones])


def _dated(dates: list[str], clock: NDArray, form: str, place: Callable[[int], str]) -> NDArray[np.float64]:
    readings, failures = [], []
    for order in [form] if form in DATE_ORDERS else DATE_ORDERS:
        days = {text: _day_number(text, order) for text in dict.fromkeys(dates)}
        if unreadable := [text for text, day in days.items() if day is None]:
            failures.append(dates.index(unreadable[0]))
        else:
            seconds = DAY * np.array([days[text] for text in dates])
            readings.append(seconds - seconds[0] + clock)
    if not readings:
        raise InputError(f'{place(max(failures))}: "{dates[max(failures)]}" is not a date. Correct the row.')

    # A log that runs through midnight leaves only one order in which its days follow each other.
    readings.sort(key=np.ptp)
    ordered = [seconds for seconds in readings if np.all(np.diff(seconds) >= 0)] or readings
    rival = next((seconds for seconds in ordered if not np.array_equal(seconds, ordered[0])), None)
    if np.abs(np.diff(readings[0])).max(initial=0) < DAY:
        return readings[0]
    if rival is None:
        return ordered[0]
    index = int(np.argmax(rival != ordered[0]))
    raise InputError(
        f'{place(index)}: "{dates[index]}" may have the day or the month first. '
        'Name the time column with its order, as in "Date [DMY]" or "Date [MDY]".'
    )


def _day_number(text: str, order: str) -> int | None:
    if "day" in text:
        return int(text.split()[0])
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\w+", text)
    parts = dict(zip(order, fields, strict=True))
    if len(parts["d"]) > 2 or len(parts["y"]) not in (2, 4) or ("." in text and order == "mdy"):
        return None
    try:
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3]) + 1
        return date(int(parts["y"]) + 2000 * (len(parts["y"]) == 2), month, int(parts["d"])).toordinal()
    except ValueError:
        return None
