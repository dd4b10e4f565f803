"""Where the table is in a file: its separator, title, header, unit row and first row of data."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest

from cosim.tables import headers
from cosim.tables.numbers import decimal_marks, is_missing, is_number
from cosim.tables.stamps import stamp_parts

Row = tuple[int, list[str]]  # its number as an editor shows it, and its cells

SAMPLE_ROWS = 300
WHITESPACE = " "
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_COMMENT = re.compile(r"\s*(#+|%|//)\s*")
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
    return best if merit(best) > 0 else WHITESPACE if not tail or " " not in tail[-1].strip() else ","


def _is_wordy(cell: str) -> bool:
    return is_missing(cell) or re.search(r"[^\W\d]{2}", cell) is not None


def find_layout(rows: list[Row], separator: str | None) -> Layout | None:
    """The layout of a file's first rows, or None if they hold no numbers."""
    valued = [cells for _, cells in rows if not is_comment(cells) and any(map(is_value, cells))]
    typical = valued[len(valued) // 2 :][-20:]
    if not typical:
        return None
    columns = list(zip_longest(*typical, fillvalue=""))
    numeric = [i for i, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) >= len(cells)]
    numeric = numeric or [i for i, cells in enumerate(columns) if any(map(is_value, cells))]

    def under_numbers(cells: list[str]) -> list[str]:
        return [cells[i] if i < len(cells) else "" for i in numeric]

    def is_heading(cells: list[str]) -> bool:
        shown = under_numbers(cells)
        if _names_time(cells) and 2 * sum(map(bool, shown)) > len(shown):
            return not any(any(stamp_parts(cell)) for cell in shown)
        words = sum(not is_missing(cell) and not is_value(cell) for cell in shown)
        return 2 * words > len(shown) or (
            words > 0 and len(cells) > 1 and all(shown[1:]) and not shown[0] and not any(map(is_value, shown))
        )

    def is_data(cells: list[str]) -> bool:
        return not is_comment(cells) and not is_heading(cells) and any(map(is_value, under_numbers(cells)))

    rows = [
        (number, _as_header(cells, separator) if is_comment(cells) else cells)
        for number, cells in rows
        if not is_comment(cells) or not any(map(is_value, _as_header(cells, separator)))
    ]
    kinds = ["d" if is_data(cells) else "h" if is_heading(cells) else "-" for _, cells in rows]
    start = _first_data(rows, kinds, len(numeric))
    if start is None:
        return None
    candidates = [i for i in range(start) if kinds[i] == "h"]
    names: list[str] = []
    units: list[str] = []
    if candidates:
        at = _choose_header(rows, candidates)
        names, start = rows[at][1], at + 1
        while start < len(rows) and (kinds[start] != "d" or _is_unit_row(rows[start][1])):
            if not units and _is_unit_row(rows[start][1], after_header=True):
                units = [headers.bare_unit(cell) for cell in rows[start][1]]
            start += 1
    data = [cells for (_, cells), kind in zip(rows[start:], kinds[start:], strict=True) if kind == "d"]
    if not data:
        return None
    if separator == WHITESPACE:
        names = _join_date_and_time(names, data[0])
    width = _filled_width(names) if names else max(map(_filled_width, data))
    marks = decimal_marks(cell for cells in data for cell in cells[:width])
    decimal = marks.pop() if len(marks) == 1 else None
    if not marks and decimal is None and separator in (";", ","):
        has_commas = any("," in cell for cells in data for cell in cells if is_number(cell))
        decimal = "," if separator == ";" and has_commas else None
    return Layout(_padded(names, width), _padded(units, width), rows[start][0], decimal)


def _first_data(rows: list[Row], kinds: list[str], width: int) -> int | None:
    """Skips the numbers of a title block: a new header follows them before three full rows of data."""
    run: list[int] = []
    seen: list[list[str]] = []
    full = 0
    for index, ((_, cells), kind) in enumerate(zip(rows, kinds, strict=True)):
        if kind == "d":
            run.append(index)
            full += sum(map(is_value, cells)) >= width
            if full == 3:
                break
        elif kind == "h" and cells not in seen and "d" in kinds[index:]:
            seen.append(cells)
            run, full = [], 0
    return run[0] if run else None


def _choose_header(rows: list[Row], candidates: list[int]) -> int:
    named = [i for i in candidates if not _is_unit_row(rows[i][1])] or candidates[:1]
    # Of equally good rows, the one nearest the data.
    return max(named, key=lambda i: (_names_time(rows[i][1]), sum(map(bool, rows[i][1])) > 1, i))


def _names_time(cells: list[str]) -> bool:
    return any(headers.is_time_name(headers.split_unit(headers.tidy(cell))[0]) for cell in cells)


def _is_unit_row(cells: list[str], after_header: bool = False) -> bool:
    words = [cell for cell in cells if cell and not is_value(cell)]
    units = sum(map(headers.is_unit, words))
    if after_header:
        return units > 0
    return 2 * units > len(words) and all(cell == "1" or not is_value(cell) for cell in cells)


def _as_header(cells: list[str], separator: str | None) -> list[str]:
    """A comment's cells, as NumPy and gnuplot put the header in one."""
    first = _COMMENT.sub("", cells[0], count=1)
    if separator == WHITESPACE and not first:
        return cells[1:] or [""]
    return [first, *cells[1:]]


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
