"""Where the table is in a file: its title, header, unit row and first row of data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Literal

from cosim.tables import headers
from cosim.tables.numbers import decimal_marks, is_missing, is_number
from cosim.tables.stamps import stamp_parts

Row = tuple[int, list[str]]  # its number as an editor shows it, and its cells
_Kind = Literal["heading", "data", "other"]

SAMPLE_ROWS = 300
WHITESPACE = " "
_SAMPLE_CELLS = 100_000  # of a wide table, fewer rows show as much
COMMENT = re.compile(r"\s*(#+|%|//)\s*")
_MODELICA_TABLE = re.compile(r"(double|float) \w+ ?\(\d+[, ]+\d+\).*")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s?([^\d\s.,:+-].{0,11})")


@dataclass(frozen=True)
class Layout:
    headers: list[str]  # one for each column; empty where it has none
    units: list[str]  # from a unit row
    first_row: int
    decimal: str | None  # None where the file does not show it
    key: int = 0  # the first column of numbers or times
    ragged: bool = False  # whether the format leaves out a row's last cells when they are empty
    suffixes: Mapping[int, str] = field(default_factory=dict)  # by column, the unit in cells such as "50%"
    aliases: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # from a second row of names


def head_rows(rows: Iterable[Row]) -> list[Row]:
    """The first rows that are not blank, which are all that a layout is judged by."""
    head: list[Row] = []
    count = 0
    for number, cells in rows:
        if any(cells := [cell.strip() for cell in cells]):
            head.append((number, cells))
            count += len(cells)
            if len(head) == SAMPLE_ROWS or (count > _SAMPLE_CELLS and len(head) >= 30):
                break
    return head


def is_value(cell: str) -> bool:
    return is_number(cell) or any(stamp_parts(cell)) or _number_and_unit(cell) is not None


def _number_and_unit(cell: str) -> tuple[str, str] | None:
    match = _WITH_UNIT.fullmatch(cell)
    is_pair = match and is_number(match[1]) and match[2][0] not in "([" and headers.is_unit(match[2])
    return (match[1], match[2]) if match and is_pair else None


def is_comment(cells: list[str]) -> bool:
    first = cells[0].strip()
    return COMMENT.match(first) is not None and not (is_missing(first) and any(map(is_value, cells[1:])))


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
    aliases: dict[int, tuple[str, ...]] = {}
    if headings := [i for i in range(start) if kinds[i] == "heading"]:
        header = _choose_header(rows, headings)
        start = kinds.index("data", header)
        names, aliases = _names(rows[:start], header) if separator != WHITESPACE else (rows[header][1], {})
        units = next((cells for _, cells in rows[header + 1 : start] if _has_units(cells)), [])
    elif start:
        names = _over_pairs(rows[start - 1][1], len(numeric))
    data = [cells for (_, cells), kind in zip(rows[start:], kinds[start:], strict=True) if kind == "data"]
    if separator == WHITESPACE:
        names = _join_date_and_time(names, data[0])
    width = _filled_width(names) if names else max(map(_filled_width, data))
    units = [headers.bare_unit(unit) for unit in units]
    return Layout(
        padded(names, width),
        padded(units, width),
        rows[start][0],
        decimal_mark(data, separator),
        key=next((index for index, cell in enumerate(data[0][:width]) if is_value(cell)), 0),
        suffixes=_suffixes(data),
        aliases=aliases,
    )


def _suffixes(data: list[list[str]]) -> dict[int, str]:
    """The columns whose numbers mostly carry one and the same unit."""
    suffixes = {}
    for index, cells in enumerate(zip_longest(*data, fillvalue="")):
        if units := Counter(pair[1] for pair in map(_number_and_unit, cells) if pair):
            unit, count = units.most_common(1)[0]
            if count > sum(map(is_number, cells)):
                suffixes[index] = unit
    return suffixes


def _names(rows: list[Row], header: int) -> tuple[list[str], dict[int, tuple[str, ...]]]:
    """The headers and their aliases, given the rows before the data.

    Merged cells give two rows of names: the upper has a group's name over its first column, and the lower
    is empty under a name that spans both rows.
    """
    number, own = rows[header]
    near = {n: cells for n, cells in rows if abs(n - number) == 1 and not _has_units(cells)}
    if number + 1 in near:
        upper, lower = own, near[number + 1]
    elif number - 1 in near and (not all(own[: _filled_width(own)]) or _repeated(own)):
        upper, lower = near[number - 1], own
    else:
        return own, {}
    width = max(_filled_width(own), _filled_width(lower))
    upper, lower = padded(upper, width), padded(lower, width)
    is_grouped = upper != padded(own, width) or bool(_repeated(upper)) or not all(upper[1:])
    repeated = _repeated(lower)
    names, aliases, group = [], {}, ""
    for index, (above, below) in enumerate(zip(upper, lower, strict=True)):
        group = above or group
        group_name, unit = headers.split_unit(group)
        joined = f"{group_name} {below}".strip() if below else above
        if below and unit and not headers.split_unit(below)[1] and not _names_time([below]):
            joined, below = f"{joined} [{unit}]", f"{below} [{unit}]"
        names.append(above if not is_grouped else joined if lower[index] in repeated else below or above)
        stands_alone = upper[index + 1 : index + 2] != [""] or not lower[index + 1]
        others = (joined, below, above * stands_alone)
        aliases[index] = tuple(headers.split_unit(name)[0] for name in others if name)
        group = group if below else ""
    return names, aliases


def _over_pairs(cells: list[str], width: int) -> list[str]:
    """The headers where a tag's name stands over both its times and its values. Otherwise none."""
    tags = [cell for cell in cells if cell]
    if 2 * len(tags) != width or width < 4 or tags not in (cells[:width:2], cells[1:width:2]):
        return []
    return [header for tag in tags for header in (f"{headers.split_unit(tag)[0]} time", tag)]


def _repeated(names: list[str]) -> set[str]:
    return {name for name, count in Counter(names).items() if name and count > 1}


def _has_units(cells: list[str]) -> bool:
    """Whether a row below the header gives units, if only some that are known. "T" and "V" are names."""
    filled = [cell for cell in cells if cell]
    known = [cell for cell in filled if _is_unit(cell)]
    return 2 * len(known) > len(filled) or any(len(cell) > 1 or cell in "s%" for cell in known)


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
    if all(cell.isalpha() for cell in values) and len(values) < len(shown):  # "No" may head row numbers
        values = []
    if values:
        # Channels may be named by numbers or as "10cm", and 1 is a unit.
        are_measures = numeric[0] == 0 and bool(cells[0]) and all(map(_number_and_unit, values))
        is_heading = not is_value(cells[0]) and (
            _names_time(cells[:1]) or _is_unit_row(cells) or are_measures
        )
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


def decimal_mark(data: list[list[str]], separator: str | None) -> str | None:
    distinct = {cell for cells in data for cell in cells}
    numbers = (bare for cell in distinct if is_number(bare := (_number_and_unit(cell) or (cell,))[0]))
    if not any("," in cell for cell in distinct):  # the usual case, in which the first proof is enough
        return "." if any(decimal_marks([cell]) for cell in numbers) else None
    cells = list(numbers)
    marks = decimal_marks(cells)
    if not marks and separator == ";" and any("," in cell for cell in cells):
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
            first = COMMENT.sub("", cells[0], count=1)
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


def padded(cells: list[str], width: int) -> list[str]:
    return [headers.tidy(cell) for cell in (cells + [""] * width)[:width]]
