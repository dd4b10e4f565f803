"""A loop's limits in scaled signals: hard ones on the inputs, and soft ones on the outputs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.models.scaling import Scales, Scaling
from controllers.signals import Array, Loop
from controllers.soft_limits import usable_rise

AT_LIMIT = 1e-5
"""A scaled input this close to a limit is on it: a solver meets a limit only within its tolerance."""


@dataclass(frozen=True, eq=False)
class InputLimits:
    lowest: Array
    highest: Array
    rates: Array
    """The largest change in a step of the horizon."""

    @classmethod
    def of(cls, loop: Loop, inputs: Scaling, seconds: float | Array) -> "InputLimits":
        """For moves that are made in so many `seconds` of each step."""
        low, high, rate = np.array([(s.min, s.max, s.rate) for s in loop.manipulated.values()]).T
        return cls(inputs.scaled(low), inputs.scaled(high), rate * seconds / inputs.scale)

    def free(self, u: Array) -> np.ndarray:
        return (self.lowest + AT_LIMIT < u) & (u < self.highest - AT_LIMIT)

    def pinned(self, u: Array) -> list[int]:
        return limit_sides(u.tolist(), self.free_ranges)

    @cached_property
    def free_ranges(self) -> list[list[float]]:
        """For each input, the values between which it is on no limit."""
        ranges: list[list[float]] = np.column_stack(
            [self.lowest + AT_LIMIT, self.highest - AT_LIMIT]
        ).tolist()
        return ranges


def limit_sides(values: list[float], free_ranges: list[list[float]]) -> list[int]:
    """The side, -1 or 1, of the limit that each input is on, or nothing if one is free."""
    sides = []
    for value, (low, high) in zip(values, free_ranges, strict=True):
        if low < value < high:
            return []
        sides.append(1 if value >= high else -1)
    return sides


@dataclass(frozen=True, eq=False)
class SoftLimit:
    """low <= outputs @ y + disturbances @ d <= high, in the scale of the output numbered `output`."""

    output: int
    outputs: Array
    disturbances: Array
    low: float
    high: float
    varies: bool = False
    """Whether `low` and `high` are only the first of the output's own limits."""


def soft_limits(loop: Loop, scales: Scales) -> tuple[SoftLimit, ...]:
    outputs, disturbances = scales.outputs, scales.disturbances
    names = [*outputs.names, *disturbances.names]
    offsets = np.concatenate([outputs.offset, disturbances.offset])
    sizes = np.concatenate([outputs.scale, disturbances.scale])
    unit, limits = np.eye(len(names)), []
    for i, name in enumerate(outputs.names):
        signal = loop.signals[name]
        bands = [
            (unit[i] - unit[names.index(other)], -math.inf, usable_rise(rise), False)
            for other, rise in signal.max_above.items()
        ]
        if math.isfinite(signal.min) or math.isfinite(signal.max):
            bands.append((unit[i], signal.min, signal.max, signal.limits_vary))
        for row, low, high, varies in bands:
            on_outputs, on_disturbances = np.split(row * sizes / sizes[i], [len(outputs)])
            low, high = ((bound - row @ offsets) / sizes[i] for bound in (low, high))
            limits.append(SoftLimit(i, on_outputs, on_disturbances, low, high, varies))
    return tuple(limits)
