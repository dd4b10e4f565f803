"""Set points and disturbances on the run's time grid."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from controllers.signals import Array
from cosim.errors import InputError
from cosim.study.signal_keys import Source
from cosim.tables import Table, read_table
from cosim.tables.logs import FEWEST_INTERVALS, even_spacing, long_interval
from cosim.tables.table import Readings
from fmu import FMUError
from fmu.units import conversion

BRIDGED_ROWS = 10
"""Missing values are bridged over this many row spacings, unless `max_gap` says otherwise."""


def slack(time: Array) -> float:
    """Less than any real interval and more than rounding, so that 3 x 0.3 s counts as 0.9 s."""
    return 1e-6 * float(time[1] - time[0]) if len(time) > 1 else 0.0


def during(time: Array, start: float, stop: float) -> np.ndarray:
    nudged = time + slack(time)
    return (nudged >= start) & (nudged < stop)


def _onto_steps(at: Array, times: Array, slack: float) -> Array:
    """`at`, with a time that only rounding puts before a step moved onto it."""
    following = times[np.minimum(np.searchsorted(times, at), len(times) - 1)]
    return np.where(np.abs(following - at) <= slack, following, at)


class Sampler:
    """Samples sources at fixed times, reading each file once and noting what it had to assume.

    `tables` are already read, and stand in for the files of those paths.
    """

    def __init__(self, time: Array, tables: Mapping[Path, Table] | None = None) -> None:
        self.time = time
        self.warnings: list[str] = []
        self._tables: dict[tuple[Path, str | None], Table] = {
            (path, None): table for path, table in (tables or {}).items()
        }

    def table(self, path: Path, time_column: str | None) -> Table:
        if (path, time_column) not in self._tables:
            self._tables[path, time_column] = read_table(path, time=time_column)
        return self._tables[path, time_column]

    def sample(
        self,
        source: Source,
        name: str,
        unit: str,
        *,
        difference: bool = False,
        schedule: bool = False,
        at: Array | None = None,
    ) -> Array:
        """`name` is the default column. A held `schedule` keeps its last value; a log must last the run.

        `at` takes the place of the run's times. Beyond the end of the data, the last value holds.
        """
        at = self.time if at is None else at
        if source.value is not None:
            return np.full(len(at), source.value * source.scale)
        if source.file is None:
            times, values = np.array(source.points, dtype=float).T
        else:
            table, column = self.table(source.file, source.time), source.column or name
            readings = self._in_unit(table, column, source, unit, difference)
            times, values = self._logged(table, column, readings, source, schedule)
        if source.interpolation == "linear":
            return source.scale * np.interp(_onto_steps(at, times, slack(self.time)), times, values)
        latest = np.searchsorted(times, at + slack(self.time), side="right") - 1
        return source.scale * values[np.maximum(latest, 0)]

    def _in_unit(self, table: Table, column: str, source: Source, unit: str, difference: bool) -> Readings:
        """A scale is the study's own conversion, and takes the place of the header's."""
        if "scale" not in source.model_fields_set:
            return table.readings(column, unit, difference)
        with suppress(FMUError):  # then only the scale can convert it
            factor, offset = conversion(table.unit(column), unit, difference)
            if source.scale != 1 and (
                offset or not np.isclose(factor, [1, source.scale], rtol=1e-3, atol=0).any()
            ):
                self._warn(
                    f'{table.path.name}: "{column}" is in {table.unit(column)}, and because `scale` is set '
                    f"it is not converted to {unit}."
                )
        return table.readings(column)

    def _logged(
        self, table: Table, column: str, readings: Readings, source: Source, schedule: bool
    ) -> tuple[Array, Array]:
        is_held = source.interpolation == "hold"
        logged = table.require_time()
        start = max(float(logged[0]), 0.0) if source.start is None else source.start
        if source.start is None and start > 0:
            self._warn(f"{table.path.name} begins at {start:g} s, which is taken as the start of the run.")
        times, stop = logged - start, float(self.time[-1])
        if times[0] > slack(self.time):
            raise InputError(f"{table.path.name} begins at {logged[0]:g} s. Set `start` to that or later.")
        covered = times[-1] + table.period
        if covered < stop - slack(self.time) and len(times) > 1 and not (schedule and is_held):
            raise InputError(
                f"{table.path.name} is shorter than the run: it covers {covered:.10g} s of {stop:.10g} s. "
                "Stop earlier, or give more data."
            )
        present = ~np.isnan(readings.values)
        if not present.any():
            raise InputError(f'{table.path.name}: column "{column}" holds no numbers.')
        for text in table.warnings:
            self._warn(text)
        readings = replace(readings, time=readings.time - start)
        self._check_gaps(table.path, column, readings, times, source.max_gap, sparse=schedule and is_held)
        return readings.time[present] + (0.0 if is_held else readings.lag), readings.values[present]

    def _check_gaps(
        self, path: Path, column: str, readings: Readings, rows: Array, max_gap: float | None, sparse: bool
    ) -> None:
        """A gap is empty cells, or rows that an evenly logged column lacks. A `sparse` table lacks none."""
        if len(rows) < 2:
            return
        present = np.flatnonzero(~np.isnan(readings.values))
        times = readings.time[present]
        edges = np.concatenate([rows[:1], times, rows[-1:]])
        in_run = (edges[1:] > 0) & (edges[:-1] < self.time[-1])
        gaps = np.diff(edges) * in_run
        after = np.append(0, present + 1)  # the first cell of each gap
        missing = np.append(present, len(readings.values)) - after
        even = None if sparse else even_spacing(times)
        spacing = even or float(np.median(np.diff(rows)))
        if even:  # a column that is logged less often than the others is empty in between, and misses nothing
            absent = np.floor(gaps / even + 0.25).astype(int) - 1
            absent[[0, -1]] += absent[[0, -1]] >= 0
            # A lone row at the start or the end marks how long a value lasts.
            absent[[1, -2]] *= missing[[1, -2]] > 0
            missing = np.maximum(absent, 0)
        missing = missing * in_run

        def place(gap: np.intp) -> str:
            return f"{path}, row {readings.rows[min(after[gap], len(readings.rows) - 1)]}"

        if missing.any():
            worst = np.argmax(gaps * (missing > 0))
            if gaps[worst] > (max_gap or BRIDGED_ROWS * spacing):
                raise InputError(
                    f'{place(worst)}: "{column}" has no value for {gaps[worst]:.10g} s. '
                    f"Fill the gap, or set max_gap = {np.ceil(gaps[worst]):.0f} to bridge it."
                )
            self._warn(
                f'{place(np.argmax(missing > 0))}: bridged {missing.sum()} missing value(s) of "{column}".'
            )
        if not sparse and len(times) > FEWEST_INTERVALS:
            worst = np.argmax(gaps * (missing == 0))
            if not missing[worst] and gaps[worst] > (max_gap or BRIDGED_ROWS * long_interval(times)):
                self._warn(
                    f'{place(worst)}: "{column}" has no row for {gaps[worst]:.10g} s, which is bridged.'
                )

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
