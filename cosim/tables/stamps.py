"""From dates and clock times to seconds.

A column's stamps have few shapes, a shape being a stamp with every digit set to 0. Each shape is matched
once, which tells where the fields are in all the stamps that have it.
"""

import re
from collections.abc import Callable, Iterator
from datetime import date

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array
from cosim.errors import InputError
from cosim.tables.grid import rows_by_text

DAY = 86400.0
DATE_ORDERS = ("ymd", "dmy", "mdy")

Place = Callable[[int], str]

_LONGEST = 80  # characters; a stamp with its weekday, month and zone spelled out has about 70
_CHUNK_ROWS = 50_000
_ZEROED = str.maketrans("123456789", "000000000")
_EPOCH = date(1970, 1, 1).toordinal()
_NO_YEAR = 4  # a leap year that no log is from
_MONTHS = {
    "jan": 1, "feb": 2, "mar": 3, "apr": 4, "may": 5, "jun": 6, "jul": 7, "aug": 8, "sep": 9, "oct": 10,
    "nov": 11, "dec": 12, "mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12,
}  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{1,4}(?P<mark>[-/.]) ?\d\d?(?P=mark) ?\d{1,4}|(?P<compact>\d{8})(?=[t :_]\d)|\d+ days?"
    rf"|\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?\d{{1,4}}|{_MONTH} \d\d?,? \d{{4}}"
    rf"|(?:\d\d?/\d\d?|{_MONTH} +\d\d?)(?= +\d+:))?"  # without a year, or with it at the end
    r"(?:(?:^|[t_:]|,? +)(?P<hours>(?(compact)\d\d?|\d{1,9}))(?(compact):?|:)(?P<minutes>\d\d)"
    r"(?:(?(compact):?|:)(?P<seconds>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>[a-z]{0,5} ?(?:[-+]\d\d?(?::?\d\d)?)?)"
    r"(?: ?[\[(][\w/ ]+[\])])?(?: (?P<year>\d{4}))?)?",
    re.ASCII,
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
    match = _match(cell)
    return (False, False) if match is None else (match["date"] is not None, match["hours"] is not None)


def shapes(cells: list[str]) -> list[str]:
    return "\0".join(cells).translate(_ZEROED).split("\0")


def stamp_seconds(cells: NDArray, form: str, place: Place) -> Array:
    """Seconds since 1970, or since midnight without a date.

    `form` settles what the cells leave open: the order of a date's fields, or "mm:ss".
    """
    clock = np.zeros(len(cells))
    dates, zones = _Texts(len(cells)), _Texts(len(cells))
    dated = stamp_parts(str(cells[0]))[0]
    for rows, codes, match in _by_shape(cells):
        if match is None or bool(match["date"]) != dated:
            raise InputError(
                f'{place(rows[0])}: "{cells[rows[0]][:40]}" is not a time like the others. Correct the row.'
            )
        clock[rows] = _clock_seconds(codes, match, form)
        dates.add(rows, codes, match.span("date"), match.span("year"))
        zones.add(rows, codes, match.span("zone"))
    if (wrong := np.isnan(clock)).any():
        index = int(np.argmax(wrong))
        raise InputError(f'{place(index)}: "{cells[index]}" is no time of day. Write it as hh:mm:ss.')
    clock -= _zone_seconds(zones, place)
    return _dated(dates, clock, form, place) if dated else clock


def days_without_years(month: NDArray, day: NDArray) -> Array:
    """Days from the first New Year. A year is a leap year only if its 29 February is among the dates."""
    starts = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
    years = np.cumsum(np.diff(month, prepend=month[0]) <= -11)
    leap_day = (month == 2) & (day == 29)
    leap_days_past = np.cumsum(np.append(False, leap_day[:-1] & ~leap_day[1:]))
    return 365.0 * years + starts[month.astype(int) - 1] + day - 1 + leap_days_past


class _Texts:
    """One field of every stamp, as its few distinct texts and an index into them for each row."""

    def __init__(self, rows: int) -> None:
        self.distinct: dict[str, int] = {}
        self.index = np.zeros(rows, dtype=np.int32)

    def add(self, rows: NDArray, codes: NDArray, *spans: tuple[int, int]) -> None:
        fields = np.hstack([codes[:, start:stop] for start, stop in spans])
        changes = np.append(True, (fields[1:] != fields[:-1]).any(axis=1))
        texts = (
            " ".join(bytes(row[start:stop]).decode("latin-1") for start, stop in spans).strip().lower()
            for row in codes[changes]
        )
        numbers = np.array([self.distinct.setdefault(text, len(self.distinct)) for text in texts])
        self.index[rows] = numbers[np.cumsum(changes) - 1]

    def first_row(self, text: str) -> int:
        return int(np.argmax(self.index == self.distinct[text]))


def _match(cell: str) -> re.Match[str] | None:
    if not 0 < len(cell) <= _LONGEST:
        return None
    return _STAMP.fullmatch(cell.lower().replace("\u202f", " ").replace("\u00a0", " "))


