"""The kinds of file that a log comes in. Each is told by its content, and read into a `Grid`."""

from pathlib import Path
from typing import Any, BinaryIO

from cosim.errors import InputError
from cosim.tables.formats import energyplus, frames, labview, modelica, weather, workbook
from cosim.tables.formats.decoding import opened
from cosim.tables.formats.delimited import TextSheet
from cosim.tables.formats.layout import SAMPLE_ROWS
from cosim.tables.formats.sheet import Sheet
from cosim.tables.grid import Grid

# Rows with a layout of their own, in text or in a workbook. Each reader gives None for any other.
_SHEET_READERS = (labview.read, weather.read_epw, weather.read_headed, energyplus.read, Sheet.read)


def read_grid(log: Any) -> Grid:
    if frames.is_frame(log):
        return frames.read_frame(log)
    try:
        path = Path(log)
    except TypeError:
        raise InputError(
            f"A log is a file's path or a pandas DataFrame, not a {type(log).__name__}."
        ) from None
    with opened(path) as file:
        if (grid := _read_file(path, file)) is None:
            raise InputError(f"{path} has no numbers in its first {SAMPLE_ROWS} rows. Is it the right file?")
    return grid


def _read_file(path: Path, file: BinaryIO) -> Grid | None:
    start = file.read(32)
    file.seek(0)
    if start.startswith(b"PK\x03\x04"):
        return workbook.read(path, file, _read_sheet)
    if start.startswith(b"PAR1\x15"):
        return frames.read_parquet(path, file)
    if start[20:27] == b"Aclass\0":
        return modelica.read(path, file.read())
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    if start.startswith(b"MATLAB ") and b"MAT-file" in start:
        raise InputError(
            f"{path} is a MATLAB workspace, not a Modelica result. Save it as CSV with writetable."
        )
    return _read_sheet(TextSheet(path, file))


def _read_sheet(sheet: Sheet) -> Grid | None:
    grids = (read(sheet) for read in _SHEET_READERS if sheet.head)
    return next((grid for grid in grids if grid is not None), None)
