"""The on/off law that most buildings have, as a baseline."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import NonNegativeFloat, PositiveFloat

from controllers.base import Controller, Diagnostics
from controllers.errors import SettingsError
from controllers.events import MISSING_READINGS
from controllers.signals import Loop, Sample
from controllers.soft_limits import inside_limit


@dataclass(kw_only=True)
class Thermostat(Controller):
    """Switches one input between its ends, to keep one output within a band. With no reading it holds.

    Parameters
    ----------
    hysteresis
        The band's width. It lies around a set point, or just inside the limit of a zone.
    cooling
        Whether more input lowers the output.
    lead_time
        Seconds by which a previewed limit is met early.
    """

    hysteresis: PositiveFloat = 1.0
    cooling: bool = False
    lead_time: NonNegativeFloat = 0.0

    def start(self, loop: Loop) -> None:
        if len(loop.manipulated) != 1 or len(loop.controlled) != 1:
            raise SettingsError('A thermostat has one input and one output. Use type = "pi" or "mpc".')
        (self._input,), (self._output,) = loop.manipulated.values(), loop.controlled.values()
        if not math.isfinite(self._input.max - self._input.min):
            raise SettingsError(f'A thermostat needs a min and a max for "{self._input.name}".')
        side = "max" if self.cooling else "min"
        if self._output.zone and math.isinf(getattr(self._output, side)):
            raise SettingsError(f'"{self._output.name}" needs a set point or a {side} for the thermostat.')
        self._step, self._counts = loop.step, Counter[str]()

    def step(self, sample: Sample) -> Mapping[str, float]:
        output, sign, half = self._output, -1 if self.cooling else 1, self.hysteresis / 2
        middle = sample.setpoints[output.name]
        if output.zone:
            middle = inside_limit(sample, output, not self.cooling, self.lead_time, self._step) + sign * half
        need = sign * (middle - sample.measured[output.name])
        if math.isnan(need):
            self._counts[MISSING_READINGS] += 1
        if not abs(need) >= half:
            return {}
        return {self._input.name: self._input.max if need > 0 else self._input.min}

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(counts=self._counts)
