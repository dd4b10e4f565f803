"""From a log's uneven, gappy columns to evenly sampled signals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controllers import Dataset
from controllers.signals import Array
from cosim.errors import InputError
from cosim.tables import Table

MOST_SAMPLES = 10_000_000
BRIDGED = 5.5
"""A gap up to this many of a column's usual intervals is filled in. A longer one stays a gap."""
JITTER = 0.01
"""Times within this share of a step of an even grid are on it."""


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
    columns = {name: table.column(name, unit) for name, unit in units.items()}
    if table.time is None and step is None:
        raise InputError(
            f"{table.path} has no time column. Give the seconds between its rows with --step, or name the "
            "column with --time."
        )
    for name, values in columns.items():
        if np.isfinite(values).sum() < 2:
            raise InputError(f'{table.path}: column "{name}" has fewer than two readings.')
    time = (
        np.arange(len(table), dtype=np.float64) * (step or 1.0)
        if table.time is None
        else table.time - table.time[0]
    )
    step = step or _usual_step(time)
    if np.abs(time / step - np.round(time / step)).max() < JITTER and np.diff(time).min() > step / 2:
        time = np.round(time / step) * step
    grid = np.arange(_count(table, time, step), dtype=np.float64) * step
    signals = {name: _sampled(time, values, grid, step, name in inputs) for name, values in columns.items()}
    return Dataset(step, signals, units)


def _usual_step(time: Array) -> float:
    intervals = np.diff(time)
    typical = float(np.quantile(intervals, 0.5, method="lower"))
    mean = float(intervals[np.abs(intervals - typical) < 0.5 * typical].mean())
    even = np.abs(time / mean - np.round(time / mean)).max() < JITTER
    return float(f"{mean:.9g}" if even else f"{mean:.3g}")


def _count(table: Table, time: Array, step: float) -> int:
    if time[-1] / step > MOST_SAMPLES:
        gap = int(np.argmax(np.diff(time))) + 1
        raise InputError(
            f"{table.path}: {time[-1]:g} s in steps of {step:g} s is more than {MOST_SAMPLES:,} samples. "
            f"Give a longer --step, or cut the log at its longest gap, {time[gap] - time[gap - 1]:g} s "
            f"before {table.place(gap)}."
        )
    return int(time[-1] / step + 1e-6) + 1


def _sampled(time: Array, values: Array, grid: Array, step: float, held: bool) -> Array:
    seen = np.isfinite(values)
    time, values = time[seen], values[seen]
    if np.array_equal(time, grid):
        return values
    slack = 1e-6 * step
    before = np.clip(np.searchsorted(time, grid + slack, side="right") - 1, 0, len(time) - 1)
    samples = _means(time, values, grid, step, before) if held else np.interp(grid, time, values)

    longest = BRIDGED * max(float(np.median(np.diff(time))), step)
    following = np.append(time[1:], grid[-1])
    gaps = following - time > longest
    if held:  # an input that reads the same on both sides of a gap is taken to have stayed there
        gaps[:-1] &= np.diff(values) != 0
    samples[gaps[before] & (grid > time[before] + slack)] = np.nan
    if time[0] > longest:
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
