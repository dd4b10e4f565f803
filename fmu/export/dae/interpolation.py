"""Interpolation in tables, as expressions that CasADi can differentiate.

The splines are those of Akima (1970, and 1974 for two arguments), its modification by Ionita (2019), Fritsch
and Butland (1984), and Steffen (1990), with the end conditions of the Modelica Standard Library.
"""

import hashlib
from dataclasses import dataclass
from enum import IntEnum

import casadi as ca
import numpy as np

from fmu.export.dae import values as v
from fmu.export.dae.values import Term

_LONGEST_SPELLED_OUT = 16  # a longer array is looked up in memory, and not written into the expression


class Smoothness(IntEnum):
    LINEAR = 1
    AKIMA = 2
    CONSTANT = 3
    FRITSCH_BUTLAND = 4
    STEFFEN = 5
    MODIFIED_AKIMA = 6

    @property
    def is_spline(self) -> bool:
        return self not in (Smoothness.LINEAR, Smoothness.CONSTANT)


class Extrapolation(IntEnum):
    HOLD = 1
    LINEAR = 2
    PERIODIC = 3
    NONE = 4


class Lookup:
    """Numbers, of which a whole number that varies picks one. A long row is entered in `arrays`."""

    def __init__(self, numbers: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
        self.numbers = np.ravel(numbers)
        self._function = None
        if self.numbers.size > _LONGEST_SPELLED_OUT:
            name = f"array_{hashlib.sha256(self.numbers.tobytes()).hexdigest()[:16]}"
            index = ca.MX.sym("index")
            options = {"never_inline": True, "is_diff_in": [False], "is_diff_out": [False]}
            self._function = ca.Function(name, [index], [ca.MX(ca.DM(self.numbers))[index]], options)
            arrays[name] = self.numbers

    def __getitem__(self, index: Term) -> Term:
        if not v.is_symbolic(index) or index.is_constant():
            return float(self.numbers[int(float(index))])
        if self._function is not None:
            return self._function(index)
        return sum((ca.if_else(index == k, x, 0) for k, x in enumerate(self.numbers.tolist()) if x), ca.SX(0))

    def interval(self, value: ca.SX) -> ca.SX:
        """Of ascending numbers, the last before the final one that does not exceed `value`, or the first."""
        if self._function is None:
            return sum((value >= x for x in self.numbers[1:-1].tolist()), ca.SX(0))
        last, index = self.numbers.size - 2, ca.SX(0)
        for power in reversed(range(last.bit_length())):
            further = ca.if_else(index + 2**power > last, last, index + 2**power)
            index = ca.if_else(value >= self[further], further, index)
        return index


@dataclass(frozen=True)
class Position:
    """Where an argument lies among the knots."""

    interval: Term
    width: Term
    share: Term  # of the width, from the start of the interval: below 0 or above 1 outside the table
    is_below: Term
    is_above: Term
    has_reached_end: Term  # of its interval

    @property
    def is_outside(self) -> Term:
        return v.either(self.is_below, self.is_above)

    @property
    def held_share(self) -> Term:
        return v.select(self.is_below, 0.0, v.select(self.is_above, 1.0, self.share))


class Axis:
    def __init__(
        self,
        knots: np.ndarray,
        smoothness: Smoothness,
        extrapolation: Extrapolation,
        arrays: dict[str, np.ndarray],
    ) -> None:
        """There are at least two knots."""
        self.knots = Lookup(knots, arrays)
        self.first, self.last = float(knots[0]), float(knots[-1])
        self._smoothness, self._extrapolation = smoothness, extrapolation

    def whole_periods(self, value: ca.SX) -> Term:
        """How far a periodic table is shifted to hold `value`."""
        if self._extrapolation != Extrapolation.PERIODIC:
            return 0.0
        return ca.floor((value - self.first) / (self.last - self.first)) * (self.last - self.first)

    def position(self, value: ca.SX, near: ca.SX | None = None) -> Position:
        """`near` chooses the interval in the place of `value`, so that the result can be smooth in that."""
        guide = value if near is None else near
        shift = v.select(ca.logic_or(guide < self.first, guide > self.last), self.whole_periods(guide), 0.0)
        value, guide = value - shift, guide - shift
        interval = self.knots.interval(guide)
        start, end = v.symbolic(self.knots[interval]), v.symbolic(self.knots[interval + 1])
        share = ca.if_else(end > start, (value - start) / (end - start), guide >= end)
        return Position(interval, end - start, share, guide < self.first, guide > self.last, guide >= end)

    def between(
        self, at: Position, values: tuple[Term, Term], slopes: tuple[Term, Term], outside: Term
    ) -> Term:
        """Interpolate from what is known at the two ends of the interval.

        Constant segments go on as straight lines when any argument of the table is `outside`.
        """
        goes_on = self._extrapolation == Extrapolation.LINEAR
        first, rise = values[0], values[1] - values[0]
        if self._smoothness == Smoothness.CONSTANT:
            step = v.select(at.has_reached_end, values[1], first)
            return v.select(v.both(goes_on, outside), first + at.share * rise, step)
        if self._smoothness == Smoothness.LINEAR:
            return first + (at.share if goes_on else at.held_share) * rise
        share, (leaving, arriving) = at.held_share, (slope * at.width for slope in slopes)
        cubic = leaving + share * (
            3 * rise - 2 * leaving - arriving + share * (leaving + arriving - 2 * rise)
        )
        beyond = (at.share - share) * v.select(at.is_below, leaving, arriving) if goes_on else 0.0
        return first + share * cubic + beyond


def _extended(differences: np.ndarray) -> np.ndarray:
    """With two more at each end of the first axis, on the straight line through the nearest two."""
    for _ in range(2):
        second = min(1, len(differences) - 1)
        before, after = (
            2 * differences[0] - differences[second],
            2 * differences[-1] - differences[-1 - second],
        )
        differences = np.concatenate([[before], differences, [after]])
    return differences


def _secants(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (np.diff(values, axis=0).T / np.diff(knots)).T


def _akima_share(extended: np.ndarray, *, modified: bool = False) -> np.ndarray:
    """At each knot, the weight of the secant on its right against that on its left."""
    changes = np.abs(np.diff(extended, axis=0)) + modified * np.abs(extended[1:] + extended[:-1]) / 2
    total = changes[:-2] + changes[2:]
    return np.divide(changes[:-2], total, out=np.full_like(total, 0.5), where=total > 0)


def _blend(extended: np.ndarray, share: np.ndarray) -> np.ndarray:
    return (1 - share) * extended[1:-2] + share * extended[2:-1]


def spline_slopes(knots: np.ndarray, values: np.ndarray, smoothness: Smoothness) -> np.ndarray:
    """The slope at each knot of a curve."""
    secants = _secants(knots, values)
    if smoothness in (Smoothness.AKIMA, Smoothness.MODIFIED_AKIMA):
        extended = _extended(secants)
        return _blend(extended, _akima_share(extended, modified=smoothness == Smoothness.MODIFIED_AKIMA))
    left, right, before, after = secants[:-1], secants[1:], np.diff(knots)[:-1], np.diff(knots)[1:]
    if smoothness == Smoothness.FRITSCH_BUTLAND:
        divisor = (before + 2 * after) * right + (after + 2 * before) * left
        product = 3 * (before + after) * left * right
        inner = np.divide(product, divisor, out=np.zeros_like(left), where=left * right > 0)
    else:
        parabola = (left * after + right * before) / (before + after)
        limit = 2 * np.minimum(np.abs(left), np.abs(right))
        inner = np.where(left * right > 0, np.clip(parabola, -limit, limit), 0)
    return np.concatenate([secants[:1], inner, secants[-1:]])


def surface_slopes(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Akima's derivatives at each node of a grid: by the first argument, by the second, and by both."""
    down, across = _extended(_secants(rows, values)), _extended(_secants(columns, values.T))
    down_share, across_share = _akima_share(down), _akima_share(across)
    twists = _extended(_secants(columns, down.T))  # by column interval, then by row interval
    left, right = (_blend(part.T, down_share) for part in (twists[1:-2], twists[2:-1]))
    twist = (1 - across_share.T) * left + across_share.T * right
    return [_blend(down, down_share), _blend(across, across_share).T, twist]
