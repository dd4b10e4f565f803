"""What the sunshine measured so far says of the next moments, where there is no forecast."""

import math

MEMORY = 1800.0
"""Time constant with which the brightest sunshine is forgotten."""


class SunshineTrend:
    def __init__(self, step: float) -> None:
        self._step, self._fading = step, math.exp(-step / MEMORY)
        self._sun, self._slope, self._trend = math.nan, 0.0, 0.0
        self._brightest = 0.0

    def record(self, sun: float) -> None:
        slope = 0.0 if math.isnan(self._sun) else (sun - self._sun) / self._step
        # Only what two samples agree on is a trend: a jump is none, and most noise is none.
        self._trend = sorted([0.0, slope, 2 * self._slope])[1]
        self._sun, self._slope = sun, slope
        self._brightest = max(sun, self._brightest * self._fading)

    def change(self, seconds: float) -> float:
        """How far the sunshine goes if a cloud's edge goes on passing."""
        return min(max(self._sun + self._trend * seconds, 0.0), self._brightest) - self._sun
