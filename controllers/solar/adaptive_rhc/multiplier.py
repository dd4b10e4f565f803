"""The search for the least multiplier that keeps the terminal constraint."""

import math

TOLERANCE = 3e-3
"""On the margin. A tighter one costs more solves, and changes no move visibly."""
LARGEST = 1e3
"""The terminal term then swamps the cost, so a constraint that is still broken cannot be kept."""


class MultiplierSearch:
    """A bracketed secant search on the margin sqrt(V0/V) - 1, which is almost linear in the multiplier."""

    def __init__(self, start: float) -> None:
        self.value = start
        self._low, self._high = -1.0, math.inf
        self._last: tuple[float, float] | None = None

    def settles(self, margin: float) -> bool:
        """Whether `value` will do. If not, it moves on."""
        value = self.value
        if abs(margin) <= TOLERANCE or (value == 0 and margin > 0):
            return True
        if margin < 0:
            self._low = value
        else:
            self._high = value
        guess = math.nan
        if self._last and margin != self._last[1]:
            guess = max(value - margin * (value - self._last[0]) / (margin - self._last[1]), 0.0)
        if not self._low < guess < self._high:
            if math.isinf(self._high):
                guess = max(2 * value, 1.0)
            elif self._low < 0:
                guess = value / (1 + margin) ** 2 if self._last is None else 0.0
            else:
                guess = max(math.sqrt(self._low * self._high), self._high / 10)
        self._last, self.value = (value, margin), min(guess, LARGEST)
        return self.value == value
