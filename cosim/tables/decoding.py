"""From a file's bytes to lines of text, or to the rows of a workbook."""

import codecs
import datetime
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from cosim.errors import InputError

MAX_TEXT_BYTES = 500_000_000
MAX_WORKBOOK_BYTES = 200_000_000  # unpacked

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *(
        f"cp{number}"
        for number in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 866, 874, 932, 936, 949, 950)
    ),
    "mac-roman",
    "iso8859-2",
    "iso8859-15",
    "utf-8",
)


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a data file.")
        with path.open("rb") as file:
            if path.stat().st_size <= MAX_TEXT_BYTES:
                data = file.read(MAX_TEXT_BYTES + 1)  # a pipe reports no size
                if len(data) <= MAX_TEXT_BYTES:
                    return data
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    raise InputError(
        f"{path} is over the limit of {MAX_TEXT_BYTES // 10**6} MB. Keep only the rows and columns you need."
    )


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def text_lines(path: Path, data: bytes) -> list[str]:
    text = _decode(path, data).replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        row = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{path}, row {row}: binary data, not text. Save the table as CSV or .xlsx.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")


def misread_spellings(name: str) -> set[str]:
    """How `name` reads when it was saved in another code page, which a file does not declare."""
    return {_western(name.encode(page)) for page in _CODE_PAGES if _fits(name, page)}


def _fits(name: str, page: str) -> bool:
    return name.encode(page, "replace").decode(page) == name


def _western(data: bytes) -> str:
    return data.decode("cp1252", "replace")


def _decode(path: Path, data: bytes) -> str:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None:
        # Digits in unmarked UTF-16 leave every other byte zero.
        even, odd = data[0:4000:2], data[1:4000:2]
        if odd.count(0) > len(odd) / 2 > even.count(0):
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2 > odd.count(0):
            encoding = "utf-16-be"
    if encoding is not None:
        return data.decode(encoding, "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    text = data.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    # A stray byte in UTF-8 is outnumbered by the characters that did decode.
    if damaged and len(text) - len(text.encode("ascii", "ignore")) <= 2 * damaged:
        return _western(data)
    return text


def workbook_sheets(path: Path) -> Iterator[list[list[str]]]:
    """The visible sheets in order, each cell spelled as a CSV file would hold it."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(
                    f"{path} unpacks to over the limit of {MAX_WORKBOOK_BYTES // 10**6} MB. Save it as CSV."
                )
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some writers declare a wrong size
                    yield [[_spell(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part provokes
        raise InputError(
            f"{path} is not a readable .xlsx workbook ({error}). Save the table as .xlsx or CSV."
        ) from None


def _spell(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {value - datetime.timedelta(days=value.days)}"
    if isinstance(value, float):
        return f"{value:.17e}"  # never mistaken for grouped thousands
    return "" if value is None else str(value)
