"""Where to identify the local models, when the study does not say."""

import math
from collections.abc import Iterator

import numpy as np

from controllers import identification
from controllers.base import Bench
from controllers.errors import DesignError, ExperimentError
from controllers.identification.experiments.step_test import StepTest
from controllers.models.scaling import modelled_outputs
from controllers.signals import Array

STRIDE = 0.06
"""The most that an input moves between two steady states of the search, as a share of its range."""
MARGIN = 0.05
"""The share of each input's range that is kept free for test steps."""
PROBE = 0.005
"""The step that measures a steady-state gain."""
TOGETHER = 30.0
"""How much the search prefers moving all inputs in proportion to moving one alone."""


def choose_working_points(bench: Bench, schedule: str, count: int) -> list[dict[str, float]]:
    """The manipulated inputs of `count` steady states, evenly spread along the operating line.

    The line runs through the design point. On it the output `schedule` varies, the other controlled outputs
    keep their values, and the inputs move as little as that allows. It ends where a signal meets a limit.
    """
    line = _Line(bench, schedule)
    points = [*reversed(list(line.follow(-1))), (line.start, line.held), *line.follow(1)]
    inputs = np.array([u for u, _ in points])
    levels = np.array([y[line.row] for _, y in points])
    wanted = np.linspace(levels[0], levels[-1], 2 * min(count, len(points)) + 1)[1::2]
    return [
        {
            name: float(np.interp(level, levels, u))
            for name, u in zip(bench.loop.manipulated, inputs.T, strict=True)
        }
        for level in wanted
    ]


class _Line:
    def __init__(self, bench: Bench, schedule: str) -> None:
        loop, survey = bench.loop, identification.survey_plant(bench)
        if survey.unstable or set(survey.integrating) & set(modelled_outputs(loop)):
            raise DesignError(
                'With its inputs held the plant does not settle: it has no working points. Use type = "mpc".'
            )
        self._inputs, self.row = list(loop.manipulated), list(loop.controlled).index(schedule)
        step = loop.step * max(1, int(survey.settling / loop.step / 20))
        self._test = StepTest(bench, survey.inputs, list(loop.controlled), step)
        self._samples = math.ceil((3 * survey.settling + survey.warmup) / step) + 2
        self.start = np.array([survey.inputs[name] for name in loop.manipulated])
        low, high = np.array([(signal.min, signal.max) for signal in loop.manipulated.values()]).T
        steps = np.array([survey.amplitudes[name] for name in loop.manipulated])
        self._span = np.where(np.isfinite(high - low), high - low, 20 * steps)
        self._low = np.minimum(np.maximum(low + MARGIN * self._span, self.start - self._span), self.start)
        self._high = np.maximum(np.minimum(high - MARGIN * self._span, self.start + self._span), self.start)
        self._zero = np.where(np.isfinite(low), low, 0.0)
        self._limits = np.array([(signal.min, signal.max) for signal in loop.controlled.values()]).T
        self.held = self._settle(self.start)

    def follow(self, sign: int) -> Iterator[tuple[Array, Array]]:
        """Steady states (u, y) one after another, up the line or down it."""
        u, y = self.start, self.held
        for _ in range(round(2 / STRIDE)):
            try:
                following = self._advance(u, y, sign)
                reached = self._settle(following)
            except ExperimentError:
                return
            leaves = (reached < np.minimum(self._limits[0], y)) | (reached > np.maximum(self._limits[1], y))
            stalled = np.abs((following - u) / self._span).max() < PROBE
            if stalled or leaves.any() or not sign * (reached - y)[self.row] > 0:
                return
            u, y = following, reached
            yield u, y

    def _advance(self, u: Array, y: Array, sign: int) -> Array:
        """A Newton step that takes the other outputs back to their values, and a stride along the line."""
        probes = np.diag(np.where(u > (self._low + self._high) / 2, -PROBE, PROBE))
        gain = np.column_stack([(self._settle(u + probe * self._span) - y) / probe.sum() for probe in probes])
        size = np.maximum(np.linalg.norm(gain, axis=1), 1e-300)
        # Moving all inputs in proportion is cheap, so spare ones keep their ratio to the others.
        ways = np.column_stack([np.eye(len(u)), TOGETHER * np.maximum(u - self._zero, 0) / self._span])
        inverse = ways @ np.linalg.pinv(gain @ ways / size[:, None], 1e-3) / size
        drift = np.where(np.arange(len(y)) == self.row, 0.0, self.held - y)
        back = np.clip(inverse @ drift, -STRIDE, STRIDE)
        along = sign * inverse[:, self.row] / (np.abs(inverse[:, self.row]).max() or 1.0)
        # An input that the line hardly needs is clipped; any other ends the line at its limit.
        room = (np.where(along > 0, self._high, self._low) - u) / self._span
        needed = np.abs(along) > 0.2
        stride = np.min(room[needed] / along[needed], initial=STRIDE)
        return np.clip(u + (back + stride * along) * self._span, self._low, self._high) if stride > 0 else u

    def _settle(self, u: Array) -> Array:
        return self._test.steady_state(dict(zip(self._inputs, u.tolist(), strict=True)), self._samples)
