"""From a file's bytes to lines of text, a block at a time."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from cosim.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_ROW_CHARACTERS = 100_000
_BLOCK_BYTES = 1 << 19
_PADDING = "\x00\x1a\r\n"  # what loggers and DOS leave after the last row

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A file of a size within the limit, which can be read more than once even if it is a pipe."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a data file.")
        with path.open("rb") as file:
            source: BinaryIO = file if path.is_file() else io.BytesIO(file.read(MAX_FILE_BYTES + 1))
            if source.seek(0, io.SEEK_END) > MAX_FILE_BYTES:
                raise InputError(
                    f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB. "
                    "Keep only the rows and columns you need."
                )
            source.seek(0)
            yield source
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


class Text:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self._encoding = self._wide_encoding() or self._narrow_encoding()

    def count_lines(self) -> int:
        return sum(max(block.count("\n"), block.count("\r")) for block in self._decoded(self._encoding))

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Lines without their ends, and the number of the first."""
        row, rest = 1, ""
        decoded = self._decoded(self._encoding)
        for block in decoded:
            text = rest + block.replace("\ufeff", "")
            if "\x00" in text:
                text, _, tail = text.partition("\x00")
                if tail.strip(_PADDING) or any(more.strip(_PADDING) for more in decoded):
                    row += text.count("\n")
                    raise InputError(
                        f"{self._path}, row {row}: binary data, not text. Save the table as CSV or .xlsx."
                    )
            whole = text[:-2] + text[-2:].rstrip("\r")  # the next block may begin with this line end's "\n"
            *lines, rest = self._lines(whole, row)
            rest += text[len(whole) :]
            if lines:
                yield row, lines
                row += len(lines)
        if rest := rest.rstrip(_PADDING):
            yield row, [rest]

    def _lines(self, text: str, first_row: int) -> list[str]:
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        lines = text.split("\n")
        if max(map(len, lines)) > MAX_ROW_CHARACTERS:
            row = next(row for row, line in enumerate(lines, first_row) if len(line) > MAX_ROW_CHARACTERS)
            raise InputError(
                f"{self._path}, row {row}: over the limit of {MAX_ROW_CHARACTERS:,} characters. "
                "Put each signal in a column and each sample in a row."
            )
        return lines

    def _decoded(self, encoding: str) -> Iterator[str]:
        self._file.seek(0)
        if self._file.read(3) != codecs.BOM_UTF8:
            self._file.seek(0)
        return codecs.iterdecode(iter(partial(self._file.read, _BLOCK_BYTES), b""), encoding, "replace")

    def _wide_encoding(self) -> str | None:
        start = self._file.read(4000)
        if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
            return marked
        # Digits in unmarked UTF-16 leave every other byte zero.
        even, odd = start[0::2], start[1::2]
        if odd.count(0) > len(odd) / 2 > even.count(0):
            return "utf-16-le"
        return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None

    def _narrow_encoding(self) -> str:
        damaged = foreign = 0
        for block in self._decoded("utf-8"):
            if not block.isascii():
                damaged += block.count("\ufffd")
                foreign += len(block) - len(block.encode("ascii", "ignore"))
        # A stray byte in UTF-8 is outnumbered by the characters that did decode.
        return "cp1252" if damaged and foreign <= 2 * damaged else "utf-8"
