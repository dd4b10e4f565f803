"""Stretches of scaled input-output data, and how to thin them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.models.recursion import delayed, propagate
from controllers.signals import Array

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Record:
    """An unbroken stretch of data, as deviations of about unit size, a row a sample."""

    u: Array
    y: Array
    at_rest: bool = False
    """Whether everything was zero before the first row. If not, its first state and an offset are unknown."""

    def __len__(self) -> int:
        return len(self.y)

    def inputs(self, delays: Array) -> Array:
        """Each later by its dead time. Unless the record is at rest, a column of ones carries offsets."""
        if self.at_rest:
            return delayed(self.u, delays, 0.0)
        return np.column_stack([delayed(self.u, delays, self.u[0]), np.ones(len(self))])

    def decimated(self, factor: int) -> "Record":
        """Every `factor`-th sample, after one moving average on both sides, which changes no response.

        The inputs are averaged once more, into values that do the same work when held for a long sample.
        """
        if factor == 1:
            return self
        u, y = (self._moving_average(values, factor) for values in (self.u, self.y))
        rows = len(self) // factor
        return Record(u[: rows * factor].reshape(rows, factor, -1).mean(1), y[::factor][:rows], self.at_rest)

    def _moving_average(self, values: Array, length: int) -> Array:
        before = np.zeros_like(values[:1]) if self.at_rest else values[:1]
        sums = np.cumsum(np.vstack([np.repeat(before, length, axis=0), values]), axis=0)
        return (sums[length:] - sums[:-length]) / length

    def high_passed(self, memory: float) -> "Record":
        """Without changes slower than `memory` samples. Only for a record that starts at rest."""
        both = np.diff(np.hstack([self.u, self.y]), axis=0, prepend=0.0)
        both = propagate(np.exp(-1 / memory) * np.eye(both.shape[1]), both)
        return Record(both[:, : self.u.shape[1]], both[:, self.u.shape[1] :], self.at_rest)


def total_length(records: Sequence[Record]) -> int:
    return sum(map(len, records))


def is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def has_one_frequency(u: Array) -> bool:
    """Whether it is a ramp or a single sine: these obey a recursion in two earlier values."""
    for spacing in {max(len(u) // parts, 1) for parts in (23, 97)}:
        lagged = [u[2 * spacing :], u[spacing:-spacing], u[: -2 * spacing]]
        if np.linalg.eigvalsh(np.cov(lagged))[0] >= 1e-3 * u.var():
            return False
    return True


def oversampling(records: Sequence[Record], change: float) -> int:
    """The samples in which the fastest output loses the share `change` of its correlation, noise apart."""
    y = max(records, key=len).y
    y = y[:, y.std(0) > 0]

    def lost(lag: int) -> Array:
        stride = 1 + len(y) // 20_000
        return ((y[lag::stride] - y[:-lag:stride]) ** 2).mean(0) / 2

    noise, variance = lost(1), y.var(0)
    lag = 1
    while (longer := lag + 1 + lag // 4) < len(y) / 40 and (
        lost(longer) - noise < change * (variance - noise)
    ).all():
        lag = longer
    return lag


def most_excited_rows(u: Array, samples: int) -> slice:
    """The stretch of at most `samples` rows in which all inputs vary most."""
    variances = np.maximum(u.var(0), 1e-300)
    starts = np.linspace(0, max(len(u) - samples, 0), 2 * len(u) // samples + 1).astype(int)
    first = max(starts, key=lambda start: np.log(u[start : start + samples].var(0) / variances + 0.01).sum())
    return slice(first, first + samples)


def most_excited(records: Sequence[Record], samples: int, count: int = 8) -> list[Record]:
    """At most `count` records with at most `samples` rows in all, taken where the inputs vary most."""
    pieces, kept = [], list[Record]()
    for record in records:
        rows = slice(samples) if record.at_rest else most_excited_rows(record.u, samples)
        pieces.append(Record(record.u[rows], record.y[rows], record.at_rest))
    for piece in sorted(pieces, key=lambda piece: -len(piece) * np.exp(np.log(piece.u.var(0) + 0.01).mean())):
        if len(kept) < count and total_length([*kept, piece]) <= samples:
            kept.append(piece)
    return kept
