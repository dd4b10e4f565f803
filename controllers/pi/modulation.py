"""Driving an on/off or staged input from a continuous law."""

import math
from bisect import bisect_left

from controllers.signals import Signal


class Modulator:
    """Switches between the two levels around the wanted value, so that their mean is that value.

    This is sigma-delta modulation: what has been applied too little or too much is owed, and paid back.
    """

    def __init__(self, signal: Signal, step: float) -> None:
        self._levels, self._dwell = signal.levels, signal.dwell_samples(step)
        self._owed, self._wait = 0.0, 0

    def __call__(self, wanted: float, previous: float) -> float:
        above = min(max(bisect_left(self._levels, wanted), 1), len(self._levels) - 1)
        low, high = self._levels[above - 1], self._levels[above]
        self._wait -= 1
        level = previous
        if self._wait <= 0:
            level = high if wanted + self._owed / self._dwell > (low + high) / 2 else low
            if math.isclose(wanted, low) or math.isclose(wanted, high):
                level = min(low, high, key=lambda each: abs(each - wanted))
            if level != previous:
                self._wait = self._dwell
        # No more is owed than a dwell can run up, or a long wait would be paid back long after it mattered.
        most = 2 * self._dwell * (high - low)
        self._owed = min(max(self._owed + wanted - level, -most), most)
        return level
