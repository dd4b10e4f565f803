"""The objects behind the standard library's `CombiTable1D`, `CombiTable2D` and `CombiTimeTable`."""

import sys
from collections.abc import Sequence

import casadi as ca
import numpy as np

from fmu.export.dae import values as v
from fmu.export.dae.interpolation import (
    Axis,
    Extrapolation,
    Lookup,
    Position,
    Smoothness,
    spline_slopes,
    surface_slopes,
)
from fmu.export.dae.scalars import INSTANT
from fmu.export.dae.values import InvalidError, Term

_NEVER = sys.float_info.max


class Table:
    """`low` and `high` are the ends of its range, for each argument."""

    def __init__(
        self, knots: Sequence[np.ndarray], smoothness: Smoothness, extrapolation: Extrapolation
    ) -> None:
        self.low, self.high = [float(x[0]) for x in knots], [float(x[-1]) for x in knots]
        self.smoothness, self.extrapolation = smoothness, extrapolation


class Curves(Table):
    """Some columns of a matrix, as functions of its first."""

    def __init__(
        self,
        matrix: np.ndarray,
        columns: Sequence[int],
        smoothness: Smoothness,
        extrapolation: Extrapolation,
        arrays: dict[str, np.ndarray],
        *,
        may_jump: bool = False,
    ) -> None:
        if len(matrix) < 1 or matrix.shape[1] < 2:
            raise InvalidError("a table needs at least one row and two columns")
        for column in columns:
            if not 1 <= column <= matrix.shape[1]:
                raise InvalidError(f"the table has {matrix.shape[1]} columns, and no column {column}")
        super().__init__([matrix[:, 0]], smoothness, extrapolation)
        smoothness = Smoothness.LINEAR if smoothness.is_spline and len(matrix) < 3 else smoothness
        _check_order(matrix[:, 0], "first column", strictly=smoothness.is_spline or not may_jump)
        if extrapolation == Extrapolation.PERIODIC and len(matrix) > 1 and self.low == self.high:
            raise InvalidError("a periodic table needs a period that is longer than 0")
        self.axis = Axis(matrix[:, 0], smoothness, extrapolation, arrays) if len(matrix) > 1 else None
        self._values = [Lookup(matrix[:, column - 1], arrays) for column in columns]
        self._slopes = self._values  # only splines use them
        if smoothness.is_spline:
            self._slopes = [
                Lookup(spline_slopes(matrix[:, 0], x.numbers, smoothness), arrays) for x in self._values
            ]

    def value(self, column: int, argument: ca.SX, near: ca.SX | None = None) -> Term:
        """`column` counts from 0 among those that were chosen."""
        values, slopes = self._values[column], self._slopes[column]
        if self.axis is None:
            return values[0]
        at = self.axis.position(argument, near)
        start, end = at.interval, at.interval + 1
        return self.axis.between(
            at, (values[start], values[end]), (slopes[start], slopes[end]), at.is_outside
        )


class Schedule:
    """Curves of time. Every row is a time event, so the next event tells the interval."""

    def __init__(self, curves: Curves, start: Term, shift: Term) -> None:
        self.curves, self._start, self.shift = curves, v.symbolic(start), v.symbolic(shift)
        self._axis = curves.axis

    def has_begun(self, next_event: ca.SX) -> ca.SX:
        return next_event > self._start

    def next_event(self, time: ca.SX) -> ca.SX:
        # The event that has just come must count as past, whatever the rounding of these sums.
        size = ca.fabs(time) + ca.fabs(self.shift) + abs(self.curves.low[0])
        now, coming = time + 4 * INSTANT * size, _NEVER
        if axis := self._axis:
            shift = self.shift + axis.whole_periods(now - self.shift)
            knot = axis.knots[axis.knots.interval(now - shift) + 1]
            coming = v.select(now - shift < axis.first, axis.first, knot) + shift
            if self.curves.extrapolation != Extrapolation.PERIODIC:
                coming = v.select(now - shift < axis.last, coming, _NEVER)
        return v.select(now < self._start, self._start, coming)

    def value(self, column: int, time: ca.SX, next_event: ca.SX) -> Term:
        gaps = np.diff(self._axis.knots.numbers) if self._axis else np.zeros(0)
        inside = next_event - self.shift - gaps[gaps > 0].min(initial=1.0) / 2
        return v.select(self.has_begun(next_event), self.curves.value(column, time - self.shift, inside), 0.0)


class Surface(Table):
    """A matrix as a function of its first column and its first row."""

    def __init__(
        self,
        matrix: np.ndarray,
        smoothness: Smoothness,
        extrapolation: Extrapolation,
        arrays: dict[str, np.ndarray],
    ) -> None:
        if min(matrix.shape) < 2:
            raise InvalidError("a table of two arguments needs at least two rows and two columns")
        if smoothness.is_spline and smoothness != Smoothness.AKIMA:
            raise InvalidError("the only spline for a table of two arguments is ContinuousDerivative")
        knots, values = [matrix[1:, 0], matrix[0, 1:]], matrix[1:, 1:]
        super().__init__(knots, smoothness, extrapolation)
        _check_order(knots[0], "first column", strictly=True)
        _check_order(knots[1], "first row", strictly=True)
        self._is_flat = [len(x) == 1 for x in knots]  # it does not depend on that argument
        for axis in np.flatnonzero(self._is_flat):
            knots[axis], values = np.array([0.0, 1.0]), values.repeat(2, axis)
        self._axes = [Axis(x, smoothness, extrapolation, arrays) for x in knots]
        self._width = values.shape[1]
        self._grids = [Lookup(values, arrays)] * 4  # only splines use the derivatives
        if smoothness.is_spline:
            self._grids[1:] = (Lookup(x, arrays) for x in surface_slopes(knots[0], knots[1], values))

    def value(self, *arguments: ca.SX) -> Term:
        row, column = (
            axis.position(ca.SX(0) if is_flat else x)
            for axis, x, is_flat in zip(self._axes, arguments, self._is_flat, strict=True)
        )
        outside = v.either(row.is_outside, column.is_outside)
        values, by_row, by_column, by_both = self._grids
        ends = self._along_rows(values, by_column, row, column, outside)
        slopes = self._along_rows(by_row, by_both, row, column, outside)
        return self._axes[0].between(row, ends, slopes, outside)

    def _along_rows(
        self, values: Lookup, slopes: Lookup, row: Position, column: Position, outside: Term
    ) -> tuple[Term, Term]:
        """Interpolated by the second argument, in the two rows around the first."""
        upper, lower = (
            self._axes[1].between(column, (values[k], values[k + 1]), (slopes[k], slopes[k + 1]), outside)
            for k in ((row.interval + down) * self._width + column.interval for down in (0, 1))
        )
        return upper, lower


def _check_order(knots: np.ndarray, where: str, *, strictly: bool) -> None:
    wrong = np.flatnonzero(np.diff(knots) <= 0 if strictly else np.diff(knots) < 0)
    if wrong.size:
        first, second = knots[wrong[0] : wrong[0] + 2]
        raise InvalidError(f"the {where} of the table must ascend, but {second:g} follows {first:g}")
