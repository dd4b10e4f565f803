"""Readings that are computed from others: those of Sarkar et al. 2017, sections 2.2 and 3.

Each starts in the steady state of its first readings. Its constants describe a plant, so none has a default.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from pydantic import NonNegativeFloat, PositiveFloat

from controllers.errors import SettingsError
from controllers.options import check_names
from controllers.signals import Loop, Sample

OXYGEN_IN_AIR = 20.95
"""Per cent by volume."""
EVAPORATION_HEAT = 2.44
"""MJ/kg."""


class Lag:
    """A first-order lag of a signal that is held between samples. It waits out a missing value."""

    def __init__(self, time_constant: float, step: float) -> None:
        self._share = -math.expm1(-step / time_constant) if time_constant else 1.0
        self._value = math.nan

    def __call__(self, held: float) -> float:
        if math.isfinite(held):
            self._value += self._share * (held - self._value)
            if math.isnan(self._value):
                self._value = held
        return self._value


@dataclass(kw_only=True)
class FilteredDemand:
    """The estimate of x4 in eq. 4: the steam demand after a lag."""

    unit: ClassVar[str] = "MW"
    demand: str = "steam_demand"
    lag: NonNegativeFloat

    def start(self, loop: Loop) -> None:
        _check_sources(loop, {"demand": (self.demand, "MW")})
        self._lag = Lag(self.lag, loop.step)

    def read(self, sample: Sample) -> float:
        return self._lag(_value(sample, self.demand))


@dataclass(kw_only=True)
class FurnaceMoisture:
    """The estimate of x2 in eq. 2: the water in the bed, from dW/dt = fuel moisture/100 - W/drying_time."""

    unit: ClassVar[str] = "kg"
    fuel: str = "fuel"
    moisture: str = "moisture"
    drying_time: PositiveFloat

    def start(self, loop: Loop) -> None:
        _check_sources(loop, {"fuel": (self.fuel, "kg/s"), "moisture": (self.moisture, "%")})
        self._evaporation = Lag(self.drying_time, loop.step)
        self._last_moisture = Lag(0.0, loop.step)

    def read(self, sample: Sample) -> float:
        water = _value(sample, self.fuel) * self._last_moisture(_value(sample, self.moisture)) / 100
        return self.drying_time * self._evaporation(water)


@dataclass(kw_only=True)
class CombustionPower:
    """The heat of the fuel that the consumed oxygen has burnt, less that of the water evaporated (eq. 3).

    A wrong oxygen reading gives a wrong power, and none gives none.
    """

    unit: ClassVar[str] = "MW"
    oxygen: str = "oxygen"
    """In the dry flue gas."""
    air: tuple[str, ...] = ("primary_air", "secondary_air")
    """Flows that add up to all the air."""
    fuel: str = "fuel"
    moisture: str = "moisture"
    heating_value: PositiveFloat
    """MJ for a kilogram of dry fuel."""
    air_demand: PositiveFloat
    """Kilograms of air that burn a kilogram of dry fuel."""
    flue_ratio: PositiveFloat
    """Moles of dry flue gas for a mole of air that has given up all its oxygen."""
    drying_time: PositiveFloat
    lag: NonNegativeFloat
    """Of the oxygen behind the air. The air is delayed as much, or each move of it would seem to be power."""

    def start(self, loop: Loop) -> None:
        if not self.air:
            raise SettingsError("air: name at least one air flow.")
        _check_sources(loop, {"oxygen": (self.oxygen, "%")})
        for name in self.air:
            _check_sources(loop, {"air": (name, "kg/s")})
        self._air = Lag(self.lag, loop.step)
        self._water = FurnaceMoisture(fuel=self.fuel, moisture=self.moisture, drying_time=self.drying_time)
        self._water.start(loop)

    def read(self, sample: Sample) -> float:
        air = self._air(sum(_value(sample, name) for name in self.air))
        left = _value(sample, self.oxygen) / OXYGEN_IN_AIR
        if left > 1 or left < 0:  # no flue gas holds that, whatever the probe says
            left = float(left > 1)
        burnt = air / self.air_demand * (1 - left) / (1 - left * (1 - self.flue_ratio))
        return self.heating_value * burnt - EVAPORATION_HEAT * self._water.read(sample) / self.drying_time


SOFT_SENSORS: dict[str, type] = {
    "combustion-power": CombustionPower,
    "furnace-moisture": FurnaceMoisture,
    "filtered-demand": FilteredDemand,
}


def _value(sample: Sample, name: str) -> float:
    if name in sample.inputs:
        return sample.inputs[name]
    if name not in sample.measured:
        raise SettingsError(f'The soft sensor "{name}" must come before those that read it.')
    return sample.measured[name]


def _check_sources(loop: Loop, sources: Mapping[str, tuple[str, str]]) -> None:
    """`sources` has the signal and the unit that it must be in, by option."""
    for option, (name, unit) in sources.items():
        check_names(option, [name], loop.signals, "a manipulated or measured signal")
        if loop.signals[name].unit not in ("", unit):
            raise SettingsError(
                f'{option}: "{name}" is in {loop.signals[name].unit}. Give that signal unit = "{unit}".'
            )
