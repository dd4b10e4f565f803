"""Gain scheduling: a loop's gains as a function of where its input works."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pydantic import FiniteFloat, PositiveFloat

from controllers.errors import SettingsError


@dataclass(frozen=True)
class Schedule:
    """The gain and the integral time at several values of a loop's input, in rising order."""

    at: list[FiniteFloat]
    gain: list[FiniteFloat]
    integral_time: list[PositiveFloat]

    def __post_init__(self) -> None:
        if not len(self.at) == len(self.gain) == len(self.integral_time) > 0:
            raise SettingsError("give a gain and an integral_time for each value of at")
        if any(later <= earlier for earlier, later in pairwise(self.at)):
            raise SettingsError("the values of at must rise")
        if not all(gain * self.gain[0] > 0 for gain in self.gain):
            raise SettingsError("the gains must all have one sign, and none may be zero")
        if not np.isfinite(self.integral_time).all():
            raise SettingsError("the integral times must be finite")

    def __call__(self, value: float) -> tuple[float, float]:
        """The gain and the integral time, interpolated between the points and held beyond them."""
        gain, integral_time = (np.interp(value, self.at, each) for each in (self.gain, self.integral_time))
        return float(gain), float(integral_time)
