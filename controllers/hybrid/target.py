"""u_r of eq. 7, which the paper takes as known."""

from bisect import bisect_left

import numpy as np

from controllers.hybrid.basis import Family
from controllers.optimization.problem import Problem
from controllers.optimization.target import SPARE, SteadyStateTarget, spare_directions
from controllers.signals import Array, Loop


class OperatingLineTarget:
    """The inputs, within their limits, whose steady state comes closest to the set points.

    A spare input with no target of its own takes the value that the working points have at that set point.
    """

    def __init__(self, family: Family, problem: Problem, loop: Loop) -> None:
        self._family, self._weights = family, _weights(problem.output_weights)
        self._borders, self._levels = family.borders, family.y0[:, family.schedule].tolist()
        unstated = np.isnan([signal.target for signal in loop.manipulated.values()])
        self._on_the_line = unstated if self._borders and unstated.any() else None
        self._regions = [
            SteadyStateTarget(
                self._weights[:, None] * gain,
                spare_directions(gain[problem.output_weights > 0], loop),
                problem.input_limits,
            )
            for gain in family.gain[:, :, : len(unstated)]
        ]

    def __call__(self, settled: Array, u: Array, setpoints: Array, targets: Array) -> Array:
        """`settled` is where the outputs are heading with the inputs `u` held."""
        level = setpoints.item(self._family.schedule)
        if self._on_the_line is not None:
            targets = np.where(self._on_the_line, self._line(level)[: len(u)], targets)
        target = self._regions[bisect_left(self._borders, level)]
        return target(u, self._weights * (settled - setpoints), targets)

    def _line(self, level: float) -> Array:
        """The working points' inputs, interpolated. Beyond the ends they take the whole line's slope."""
        levels, u0 = self._levels, self._family.u0
        above = bisect_left(levels, level)
        i, j = (above - 1, above) if 0 < above < len(levels) else (0, -1)
        return u0[i] + (level - levels[i]) / (levels[j] - levels[i]) * (u0[j] - u0[i])


def steady_inverse(gain: Array, output_weights: Array) -> Array:
    """The change of the target for a change of the steady outputs, away from any limit."""
    weights = _weights(output_weights)
    return np.linalg.pinv(weights[:, None] * gain, SPARE) * weights


def _weights(output_weights: Array) -> Array:
    """However light its weight, a controlled output has its say in the steady state."""
    return np.sqrt(np.maximum(output_weights, SPARE)) * (output_weights > 0)
