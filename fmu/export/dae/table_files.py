"""Read a matrix from a file, in the formats of the standard library's tables."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fmu.export.dae.values import InvalidError, NotHandledError
from fmu.export.frontend.sources import read_text

MAX_NUMBERS = 2_000_000  # a year of minutes in three columns. They are compiled into the FMU
_MAX_BYTES = 64 * MAX_NUMBERS
_HEADING = re.compile(r"\s*(?:double|float)\s+([^\s(]+)\s*\(\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*\)")


def read_matrix(path: Path, name: str, delimiter: str = ",", header_lines: int = 0) -> np.ndarray:
    """The matrix `name` of a text file, or all of a CSV file, for which the last two arguments are."""
    if path.suffix.lower() == ".mat":
        raise NotHandledError(f"tables in MATLAB files ({path.name})")
    if not path.is_file():
        raise InvalidError(f"the table's file {path} does not exist")
    if path.stat().st_size > _MAX_BYTES:
        raise InvalidError(f"{path} is larger than the limit of {_MAX_BYTES // 10**6} MB for a table's file")
    lines = list(enumerate(read_text(path).split("\n"), start=1))
    if path.suffix.lower() == ".csv" and not lines[0][1].startswith("#1"):
        rows = [
            (number, line.split(delimiter or ",")) for number, line in lines[header_lines:] if line.strip()
        ]
        for number, cells in rows:
            if len(cells) != len(rows[0][1]):
                raise InvalidError(
                    f"{path}:{number} has {len(cells)} values, and the first row {len(rows[0][1])}"
                )
        return _matrix(path, rows, len(rows), len(rows[0][1]) if rows else 0)

    headings = [(number, found) for number, line in lines if (found := _HEADING.match(line))]
    for position, (start, heading) in enumerate(headings):
        if heading[1] == name:
            end = headings[position + 1][0] - 1 if position + 1 < len(headings) else None
            rows = [(n, re.findall(r"[^\s,;]+", line.partition("#")[0])) for n, line in lines[start:end]]
            return _matrix(path, rows, int(heading[2]), int(heading[3]))
    names = ", ".join(heading[1] for _, heading in headings[:12])
    hint = f"It has {names}" if names else f"A table begins with a line such as `double {name}(6, 2)`"
    raise InvalidError(f'{path} has no table "{name}". {hint}')


def _matrix(path: Path, lines: Iterable[tuple[int, list[str]]], rows: int, columns: int) -> np.ndarray:
    if rows * columns > MAX_NUMBERS:
        raise InvalidError(
            f"the table in {path} has {rows * columns:,} numbers, and the limit is {MAX_NUMBERS:,}"
        )
    numbers = []
    for number, cells in lines:
        for cell in cells:
            try:
                numbers.append(float(cell.strip().strip('"')))
            except ValueError:
                numbers.append(np.nan)
            if not abs(numbers[-1]) < np.inf:
                raise InvalidError(f'{path}:{number}: "{cell.strip()[:40]}" is not a finite number')
    if len(numbers) != rows * columns:
        raise InvalidError(
            f"the table in {path} has {len(numbers)} numbers, but its size is ({rows}, {columns})"
        )
    return np.reshape(numbers, (rows, columns))