def _by_shape(cells: NDArray) -> Iterator[tuple[NDArray, NDArray, re.Match[str] | None]]:
    """For each shape: its rows, their characters as a matrix of bytes, and its match."""
    for start in range(0, len(cells), _CHUNK_ROWS):
        texts = cells[start : start + _CHUNK_ROWS].tolist()
        joined = "\0".join(texts).replace("\u202f", " ").replace("\u00a0", " ")
        characters = np.frombuffer(joined.encode("latin-1", "replace"), np.uint8)
        starts = np.append(0, np.flatnonzero(characters == 0) + 1)
        for shape, rows in rows_by_text(shapes(texts)).items():
            codes = np.lib.stride_tricks.sliding_window_view(characters, min(len(shape), _LONGEST))
            yield start + rows, codes[starts[rows]], _match(shape)


def _clock_seconds(codes: NDArray, match: re.Match[str], form: str) -> Array:
    """NaN where the fields make no time."""

    def number(name: str) -> Array:
        digits = codes[:, slice(*match.span(name))] - ord("0")
        return digits @ 10.0 ** np.arange(digits.shape[1])[::-1]

    hours, minutes, seconds = number("hours"), number("minutes"), number("seconds")
    fraction = number("fraction") / 10.0 ** len(match["fraction"] or "")
    if match["seconds"] is None and (match["fraction"] or form == "mm:ss"):
        hours, minutes, seconds = 0 * hours, hours, minutes
        return np.where(seconds < 60, 60 * minutes + seconds + fraction, np.nan)
    if match["half"]:
        hours = hours % 12 + 12 * match["half"].startswith("p")
    clock = 3600 * hours + 60 * minutes + seconds + fraction
    is_duration = not match["date"] and bool(match["seconds"] or ":" in form)
    return np.where((minutes < 60) & (seconds <= 60) & ((clock <= DAY) | is_duration), clock, np.nan)


def _zone_seconds(zones: _Texts, place: Place) -> Array:
    offsets = []
    for zone in zones.distinct:
        if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
            offsets.append(int(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0)))
        elif zone in _ZONE_HOURS:
            offsets.append(3600 * _ZONE_HOURS[zone])
        elif len(zones.distinct) == 1:
            offsets.append(0)
        else:
            raise InputError(
                f"{place(zones.first_row(zone))}: the time zone is missing or unknown, and other rows "
                "have another. Give every time an offset, such as +02:00."
            )
    return np.array(offsets, dtype=float)[zones.index]


def _dated(dates: _Texts, clock: Array, form: str, place: Place) -> Array:
    texts = list(dates.distinct)
    readings, failures = [], []
    for order in [form] if form in DATE_ORDERS else DATE_ORDERS:
        days = [_date(text, order) for text in texts]
        if None in days:
            failures.append(dates.first_row(texts[days.index(None)]))
        else:
            readings.append(DAY * _day_numbers([day for day in days if day], dates.index) + clock)
    if not readings:
        index = max(failures)
        raise InputError(f'{place(index)}: "{texts[dates.index[index]]}" is not a date. Correct the row.')

    # A log that runs through midnight leaves only one order in which its days follow each other.
    readings.sort(key=np.ptp)
    if np.diff(np.sort(readings[0])).max(initial=0) < DAY:
        return readings[0]
    first, *rivals = [seconds for seconds in readings if np.all(np.diff(seconds) >= 0)] or readings
    for rival in rivals:
        if (differs := np.abs((rival - rival[0]) - (first - first[0])) > 1).any():
            index = int(np.argmax(differs))
            raise InputError(
                f'{place(index)}: "{texts[dates.index[index]]}" may have the day or the month first. '
                'Name the time column with its order, as in "Date [DMY]" or "Date [MDY]".'
            )
    return first


def _day_numbers(days: list[date], index: NDArray) -> Array:
    if all(day.year == _NO_YEAR for day in days):
        return days_without_years(*np.array([(day.month, day.day) for day in days])[index].T)
    return np.array([day.toordinal() - _EPOCH for day in days], dtype=float)[index]


def _date(text: str, order: str) -> date | None:
    try:
        if "day" in text:
            return date.fromordinal(_EPOCH + int(text.split()[0]))
        fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|[^\W\d]+", text)
        if len(fields) == 2:
            fields.append(f"{_NO_YEAR:04}")
        parts = dict(zip(order, fields, strict=True))
        is_dotted = re.fullmatch(r"[\d. ]+", text) is not None and "." in text
        if len(parts["d"]) > 2 or len(parts["y"]) not in (2, 4) or (is_dotted and order == "mdy"):
            return None
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS[parts["m"][:3]]
        return date(int(parts["y"]) + 2000 * (len(parts["y"]) == 2), month, int(parts["d"]))
    except (ValueError, KeyError, OverflowError):
        return None
