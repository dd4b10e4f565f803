"""Keeping an output within its soft limits by holding its set point back."""

import math
from collections.abc import Mapping

import numpy as np

from controllers.signals import Array, Sample, Signal

CLEARANCE = 0.03
"""The share of a rise or a zone that is kept free: on the limit, half of all errors would break it."""
LEAD_POINTS = 100
"""A lead time is looked through at no more than so many instants."""
NOW = np.zeros(1)


def usable_rise(rise: float) -> float:
    return rise - CLEARANCE * abs(rise)


def lead_times(lead_time: float, step: float) -> Array:
    return np.linspace(0.0, lead_time, min(round(lead_time / step), LEAD_POINTS) + 1)


def zone_clearance(zone: Signal) -> float:
    width = zone.max - zone.min
    return CLEARANCE * width if math.isfinite(width) else 2 * zone.noise


def inside_limit(sample: Sample, zone: Signal, lower: bool, lead_time: float, step: float) -> float:
    """A set point just inside a zone's lower or upper limit, at its tightest within `lead_time`."""
    times, clearance = lead_times(lead_time, step), zone_clearance(zone)
    if lower:
        return float(sample.ahead(f"{zone.name}.min", times).max() + clearance)
    return float(sample.ahead(f"{zone.name}.max", times).min() - clearance)


class SetpointGuard:
    """The set point, within the limits less the way that the output would go in `look_ahead` seconds.

    An output that an input limit has held off its set point returns fast, from where no linear model holds.
    Until it has passed the set point and turned, `recovery` seconds are used instead.
    """

    def __init__(self, signal: Signal, step: float, look_ahead: float = 0.0, recovery: float = 0.0) -> None:
        self._signal = signal
        self._low, self._high = signal.min, signal.max
        self.limited = bool(signal.max_above) or signal.min > -math.inf or signal.max < math.inf
        self.look_ahead, self.recovery = look_ahead / step, recovery / step
        self.following = -math.expm1(-4 * step / (look_ahead or recovery or step))
        self.keeping = math.exp(-step / (look_ahead or recovery or step))
        self._usable_rises = [(other, usable_rise(rise)) for other, rise in signal.max_above.items()]
        self._rises = dict.fromkeys(signal.max_above, math.inf)
        """The limit that each of `max_above` sets."""
        self._smoothed = math.nan
        self._held_error = self._shift = 0.0

    def clip(self, setpoint: float, measured: Mapping[str, float]) -> float:
        """Within the limits themselves."""
        return min(max(setpoint, self._low), self._ceiling(measured))

    def _ceiling(self, measured: Mapping[str, float]) -> float:
        """A missing reading leaves a limit where it was."""
        ceiling, rises = self._high, self._rises
        for other, rise in self._usable_rises:
            if math.isfinite(measured[other]):
                rises[other] = measured[other] + rise
            if rises[other] < ceiling:
                ceiling = rises[other]
        return ceiling

    def clip_ahead(self, sample: Sample, setpoints: Array, times: Array, guarded: float) -> Array:
        """Future set points within the limits of their `times`, and held back as the present one is."""
        clipped = self.clip(sample.setpoints[self._signal.name], sample.measured)
        low, high = self._limits_ahead(sample, times) if self._signal.limits_vary else (self._low, self._high)
        within = np.minimum(np.maximum(setpoints, low), high)
        return np.minimum(within, min(self._rises.values(), default=math.inf)) + (guarded - clipped)

    def setpoint(self, sample: Sample) -> float:
        """The sample's set point. Asking for it brings limits that vary up to date."""
        if self._signal.limits_vary:
            self._low, self._high = (limit.item() for limit in self._limits_ahead(sample, NOW))
        return sample.setpoints[self._signal.name]

    def _limits_ahead(self, sample: Sample, times: Array) -> tuple[Array, Array]:
        return sample.ahead(f"{self._signal.name}.min", times), sample.ahead(
            f"{self._signal.name}.max", times
        )

    def __call__(self, setpoint: float, measured: Mapping[str, float], input_limited: bool) -> float:
        """Once a sample."""
        if not self.limited:
            return setpoint
        # Conditions are several times quicker than min and max, and this runs for each output at each sample.
        low, high, reading = self._low, self._ceiling(measured), measured[self._signal.name]
        setpoint = low if setpoint < low else setpoint
        setpoint = high if setpoint > high else setpoint
        if not math.isfinite(reading - self._smoothed):
            self._smoothed = reading
            return setpoint
        slope = self.following * (reading - self._smoothed)
        self._smoothed += slope
        if input_limited and not self._held_error:
            self._held_error = setpoint - reading
        elif (setpoint - reading) * self._held_error <= 0 and slope * self._held_error <= 0:
            self._held_error = 0.0
        way = slope * (self.recovery if self._held_error else self.look_ahead)
        # Let go slowly, or the controller would chase its own effect on the slope.
        ahead = low if setpoint + way < low else setpoint + way
        needed, kept = (high if ahead > high else ahead) - way - setpoint, self.keeping * self._shift
        self._shift = kept if abs(kept) > abs(needed) else needed
        return setpoint + self._shift
