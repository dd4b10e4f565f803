"""Telling an output that blows up from one that is merely large."""

from __future__ import annotations

import math
from collections.abc import Sequence

from fmu.runtime.instance import Failure

_FIRST_LEVEL = 1e3  # in units of an output's scale: the largest of 1, its nominal and its first value
_LAST_LEVEL = 1e9
_GROWTH = 30.0
_CROSSINGS = 5


class DivergenceWatch:
    """An output has diverged when it is not finite, or is huge and has grown exponentially to get there.

    Each time an output passes its level, the level is raised 30-fold. Exponential growth passes levels at a
    steady pace; a meter that counts joules takes ever longer, and a jump passes only one.
    """

    def __init__(self, names: Sequence[str], nominals: Sequence[float], plant: str) -> None:
        self._names, self._plant = names, plant
        self._scales = [max(1.0, abs(nominal)) for nominal in nominals]
        self._crossings: list[list[int]] = [[] for _ in names]
        self._started = False
        self.levels = [0.0] * len(names)  # outputs smaller than these need no look

    def look(self, values: Sequence[float], step: int) -> None:
        for index, (name, value) in enumerate(zip(self._names, values, strict=True)):
            if not math.isfinite(value):
                raise Failure(f'{self._plant} diverged: its output "{name}" is not finite ({value})')
            if not self._started:
                self._scales[index] = max(self._scales[index], abs(value))
                self.levels[index] = _FIRST_LEVEL * self._scales[index]
            elif abs(value) >= self.levels[index]:
                self.levels[index] = _GROWTH * abs(value)
                self._crossings[index].append(step)
                if abs(value) > _LAST_LEVEL * self._scales[index] and _steady(self._crossings[index]):
                    raise Failure(
                        f'{self._plant} diverged: its output "{name}" grew exponentially to {value:.3g}'
                    )
        self._started = True


def _steady(crossings: list[int]) -> bool:
    if len(crossings) < _CROSSINGS:
        return False
    first, second, *_, last_but_one, last = crossings[-_CROSSINGS:]
    return last - last_but_one <= 1.5 * (second - first) + 1
