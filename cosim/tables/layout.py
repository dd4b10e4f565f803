"""Where the table is in a file: its separator, title, header, unit row and first row of data."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Literal

from cosim.tables import headers
from cosim.tables.numbers import decimal_marks, is_missing, is_number
from cosim.tables.stamps import stamp_parts

Row = tuple[int, list[str]]  # its number as an editor shows it, and its cells
_Kind = Literal["heading", "data", "other"]

SAMPLE_ROWS = 300
WHITESPACE = " "
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_COMMENT = re.compile(r"\s*(#+|%|//)\s*")
_MODELICA_TABLE = re.compile(r"(double|float) \w+ ?\(\d+[, ]+\d+\).*")
_WORD = re.compile(
    r'"([^"]*)"'
    r"|(\d+[-/.]\d+[-/.]\d+ +\d+:\S+(?: [AP]M\b)?(?: (?:UTC|GMT|[A-Z]{1,2}[SDE]T)\b)?"  # a date with its time
    r"|[^\s\[(]\S*(?:\s(?:\[[^\]]*\]|\([^)]*\)))?"  # a name with its unit
    r"|\[[^\]]*\]|\S+)"
)


@dataclass(frozen=True)
class Layout:
    headers: list[str]  # one for each column; empty where it has none
    units: list[str]  # from a unit row
    first_row: int
    decimal: str | None  # None where the file does not show it


def split_rows(lines: Iterable[str], separator: str, first_row: int = 1) -> Iterator[Row]:
    if separator == WHITESPACE:
        for number, line in enumerate(lines, first_row):
            yield number, [quoted or plain for quoted, plain in _WORD.findall(line)]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = first_row
    for cells in reader:
        yield number, cells
        number = first_row + reader.line_num


def sample(rows: Iterable[Row]) -> list[Row]:
    stripped = ((number, [cell.strip() for cell in cells]) for number, cells in rows)
    return list(islice((row for row in stripped if any(row[1])), SAMPLE_ROWS))


def is_value(cell: str) -> bool:
    return is_number(cell) or any(stamp_parts(cell))


def is_comment(cells: list[str]) -> bool:
    first = cells[0].strip()
    return _COMMENT.match(first) is not None and not (is_missing(first) and any(map(is_value, cells[1:])))


def find_separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of the cells as numbers or times."""
    filled = list(islice((line for line in lines if line.strip(" \t,;|")), SAMPLE_ROWS))
    if filled and (declared := re.fullmatch(r'"?sep=(.)"?', filled[0].strip(" "))):
        return declared[1]
    tail = [line for line in filled[len(filled) // 2 :] if not _COMMENT.match(line)][-20:]

    def merit(separator: str) -> float:
        total = 0.0
        for _, cells in split_rows(tail, separator):
            if len(cells) > 1 and not any(";" in cell or "\t" in cell.strip() for cell in cells):
                # Words are a column of remarks; only a cell such as "5 2" is a sign of a wrong split.
                telling = [c for c in map(str.strip, cells) if is_value(c) or not _is_wordy(c)]
                total += sum(map(is_value, telling)) / max(len(telling), 1)
        return total

    best = max(_SEPARATORS, key=merit)
    return best if merit(best) > 0 else ";"  # a single column


def _is_wordy(cell: str) -> bool:
    return is_missing(cell) or re.search(r"[^\W\d]{2}", cell) is not None


def find_layout(rows: list[Row], separator: str | None) -> Layout | None:
    """The layout of a file's first rows, or None if they hold no numbers."""
    numeric = _numeric_columns(rows)
    rows = list(_with_commented_headers(rows, separator))
    kinds = [_kind(cells, numeric) for _, cells in rows]
    start = _first_data(rows, kinds, len(numeric))
    if start is None:
        return None
    names: list[str] = []
    units: list[str] = []
    if headings := [i for i in range(start) if kinds[i] == "heading"]:
        header = _choose_header(rows, headings)
        names = rows[header][1]
        start = kinds.index("data", header)
        units = next((cells for _, cells in rows[header + 1 : start] if any(map(_is_unit, cells))), [])
    data = [cells for (_, cells), kind in zip(rows[start:], kinds[start:], strict=True) if kind == "data"]
    if separator == WHITESPACE:
        names = _join_date_and_time(names, data[0])
    width = _filled_width(names) if names else max(map(_filled_width, data))
    units = [headers.bare_unit(unit) for unit in units]
    return Layout(_padded(names, width), _padded(units, width), rows[start][0], _decimal(data, separator))


def _numeric_columns(rows: list[Row]) -> list[int]:
    valued = [cells for _, cells in rows if not is_comment(cells) and any(map(is_value, cells))]
    columns = zip_longest(*valued[len(valued) // 2 :][-20:], fillvalue="")
    shares = [sum(map(is_value, cells)) / len(cells) for cells in columns]
    return [index for index, share in enumerate(shares) if share >= max(shares) / 2]


def _kind(cells: list[str], numeric: list[int]) -> _Kind:
    """What a row is, judged by its cells in the columns that hold numbers further down."""
    shown = [cells[index] for index in numeric if index < len(cells) and cells[index]]
    values = [cell for cell in shown if is_value(cell)]
    is_wide = 2 * len(shown) > len(numeric) or (not cells[0] and len(shown) == len(numeric) - 1)
    if values:
        # Channels may be named by numbers, and 1 is a unit.
        is_heading = not is_value(cells[0]) and (_names_time(cells[:1]) or _is_unit_row(cells))
        return "heading" if is_heading and is_wide else "data"
    return "heading" if is_wide and not all(map(is_missing, shown)) else "other"


def _first_data(rows: list[Row], kinds: list[_Kind], width: int) -> int | None:
    """Skips the numbers of a title block: a new header follows them before three full rows of data."""
    run: list[int] = []
    seen: list[list[str]] = []
    full = 0
    for index, ((_, cells), kind) in enumerate(zip(rows, kinds, strict=True)):
        if kind == "data":
            run.append(index)
            full += sum(map(is_value, cells)) >= width
            if full == 3:
                break
        elif kind == "heading" and cells not in seen and "data" in kinds[index:]:
            seen.append(cells)
            run, full = [], 0
    return run[0] if run else None


def _decimal(data: list[list[str]], separator: str | None) -> str | None:
    numbers = [cell for cell in {cell for cells in data for cell in cells} if is_number(cell)]
    marks = decimal_marks(numbers)
    if not marks and separator == ";" and any("," in cell for cell in numbers):
        return ","  # which is why the file has semicolons
    return marks.pop() if len(marks) == 1 else None


def _choose_header(rows: list[Row], candidates: list[int]) -> int:
    named = [i for i in candidates if not _is_unit_row(rows[i][1])] or candidates[:1]
    # Of equally good rows, the one nearest the data.
    return max(named, key=lambda i: (_names_time(rows[i][1]), sum(map(bool, rows[i][1])) > 1, i))


def _names_time(cells: list[str]) -> bool:
    return any(headers.is_time_name(headers.split_unit(headers.tidy(cell))[0]) for cell in cells)


def _is_unit(cell: str) -> bool:
    return bool(cell) and headers.is_unit(cell)


def _is_unit_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(map(_is_unit, filled)) > len(filled) and all(c == "1" or not is_value(c) for c in filled)


def _with_commented_headers(rows: list[Row], separator: str | None) -> Iterator[Row]:
    """Drops comments, but for those that may be the header, where NumPy and gnuplot put it."""
    for number, cells in rows:
        if is_comment(cells):
            first = _COMMENT.sub("", cells[0], count=1)
            cells = cells[1:] if separator == WHITESPACE and not first else [first, *cells[1:]]
            if not any(cells) or any(map(is_value, cells)):
                continue
        if not _MODELICA_TABLE.fullmatch(" ".join(cells)):
            yield number, cells


def _join_date_and_time(names: list[str], cells: list[str]) -> list[str]:
    """Between spaces, a date and its time are one cell, and may have two headers."""
    if len(names) == len(cells) + 1:
        for index, cell in enumerate(cells):
            if all(stamp_parts(cell)):
                return [*names[:index], " ".join(names[index : index + 2]), *names[index + 2 :]]
    return names


def _filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _padded(cells: list[str], width: int) -> list[str]:
    return [headers.tidy(cell) for cell in (cells + [""] * width)[:width]]
