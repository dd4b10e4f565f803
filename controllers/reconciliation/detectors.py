"""What a single sensor gives away by itself: a reading that jumps, freezes or is absent."""

import math
from statistics import median
from typing import Literal, NamedTuple

JUMP = 6.0
"""Standard deviations, which white noise exceeds once in 500 million samples."""
CONFIRMATION = 5
"""Samples for which a jump is watched. A fault then stands still or has gone; a plant keeps moving."""
FROZEN = 3
"""So many equal readings in a row cannot come from a noisy sensor."""
LEVEL_SHARE, SCATTER_SHARE = 0.4, 0.02
"""The gains of two first-order filters: a quick one for the error's level, a slow one for its variance."""
LEARNING = 20
"""Samples in which the scatter is learned before any jump counts."""


class Jump(NamedTuple):
    kind: Literal["step", "spike", "motion"]
    """What it proved to be."""
    size: float
    certain: bool = False
    """Whether it is a step too large for noise on a ramp to have feigned."""


class FreezeDetector:
    """Turns the reading of a noisy sensor into NaN while it repeats itself."""

    def __init__(self, noise: float) -> None:
        self._limit = FROZEN if noise else math.inf
        self._last, self._repeats = math.nan, 0

    @property
    def frozen(self) -> bool:
        return self._repeats >= self._limit

    def __call__(self, reading: float) -> float:
        self._repeats = self._repeats + 1 if reading == self._last else 1
        self._last = reading
        return reading if self._repeats < self._limit and math.isfinite(reading) else math.nan


class JumpDetector:
    """Finds steps in the error of a prediction."""

    def __init__(self, noise: float, floor: float) -> None:
        """No jump under `floor` counts."""
        self._least = max(1.12 * noise, floor / JUMP) ** 2  # the level's own noise adds 12 %
        self._variance, self._seen = 0.0, 0
        self._pending: list[float] = []
        self._allowed = 0.0
        self._since_motion = math.inf
        self.level = math.nan
        """The error of late."""

    @property
    def confirming(self) -> bool:
        return bool(self._pending)

    def moving(self, former: float) -> bool:
        """Whether the error may be on its way from its `former` level, and not by a proven step."""
        undecided = 0 < len(self._pending) < CONFIRMATION - 1
        return undecided or self._since_motion < CONFIRMATION or abs(self.level - former) > self._allowed / 2

    def reset(self, level: float = math.nan) -> None:
        self.level, self._pending = level, []

    def __call__(self, error: float, doubt: float) -> Jump | None:
        """The jump that is decided now, if any. `doubt` is how far off the prediction may now be."""
        change = error - self.level
        self._since_motion += 1
        if math.isnan(change):
            self.level = error
        elif self._pending:
            return self._confirm(change)
        else:
            self._allowed = JUMP * math.sqrt(max(self._variance, self._least)) + doubt
            if abs(change) > self._allowed and self._seen >= LEARNING:
                self._pending = [change]
            else:
                self._seen += 1
                self._variance += max(SCATTER_SHARE, 1 / self._seen) * (change**2 - self._variance)
                self.level += LEVEL_SHARE * change
        return None

    def _confirm(self, change: float) -> Jump | None:
        pending = self._pending
        pending.append(change)
        first, size = pending[0], median(pending[-3:])
        slack = abs(first) / 3 + self._allowed / 2
        if (change - first) * math.copysign(1, first) > slack:  # no need to keep the controller waiting
            return self._motion(change)
        if len(pending) < CONFIRMATION:
            return None
        if abs(size) < max(abs(first) / 3, self._allowed / 2):
            self.reset(self.level)
            return Jump("spike", first)
        if abs(size - first) > slack:
            return self._motion(size)
        self.reset(self.level + size)
        return Jump("step", size, certain=min(abs(first), abs(size)) > 1.5 * self._allowed)

    def _motion(self, size: float) -> Jump:
        self.reset(self.level + size)
        self._variance, self._since_motion = max(self._variance, (size / 3) ** 2), 0
        return Jump("motion", size)
