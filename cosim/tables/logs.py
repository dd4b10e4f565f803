"""From a log's uneven, gappy columns to evenly sampled signals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controllers import Dataset
from controllers.signals import Array
from cosim.errors import InputError
from cosim.tables.table import Readings, Table

MOST_SAMPLES = 10_000_000
BRIDGED = 5.5
"""A gap up to this many of a column's usual intervals is filled in. A longer one stays a gap."""
JITTER = 0.01
"""Times within this share of a step of an even grid are on it."""
FEWEST_INTERVALS = 10
"""Fewer than this cannot show that a column is logged at an even pace."""
EVEN_SHARE = 0.75
"""The share of an evenly logged column's intervals that are within half of the usual one."""


def even_dataset(
    table: Table,
    inputs: Sequence[str],
    outputs: Sequence[str],
    step: float | None = None,
    *,
    units: Mapping[str, str] | None = None,
) -> Dataset:
    """The named columns from the table's first time, at `step` or else at the log's usual interval.

    An input holds its value until its next reading, and a sample is its mean over the step. An output is
    interpolated. Long gaps hold NaN. Columns are converted to `units`, such as those of another log.
    """
    if step is not None and not 0 < step < math.inf:
        raise InputError(f"The step must be a positive number of seconds, not {step:g}.")
    units = {name: (units or {}).get(name) or table.unit(name) for name in (*inputs, *outputs)}
    columns = {name: _present(table.readings(name, unit)) for name, unit in units.items()}
    if table.time is None and step is None:
        raise InputError(
            f"{table.path} has no time column. Give the seconds between its rows with --step, or name the "
            "column with --time."
        )
    for name, (time, _) in columns.items():
        if len(time) < 2 or time[0] == time[-1]:
            raise InputError(f'{table.path}: column "{name}" has fewer than two readings.')
    pace = step if table.time is None and step else 1.0
    rows = np.arange(len(table), dtype=np.float64) * pace if table.time is None else table.time
    busiest = max((time for time, _ in columns.values()), key=len, default=rows)
    step = step or _usual_step(busiest - busiest[0])
    grid = np.arange(_count(table, rows - rows[0], step), dtype=np.float64) * step
    signals = {}
    for name, (time, values) in columns.items():
        on_change = name in inputs and 2 * len(time) < len(busiest) and even_spacing(time) is None
        time = _snapped(time * pace - rows[0], step)
        signals[name] = _sampled(time, values, grid, step, name in inputs, on_change)
    return Dataset(step, signals, dict(units))


def even_spacing(time: Array) -> float | None:
    """The interval of readings that are taken at an even pace, but for gaps. None for any others."""
    intervals = np.diff(np.unique(time))
    if len(intervals) < FEWEST_INTERVALS:
        return None
    usual = float(np.median(intervals))
    return usual if np.mean(np.abs(intervals - usual) < usual / 2) >= EVEN_SHARE else None


def long_interval(time: Array) -> float:
    """What nine intervals in ten do not exceed: the spacing of even readings, and more for uneven ones."""
    return float(np.quantile(np.diff(time), 0.9, method="lower"))


def _present(readings: Readings) -> tuple[Array, Array]:
    seen = ~np.isnan(readings.values)
    return (readings.time, readings.values) if seen.all() else (readings.time[seen], readings.values[seen])


def _snapped(time: Array, step: float) -> Array:
    nearest = np.round(time / step)
    return (
        nearest * step if nearest[-1] > nearest[0] and np.abs(time / step - nearest).max() < JITTER else time
    )


def _usual_step(time: Array) -> float:
    intervals = np.diff(time)
    # The two sides of a simulator's event are at one time, or nearly.
    intervals = intervals[intervals > 1e-4 * long_interval(np.unique(time))]
    typical = float(np.quantile(intervals, 0.5, method="lower"))
    mean = float(intervals[np.abs(intervals - typical) < 0.5 * typical].mean())
    even = np.abs(time / mean - np.round(time / mean)).max() < JITTER
    return float(f"{mean:.9g}" if even else f"{mean:.3g}")


def _count(table: Table, time: Array, step: float) -> int:
    if time[-1] > step * MOST_SAMPLES:
        gap = int(np.argmax(np.diff(time))) + 1
        raise InputError(
            f"{table.path}: {time[-1]:g} s in steps of {step:g} s is more than {MOST_SAMPLES:,} samples. "
            f"Give a longer --step, or cut the log at its longest gap, {time[gap] - time[gap - 1]:g} s "
            f"before {table.place(gap)}."
        )
    return int(time[-1] / step + JITTER) + 1


def _sampled(time: Array, values: Array, grid: Array, step: float, held: bool, on_change: bool) -> Array:
    """An input that is logged only `on_change` has no gaps after its first reading."""
    if np.array_equal(time, grid):
        return values
    slack = 1e-6 * step
    before = np.clip(np.searchsorted(time, grid + slack, side="right") - 1, 0, len(time) - 1)
    samples = _means(time, values, grid, step, before) if held else np.interp(grid, time, values)

    longest = BRIDGED * max(long_interval(time), step)
    following = np.append(time[1:], grid[-1])
    gaps = (following - time > longest) & (not on_change)
    if held:  # an input that reads the same on both sides of a gap is taken to have stayed there
        gaps[:-1] &= np.diff(values) != 0
    samples[gaps[before] & (grid > time[before] + slack)] = np.nan
    if time[0] > (BRIDGED * step if on_change else longest):
        samples[grid < time[0] - slack] = np.nan
    return samples


def _means(time: Array, values: Array, grid: Array, step: float, before: np.ndarray) -> Array:
    """Of a signal that holds each value. Over a step without a change, that value to the bit."""
    deviation = values - values[0]
    edges = np.append(time, max(time[-1], grid[-1]) + 2 * step)
    area = np.append(0.0, np.cumsum(deviation * np.diff(edges)))
    means = values[0] + np.diff(np.interp(np.append(grid, grid[-1] + step), edges, area)) / step
    changes = np.append(0, np.cumsum(np.diff(values) != 0))
    last = np.maximum(np.searchsorted(time, grid + step * (1 - 1e-6)) - 1, 0)
    return np.where(changes[last] == changes[before], values[before], means)
