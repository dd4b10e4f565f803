"""A log matched to an FMU's variables, and played through it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controllers.signals import Array
from cosim.errors import InputError, did_you_mean
from cosim.tables import Table
from cosim.tables.logs import even_dataset
from fmu import Assembly, FMUError, Plant, Port, units


@dataclass(frozen=True)
class Replay:
    """Evenly sampled from the log's first row, in the log's units where it states them."""

    path: Path
    step: float
    inputs: Sequence[Port]
    outputs: Sequence[Port]
    applied: Array
    measured: Array
    """NaN where the log has a gap."""
    warmup: float
    warnings: Sequence[str]

    @property
    def time(self) -> Array:
        return np.arange(len(self.applied), dtype=np.float64) * self.step

    @property
    def scored(self) -> Array:
        """`measured`, with NaN through the warm-up."""
        return np.where(self.time[:, None] < self.warmup, np.nan, self.measured)

    def empty_rows(self) -> Array:
        return np.full((len(self.applied), 1 + len(self.outputs)), np.nan)

    def play(self, assembly: Assembly, rows: Array) -> None:
        """Fill `rows` with the time and the outputs: a job for a `Runner`."""
        with Plant(assembly, self.inputs, self.outputs, self.step, self.applied[0].tolist()) as plant:
            for index, values in enumerate(self.applied.tolist()):
                if index:
                    plant.advance()
                plant.write(values)
                rows[index] = plant.time, *plant.read()


def match_log(
    table: Table,
    assembly: Assembly,
    columns: Mapping[str, str],
    constants: Mapping[str, object],
    step: float | None,
    warmup: float,
) -> Replay:
    """Variables take the column that `columns` gives them, or else the one with their own name."""
    inputs = [variable.name for variable in assembly.variables("input")]
    outputs = [variable.name for variable in assembly.variables("output")]
    taken = {*columns.values(), *constants}
    found = {name: name for name in (*inputs, *outputs) if name in table and name not in taken}
    found |= {assembly.variable(name, "output").name: column for name, column in columns.items()}
    for name in inputs:
        if name not in found and name not in constants:
            raise InputError(
                f'{table.path} has no column for the input "{name}".{did_you_mean(name, table.names)} '
                f"Give it one with --column {name}=COLUMN, or a constant with --set {name}=VALUE."
            )
    driven = [name for name in inputs if name not in constants]
    compared = [name for name in found if name not in inputs]
    if not compared:
        raise InputError(
            f"{table.path} has no column named after an output ({', '.join(outputs[:12]) or 'none'}). "
            "Say which to compare with --column VARIABLE=COLUMN."
        )

    data = even_dataset(table, [found[name] for name in driven], [found[name] for name in compared], step)
    warnings = list(table.warnings)
    ports = [_port(assembly, name, table, found[name], warnings) for name in (*driven, *compared)]
    applied = data.matrix(found[name] for name in driven)
    for name, values in zip(driven, applied.T, strict=True):
        if (gaps := np.isnan(values)).any():
            warnings.append(
                f'{table.path.name}: "{name}" is missing for {gaps.sum() * data.step:g} s, and held.'
            )
            last_seen = np.maximum.accumulate(np.where(gaps, np.argmin(gaps), np.arange(len(gaps))))
            values[:] = values[last_seen]
    measured = data.matrix(found[name] for name in compared)
    replay = Replay(
        table.path, data.step, ports[: len(driven)], ports[len(driven) :], applied, measured, warmup, warnings
    )
    for name, readings in zip(compared, np.isfinite(replay.scored).sum(axis=0), strict=True):
        if readings < 2:
            raise InputError(f'{table.path}: "{name}" has no readings after a warm-up of {warmup:g} s.')
    return replay


def _port(assembly: Assembly, name: str, table: Table, column: str, warnings: list[str]) -> Port:
    own, stated = assembly.variable(name, "output").unit, table.unit(column)
    try:
        assembly.conversion(Port(name, stated))
    except FMUError as error:
        if units.is_known(stated) and units.is_known(own):
            raise InputError(
                f'{table.path}, column "{column}": {error} Correct the unit in the log.'
            ) from None
        warnings.append(f'{table.path.name}: "{column}" is in {stated}, which is taken to mean {own}.')
        stated = ""
    return Port(name, stated or own)
