"""A sample by role: what is measured now, and what is known ahead."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controllers.signals import Array, Loop, Sample, Signal
from controllers.soft_limits import usable_rise
from controllers.solar.forecast import ForecastFilter
from controllers.solar.roles import Roles


class Reading(NamedTuple):
    """Only the outlet can be NaN."""

    outlet: float
    flow: float
    """The flow asked for at the previous sample."""
    sun: float
    """Irradiance on the aperture: never negative, and scaled by focus and the cosine of incidence."""
    inlet: float
    ambient: float
    setpoint: float = math.nan
    """The study's set point, within the outlet's soft limits."""
    ceiling: float = math.inf
    """The hottest outlet that the limits allow at this inlet temperature."""


class Forecast(NamedTuple):
    """As in a `Reading`, at several times."""

    sun: Array
    inlet: Array
    ambient: Array
    setpoint: Array


class FieldReader:
    """A disturbance that goes missing keeps its last good value, as does one without a forecast."""

    def __init__(self, loop: Loop, roles: Roles, longest: float = math.inf) -> None:
        """The error of a forecast of the sunshine is measured up to `longest` seconds ahead."""
        self._roles, self._outlet = roles, roles.limited_outlet(loop)
        names = (*self._outlet.max_above, roles.irradiance, roles.ambient, roles.incidence, roles.focus)
        self.held = {name: _first_guess(loop.signals[name]) for name in names if name}
        self._forecasts = [name for name, signal in loop.disturbances.items() if signal.preview]
        preview = min(loop.signals[roles.irradiance].preview, longest)
        self._filter = ForecastFilter(roles.irradiance, loop.step, preview) if preview else None
        self.complete = True
        """Whether the last sample had every reading."""

    def read(self, sample: Sample) -> Reading:
        self.sample = self._filter.filtered(sample) if self._filter else sample
        held, outlet = self.held, sample.measured[self._outlet.name]
        good = {name: value for name in held if math.isfinite(value := sample.measured[name])}
        held |= good
        self.complete = len(good) == len(held) and math.isfinite(outlet)
        setpoint, ceiling = self._limited(sample, sample.setpoints[self._outlet.name], held, 0.0)
        return Reading(
            outlet if math.isfinite(outlet) else math.nan,
            sample.inputs[self._roles.flow],
            *map(float, (*self._roles.weather(held), setpoint, ceiling)),
        )

    def ahead(self, times: Array) -> Forecast:
        """At `times` from the sample that was last read."""
        sample, signals = self.sample, self._disturbances(times)
        setpoints, _ = self._limited(sample, sample.ahead(self._outlet.name, times), signals, times)
        return Forecast(*self._roles.weather(signals), setpoints)

    def weather(self, times: Array) -> tuple[Array, Array, Array]:
        """The first three of `ahead`."""
        return self._roles.weather(self._disturbances(times))

    def _disturbances(self, times: Array) -> dict[str, Array]:
        zeros = np.zeros(len(times))
        return {
            name: self.sample.ahead(name, times) if name in self._forecasts else zeros + value
            for name, value in self.held.items()
        }

    def _limited(
        self, sample: Sample, setpoint: Any, signals: Mapping[str, Any], times: Any
    ) -> tuple[Any, Any]:
        """The set point and the ceiling, from numbers or from arrays."""
        outlet = self._outlet
        low, high = (
            sample.ahead(f"{outlet.name}.{side}", times) if outlet.limits_vary else getattr(outlet, side)
            for side in ("min", "max")
        )
        setpoint = np.minimum(np.maximum(setpoint, low), high)
        for name, rise in outlet.max_above.items():
            setpoint = np.minimum(setpoint, signals[name] + usable_rise(rise))
            high = np.minimum(high, signals[name] + rise)
        return setpoint, high


def _first_guess(signal: Signal) -> float:
    """What to assume of a sensor that is dead from the first sample on."""
    return next((v for v in (signal.initial, signal.nominal, signal.typical) if math.isfinite(v)), 0.0)
