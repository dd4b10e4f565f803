"""The .mat result files of OpenModelica and Dymola: a few named matrices in MATLAB's version 4 format."""

import re
import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.tables.grid import Column, Grid
from cosim.tables.headers import is_unit
from fmu import units

MAX_VARIABLES = 1_000_000
_TYPES = {0: "<f8", 1: "<f4", 2: "<i4", 3: "<i2", 4: "<u2", 5: "u1"}
_UNIT = re.compile(r"\[([^\[\]|:]*)(?:\|[^\[\]:]*)?(?::#.*)?\]$")  # "Temperature [K|degC]"


def read(path: Path, data: bytes) -> Grid:
    try:
        matrices = _matrices(data)
        kind = _strings(matrices.pop("Aclass"))
        if kind[0] != "Atrajectory":
            raise InputError(f"{path} holds no trajectories. Give the result file of a simulation.")
        if kind[3:] == ["binTrans"]:
            matrices = {name: matrix.T for name, matrix in matrices.items()}
        columns = _plotted(matrices) if "names" in matrices else _variables(path, matrices)
        clock = _clock(columns[0])
    except InputError:
        raise
    except (struct.error, ValueError, KeyError, IndexError, OverflowError):
        raise InputError(
            f"{path} is a Modelica result that is damaged or cut short. Simulate again."
        ) from None
    return Grid(path, [clock, *columns[1:]], clock=clock, simulated=True)


def _matrices(data: bytes) -> dict[str, NDArray]:
    """Views of `data`. Unlike SciPy's reader, this takes no memory for the size that a header claims."""
    matrices, start = {}, 0
    while start < len(data):
        kind, rows, columns, _, length = struct.unpack_from("<5I", data, start)
        name = data[start + 20 : start + 20 + length].rstrip(b"\0").decode("latin-1")
        values = np.frombuffer(data, _TYPES[kind // 10], rows * columns, start + 20 + length)
        matrices[name] = values.reshape(columns, rows).T
        start += 20 + length + values.nbytes
        if name in ("data_2", "data"):
            break
    return matrices


def _strings(matrix: NDArray) -> list[str]:
    if not matrix.size:
        return []
    with np.errstate(invalid="ignore"):
        return [row.tobytes().decode(errors="replace").strip("\0 ") for row in matrix.astype(np.uint8)]


def _plotted(matrices: dict[str, NDArray]) -> list[Column]:
    """What Dymola exports from a plot."""
    data = matrices["data"]
    rows = np.arange(len(data)) + 1
    return [Column(name, "", name, data[:, i], rows) for i, name in enumerate(_strings(matrices["names"]))]


def _variables(path: Path, matrices: dict[str, NDArray]) -> list[Column]:
    """`dataInfo` says which matrix and column holds each variable, and with a sign whether it is negated."""
    if len(matrices["name"]) > MAX_VARIABLES:
        raise InputError(f"{path} has more than the limit of {MAX_VARIABLES:,} variables. Store fewer.")
    names, varying = _strings(matrices["name"]), matrices["data_2"]
    descriptions = _strings(matrices["description"]) or [""] * len(names)
    if not varying.size:
        raise ValueError
    rows = np.arange(len(varying)) + 1
    columns = []
    for name, description, info in zip(names, descriptions, matrices["dataInfo"].tolist(), strict=True):
        matrix, index = int(info[0]), int(info[1])
        if matrix == 1:  # a parameter
            cells = np.broadcast_to(matrices["data_1"][0, abs(index) - 1], len(varying))
        else:
            cells = varying[:, abs(index) - 1]
        match = _UNIT.search(description)
        unit = match[1] if match and (is_unit(match[1]) or units.is_known(match[1])) else ""
        columns.append(Column(name, unit, name, cells, rows, negated=index < 0))
    return sorted(columns, key=lambda column: column.name.lower() != "time")


def _clock(column: Column) -> Column:
    if not column.cells.size:
        raise ValueError
    # In single precision 0.1 is 0.10000000149, which would put an event after its sample.
    cells = column.cells.astype(str).astype(float) if column.cells.dtype == np.float32 else column.cells
    with np.errstate(invalid="ignore"):  # a co-simulation steps back a little to find an event
        steps = np.diff(cells)
        if steps.size and 0 < -steps.min() <= steps.max():
            cells = np.maximum.accumulate(cells)
    return Column(column.name, "s", column.header, cells, column.rows)
