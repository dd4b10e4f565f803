"""What one loop does at each sample."""

import math

from controllers.pi.tuning import Gains
from controllers.signals import Signal


class Law:
    """One loop, with anti-windup by back-calculation (Andrade et al. 2012, eq. 20)."""

    def __init__(self, signal: Signal, gains: Gains, tracking_time: float | None, step: float) -> None:
        self._low, self._high, self._most = signal.min, signal.max, signal.rate * step
        self._step, self._tracking_time, self._schedule = step, tracking_time, gains.schedule
        self._use(gains.gain, gains.integral_time)
        self._integral = self._error = self._move = math.nan

    def _use(self, gain: float, integral_time: float) -> None:
        self._gain, self._integral_gain = gain, gain * self._step / integral_time
        self._tracking = min(self._step / (self._tracking_time or integral_time * 2 / 3), 1.0)

    @property
    def limited(self) -> bool:
        return self._move in (self._low, self._high)

    def __call__(self, error: float, feedforward: float, previous: float) -> float:
        if math.isnan(self._move):
            self._move, self._integral = previous, previous - feedforward
        if self._schedule:
            # By the input that would hold the output still, which does not jump as the move does.
            self._use(*self._schedule(self._integral + feedforward))
        read = math.isfinite(error)
        if read:
            # The first reading causes no bump. Pressed against a limit, there is none to avoid.
            pressed = self._move == (self._low if self._gain * error < 0 else self._high)
            if math.isnan(self._error) and not pressed:
                self._integral -= self._gain * error
            self._error = error
        wanted = self._integral + feedforward + (0.0 if math.isnan(self._error) else self._gain * self._error)
        # The limits are applied to its own last move, so that a test signal added to it is not taken for one.
        reachable = min(max(wanted, self._move - self._most), self._move + self._most)
        self._move = min(max(reachable, self._low), self._high)
        if read:
            self._integral += self._integral_gain * error + self._tracking * (self._move - wanted)
        return self._move
