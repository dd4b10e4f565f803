"""On/off and staged inputs: the master allows only their levels, and no change within the dwell time."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from controllers import Signal
from controllers.signals import Array
from cosim.engine.outlook import ROUNDING

MOST_RUNS = 16
"""For one experiment between levels. A test signal with more values than this is rounded."""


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


def on_levels(moves: Array, levels: Mapping[int, tuple[float, ...]]) -> Iterator[tuple[float, Array]]:
    """Test signals that keep to the `levels` of some columns, with weights that average them to `moves`.

    The same average of their responses is what fast switching between the levels would give, with no ripple.
    That is exact for a linear plant. An input 30 % of the way to the next level is there in 30 % of the runs.
    """
    positions = {
        index: np.interp(moves[:, index], each, np.arange(len(each))) for index, each in levels.items()
    }
    cuts = np.unique(np.concatenate([[0.0, 1.0], *(position % 1 for position in positions.values())]))
    if len(cuts) > MOST_RUNS + 1:
        cuts = np.r_[0.0, np.quantile(cuts[1:-1], np.linspace(0, 1, MOST_RUNS - 1)), 1.0]
    for low, high in pairwise(cuts.tolist()):
        staged = moves.copy()
        for index, position in positions.items():
            chosen = position.astype(int) + (position % 1 > (low + high) / 2)
            staged[:, index] = np.take(levels[index], chosen)
        yield high - low, staged
