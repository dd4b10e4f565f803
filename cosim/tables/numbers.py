"""From the text of cells to numbers: decimal marks, grouped thousands and marks for missing values."""

import re
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array
from cosim.errors import InputError

States = dict[str, list[int]]
"""Texts that stand in place of numbers, such as a historian's "Comm Fail", and the cells that hold each."""

_BLANK = r"|[-\u2013\u2014?*./]+|[-+]?(nan|inf|infinity|∞)|n\.?/?a\.?|<na>|nat|null|\\n|none|nil|missing"
_ERROR = r"#[\w/¡. ]*[!?]?|#+|-?1\.#\w+"  # spreadsheet errors, and the NaN of Windows programs
_COMMON_STATE = r"bad|bad input|no data|err|error|i/o timeout|comm fail|scan off|shutdown"
_MISSING = re.compile(f"{_BLANK}|{_ERROR}|{_COMMON_STATE}", re.IGNORECASE)
# Words, or a letter. What begins like a number is a damaged number, and no state.
_STATE = re.compile(rf"{_ERROR}|[^\W\d]|(?![-+.,<>]? ?\d).*?[^\W\d]{{2}}.*", re.DOTALL | re.IGNORECASE)
_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_CODES = (-99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999.25, -999, 9999, 99999)
_OVERFLOW = 1e30  # instruments log 9.9e37, or the largest single-precision number

_CHUNK_ROWS = 50_000
_PLAIN = re.compile(r"-?\d+([.,]\d+)?([eE][-+]?\d+)?")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_SPELLINGS = {
    mark: re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?")
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _PLAIN.fullmatch(cell) is not None or cell.lower() in _SWITCHES or bool(_readings(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: "1,5" proves the comma, and "1,500" nothing."""
    return {mark for readings in map(_readings, cells) if len(readings) == 1 for mark in readings}


def plain_numbers(cells: list[str], decimal: str | None) -> Array | None:
    """The values of cells that are all empty or ungrouped numbers, with the file's decimal mark."""
    if decimal == "," and cells:
        if "." in (joined := "\0".join(cells)):
            return None
        cells = joined.replace(",", ".").split("\0")
    try:
        return np.array([cell or "nan" for cell in cells] if "" in cells else cells, dtype=float)
    except ValueError:
        return None


def parse_numbers(cells: NDArray, decimal: str | None, place: Callable[[int], str]) -> tuple[Array, States]:
    """A column's values. `decimal` is the rest of the file's mark, for cells that read both ways."""
    values = np.full(len(cells), np.nan)
    for start in range(0, len(cells), _CHUNK_ROWS):
        texts = cells[start : start + _CHUNK_ROWS].tolist()
        numeric = [text if text[-1:].isdigit() and text[0] in "-0123456789" else "" for text in texts]
        if (plain := plain_numbers(numeric, decimal)) is None:
            values[:] = np.nan  # every cell must have its say on the decimal mark
            break
        values[start : start + _CHUNK_ROWS] = plain
    others = np.flatnonzero((cells != "") & np.isnan(values))
    where: dict[str, list[int]] = {}
    for index, text in zip(others.tolist(), cells[others].tolist(), strict=True):
        where.setdefault(text, []).append(index)

    readings = {text: found for text in where if (found := _readings(text))}
    mark = _decimal_mark(readings, decimal)
    for text, found in readings.items():
        if mark is None and len(set(found.values())) > 1:
            raise InputError(
                f'{place(where[text][0])}: "{text}" may mean {found[","]:g} or {found["."]:g}. '
                "Save the file with decimal points and without thousands separators."
            )
        values[where.pop(text)] = found.get(mark or "", next(iter(found.values())))

    # Among measurements, "Off" is a state of the sensor and no reading of zero.
    if np.isin(values[~np.isnan(values)], (0, 1)).all():
        for text in [text for text in where if text.lower() in _SWITCHES]:
            values[where.pop(text)] = _SWITCHES[text.lower()]
    states = {text: found for text, found in where.items() if not re.fullmatch(_BLANK, text, re.IGNORECASE)}
    has_numbers = not np.isnan(values).all()
    for text, indices in states.items():
        if not (is_missing(text) or (has_numbers and _STATE.fullmatch(text))):
            raise InputError(
                f'{place(indices[0])}: "{text[:40]}" is not a number. Correct it, or leave the cell empty.'
            )
    return values, states


def logger_codes(values: Array) -> NDArray[np.bool_]:
    """Where a logger wrote a code such as -9999, which lies far from the real values."""
    codes = np.abs(values) >= _OVERFLOW
    suspect = np.isin(values, _CODES)
    if suspect.any():
        real = values[~suspect & ~codes & ~np.isnan(values)]
        for code in np.unique(values[suspect]):
            if (code < 0 or real.size) and not (np.abs(real - code) < abs(code) / 4).any():
                codes |= values == code
    return codes


def _decimal_mark(readings: dict[str, dict[str, float]], of_file: str | None) -> str | None:
    proven = {mark for found in readings.values() if len(found) == 1 for mark in found}
    mark = proven.pop() if len(proven) == 1 else None if proven else of_file
    return "." if mark is None and not any("," in text for text in readings) else mark


def _readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that can explain it."""
    text = cell.lower().removeprefix("=").strip("'\"").replace("\u2212", "-").replace("\u2013", "-")
    text = _SPACED_THOUSANDS.sub("", text).replace("d", "e")  # Fortran writes 1.5D+03
    return {
        mark: float(text.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(text)
    }
