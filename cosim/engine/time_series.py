"""Set points and disturbances on the run's time grid."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from controllers.signals import Array
from cosim.errors import InputError
from cosim.study.schema import Source
from cosim.tables import Table, read_table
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
            times, values = self._logged(table, column, source, schedule and source.interpolation == "hold")
            if unit and table.unit(column) and "scale" not in source.model_fields_set:
                with suppress(FMUError):  # a header's remark in brackets need not be a unit
                    scale, offset = conversion(table.unit(column), unit, difference)
                    values = values * scale + offset
        if source.interpolation == "linear":
            return source.scale * np.interp(at, times, values)
        latest = np.searchsorted(times, at + slack(self.time), side="right") - 1
        return source.scale * values[np.maximum(latest, 0)]

    def _logged(self, table: Table, column: str, source: Source, open_ended: bool) -> tuple[Array, Array]:
        values = table.column(column)
        logged = table.require_time()
        start = max(float(logged[0]), 0.0) if source.start is None else source.start
        if source.start is None and start > 0:
            self._warn(f"{table.path.name} begins at {start:g} s, which is taken as the start of the run.")
        times, stop = logged - start, float(self.time[-1])
        if times[0] > slack(self.time):
            raise InputError(f"{table.path.name} begins at {logged[0]:g} s. Set `start` to that or later.")
        if times[-1] < stop - slack(self.time) and len(times) > 1 and not open_ended:
            raise InputError(
                f"{table.path.name} is shorter than the run: it covers {times[-1]:g} s of {stop:g} s. "
                "Stop earlier, or give more data."
            )
        present = np.isfinite(values)
        if not present.any():
            raise InputError(f'{table.path.name}: column "{column}" holds no numbers.')
        self._check_gaps(table, column, times, present, source.max_gap)
        return times[present], values[present]

    def _check_gaps(
        self, table: Table, column: str, times: Array, present: np.ndarray, max_gap: float | None
    ) -> None:
        missing = np.flatnonzero(~present & (times >= 0) & (times <= self.time[-1]))
        if not missing.size:
            return
        edges = np.concatenate([times[:1], times[present], times[-1:]])
        gaps = np.diff(edges)[np.cumsum(present)[missing]]
        allowed = max_gap or BRIDGED_ROWS * float(np.median(np.diff(times)))
        if gaps.max() > allowed:
            raise InputError(
                f'{table.place(int(missing[gaps.argmax()]))}: "{column}" has no value for {gaps.max():g} s. '
                f"Fill the gap, or set max_gap = {gaps.max():g} to bridge it."
            )
        self._warn(f'{table.place(int(missing[0]))}: bridged {missing.size} missing value(s) of "{column}".')

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
