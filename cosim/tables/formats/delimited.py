"""Text with a separator between its columns."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cosim.tables.formats.decoding import Text
from cosim.tables.formats.layout import COMMENT, WHITESPACE, Layout, Row, head_rows, is_value
from cosim.tables.formats.sheet import Body, Cells, Sheet, open_quote
from cosim.tables.grid import check_size
from cosim.tables.numbers import is_missing
from cosim.tables.stamps import shapes

_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_DECLARED = re.compile(r'"?sep=([^"\s]|\t)"?|Separator([\t,])(?:Tab|Comma)')  # by Excel or LabVIEW
_COMMENT_LINE = re.compile(r"\n[ \t]*[#%/]")
_WORD = re.compile(
    r'"([^"]*)"'
    r"|(\d+[-/.]\d+[-/.]\d+ +\d+:\S+(?: [AP]M\b)?(?: (?:UTC|GMT|[A-Z]{1,2}[SDE]T)\b)?"  # a date with its time
    r"|[^\s\[(]\S*(?:\s(?:\[[^\]]{0,80}\]|\([^)]{0,80}\)))?"  # a name with its unit
    r"|\[[^\]]{0,80}\]|\S+)"
)


class TextSheet(Sheet):
    separator: str

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self._text = path, Text(path, file)
        self._count = self._text.count_lines()
        check_size(path, self._count, 1)
        self.separator = _find_separator(self._lines(1))
        self.head = head_rows(self._split(self._lines(1), 1))

    def rows(self, layout: Layout) -> Iterator[Row]:
        check_size(self.path, self._count, len(layout.headers))
        return self._split(self._lines(layout.first_row), layout.first_row)

    def fill(self, body: Body, layout: Layout) -> None:
        check_size(self.path, self._count, len(layout.headers))
        for first, lines in self._blocks(layout.first_row):
            text = "\n".join(lines)
            if text.count('"') % 2:  # a quoted cell runs on into the next block
                body.add_rows(self._split(self._lines(first), first))
                return
            if (columns := self._rectangle(lines, text, layout, body.numeric())) is not None:
                body.add_columns(columns, np.arange(len(lines)) + first)
            else:
                body.add_rows(self._split(lines, first))

    def _blocks(self, first_row: int) -> Iterator[tuple[int, list[str]]]:
        for first, lines in self._text.blocks():
            if first + len(lines) > first_row:
                yield max(first, first_row), lines[max(first_row - first, 0) :]

    def _lines(self, first_row: int) -> Iterator[str]:
        return (line for _, lines in self._blocks(first_row) for line in lines)

    def _split(self, lines: Iterable[str], first_row: int) -> Iterator[Row]:
        number = first_row - 1
        try:
            for number, cells in _split_rows(lines, self.separator, first_row):
                yield number, cells
        except csv.Error:
            raise open_quote(self.path, number + 1) from None

    def _rectangle(
        self, lines: list[str], text: str, layout: Layout, numeric: list[bool]
    ) -> list[Cells] | None:
        """The fast path, for a block in which every line is a full row of data.

        The columns that have been `numeric` so far are first tried as numbers.
        """
        separator = self.separator
        has_comments = any(mark in text for mark in "#%/") and _COMMENT_LINE.search(f"\n{text}")
        if not lines[0].strip().strip(separator) or has_comments or f'{separator} "' in text:
            return None
        if lines[0].endswith(separator) and lines[0].count(separator) == len(numeric):
            lines = [line.removesuffix(separator) for line in lines]
        attempts = [] if layout.decimal == "," else [numeric]
        if separator != WHITESPACE:
            attempts.append([False] * len(numeric))
        for kinds in attempts:
            fields = [(str(index), float if kind else object) for index, kind in enumerate(kinds)]
            delimiter = None if separator == WHITESPACE else separator
            try:
                block = np.loadtxt(lines, fields, None, delimiter, ndmin=1, quotechar='"')
            except ValueError:
                continue
            columns = [block[name].copy() if kind is float else block[name].tolist() for name, kind in fields]
            key = columns[layout.key]
            is_data = not isinstance(key, list) or all(is_value(shape.strip()) for shape in set(shapes(key)))
            return columns if is_data and len(block) == len(lines) else None
        return None


def _split_rows(lines: Iterable[str], separator: str, first_row: int = 1) -> Iterator[Row]:
    if separator == WHITESPACE:
        for number, line in enumerate(lines, first_row):
            yield number, [quoted or plain for quoted, plain in _WORD.findall(line)]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = first_row
    for cells in reader:
        yield number, cells
        number = first_row + reader.line_num


def _find_separator(lines: Iterable[str]) -> str:
    """The separator that leaves the largest share of the cells as numbers or times."""
    filled = list(islice((line for line in lines if line.strip(" \t,;|")), 300))
    for line in filled[:5]:
        if declared := _DECLARED.match(line.strip(" ")):
            return declared[1] or declared[2]
    tail = [line[:2000] for line in filled[len(filled) // 2 :] if not COMMENT.match(line)][-20:]

    def merit(separator: str) -> float:
        total = 0.0
        for _, cells in _split_rows(tail, separator):
            if len(cells) > 1 and not any(";" in cell or "\t" in cell.strip() for cell in cells):
                # Words are a column of remarks; only a cell such as "5 2" is a sign of a wrong split.
                telling = [c for c in map(str.strip, cells) if is_value(c) or not _is_wordy(c)]
                total += sum(map(is_value, telling)) / max(len(telling), 1)
        return total

    best = max(_SEPARATORS, key=merit)
    return best if merit(best) > 0 else ";"  # a single column


def _is_wordy(cell: str) -> bool:
    return is_missing(cell) or re.fullmatch(r"[^\W\d][\w.-]*|.*?[^\W\d]{2}.*", cell) is not None
