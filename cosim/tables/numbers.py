"""From the text of cells to numbers: decimal marks, grouped thousands and marks for missing values."""

import re
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError

_MISSING = re.compile(
    r"|[-\u2013\u2014?*./]+|[-+]?(nan|inf|infinity|∞)|n\.?/?a\.?|<na>|nat|null|\\n|none|nil|missing"
    r"|#[\w/¡. ]*[!?]?|#+|-?1\.#\w+"  # spreadsheet errors, and the NaN of Windows programs
    r"|bad|bad input|no data|err|error|i/o timeout|comm fail|scan off|shutdown",  # process historians
    re.IGNORECASE,
)
_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_SENTINELS = (-99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999.25, -999, 9999, 99999)
_OVERFLOW = 1e30  # instruments log 9.9e37, or the largest single-precision number

_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_SPELLINGS = {
    mark: re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?")
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: "1,5" proves the comma, and "1,500" nothing."""
    return {mark for readings in map(_readings, cells) if len(readings) == 1 for mark in readings}


def parse_numbers(cells: NDArray, decimal: str | None, place: Callable[[int], str]) -> NDArray[np.float64]:
    """A column's values. `decimal` is the rest of the file's mark, for cells that read both ways."""
    filled = np.where(cells == "", "nan", cells)
    other_mark = "." if decimal == "," else ","
    if not (np.strings.find(filled, other_mark) >= 0).any():
        try:
            return np.strings.replace(filled, ",", ".").astype(float)
        except ValueError:
            pass

    texts = cells.tolist()
    readings = {text: _readings(text) for text in set(texts)}
    proven = {mark for found in readings.values() if len(found) == 1 for mark in found}
    mark = proven.pop() if len(proven) == 1 else None if proven else decimal
    if mark is None and not any("," in text for text, found in readings.items() if found):
        mark = "."
    known: dict[str, float] = {}
    for text, found in readings.items():
        if len(values := set(found.values())) == 1:
            known[text] = values.pop()
        elif found and mark is not None:
            known[text] = found[mark]
        elif not found and is_missing(text):
            known[text] = np.nan
    if len(known) < len(readings):
        index, text = next((index, text) for index, text in enumerate(texts) if text not in known)
        if found := readings[text]:
            raise InputError(
                f'{place(index)}: "{text}" may mean {found[","]:g} or {found["."]:g}. '
                "Save the file with decimal points and without thousands separators."
            )
        raise InputError(
            f'{place(index)}: "{text[:40]}" is not a number. Correct it, or leave the cell empty.'
        )
    return np.array([known[text] for text in texts])


def without_sentinels(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A copy with NaN for a logger's codes, such as -9999, where they lie far from the real values."""
    values = np.where(np.abs(values) < _OVERFLOW, values, np.nan)
    suspect = np.isin(values, _SENTINELS)
    if suspect.any():
        real = values[~suspect & ~np.isnan(values)]
        for code in np.unique(values[suspect]):
            if code > 0 and not real.size:
                continue
            if not (np.abs(real - code) < abs(code) / 4).any():
                values[values == code] = np.nan
    return values


def _readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that can explain it."""
    text = cell.lower().removeprefix("=").strip("'\"").replace("\u2212", "-").replace("\u2013", "-")
    if text in _SWITCHES:
        return dict.fromkeys(_SPELLINGS, _SWITCHES[text])
    text = _SPACED_THOUSANDS.sub("", text).replace("d", "e")  # Fortran writes 1.5D+03
    return {
        mark: float(text.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(text)
    }
