"""On/off and staged inputs: the master allows only their levels, and no change within the dwell time."""

import math

from controllers import Signal
from cosim.engine.outlook import ROUNDING


class StagedInput:
    """Turns what a controller wants of one input into what that input can do."""

    def __init__(self, signal: Signal, step: float, initial: float) -> None:
        self._levels, self._dwell = signal.levels, math.ceil(signal.dwell / step - ROUNDING)
        self._value, self._free_from = nearest_level(self._levels, initial), 0

    def __call__(self, k: int, wanted: float) -> float:
        if k >= self._free_from and (value := nearest_level(self._levels, wanted)) != self._value:
            self._value, self._free_from = value, k + self._dwell
        return self._value


def nearest_level(levels: tuple[float, ...], value: float) -> float:
    return min(levels, key=lambda level: abs(level - value), default=value)
