"""What the MPC does at each sample: estimate, optimise, apply the first move."""

import math
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from controllers.mpc.estimator import Estimator
from controllers.mpc.tuning import Tuning
from controllers.signals import Array, Loop, Sample
from controllers.soft_limits import SetpointGuard

AT_LIMIT = 1e-5
"""Of an input's range."""


class Run:
    def __init__(self, tuning: Tuning, loop: Loop, solve: Callable[[Array], Array | None]) -> None:
        plant, tracked = tuning.model.plant, len(loop.controlled)
        self._tuning, self._solve = tuning, solve
        self._outputs, self._disturbances = plant.outputs.names, plant.disturbances.names
        self._inputs = [
            (name, float(scale), signal.min, signal.max, signal.rate * loop.step)
            for (name, signal), scale in zip(loop.manipulated.items(), plant.inputs.scale, strict=True)
        ]
        recovery = ((tuning.delays + 2 * tuning.response_times) * loop.step).tolist()
        self._guards = [
            (name, SetpointGuard(signal, loop.step, recovery=recovery[i]))
            for i, (name, signal) in enumerate(loop.controlled.items())
        ]

        # A sample is read into one vector: [y; u(k-1); d; r].
        parts = (plant.outputs, plant.inputs, plant.disturbances)
        self._offset = np.concatenate([*(part.offset for part in parts), plant.outputs.offset[:tracked]])
        self._scale = np.concatenate([*(part.scale for part in parts), plant.outputs.scale[:tracked]])
        ends = np.cumsum([0, *map(len, parts)]).tolist()
        self._y, self._u, self._d = (slice(ends[i], ends[i + 1]) for i in range(3))
        self._last = np.zeros_like(self._offset)

        self._blocks = tuning.problem.prediction.blocks.tolist()
        self._plan = np.zeros(len(self._blocks) * len(self._inputs))
        self._age = 0
        self._estimator: Estimator | None = None
        self.counts = Counter({"failed solves": 0})

    def step(self, sample: Sample) -> dict[str, float]:
        pinned = self._pinned(sample.inputs)
        signals = self._read(sample, bool(pinned))
        y, u, d = signals[self._y], signals[self._u], signals[self._d]
        if self._estimator is None:
            # An output that has no reading yet is taken to be at its set point.
            assumed = np.concatenate([signals[self._d.stop :], np.zeros(len(y))])[: len(y)]
            model, kalman = self._tuning.model, self._tuning.kalman
            self._estimator = Estimator(model, kalman, u, d, np.where(np.isfinite(y), y, assumed))
        state = self._estimator.update(u, d, y, pinned)

        plan = self._solve(np.concatenate((state, signals[self._u.start :])))
        if plan is None:
            self.counts["failed solves"] += 1
            self._age += 1
        else:
            self._plan, self._age = plan, 0
        return self._follow_plan(sample.inputs)

    def _read(self, sample: Sample, pinned: bool) -> Array:
        measured = sample.measured
        values = [measured[name] for name in self._outputs]
        values += [sample.inputs[name] for name, *_ in self._inputs]
        values += [measured[name] for name in self._disturbances]
        values += [guard(sample.setpoints[name], measured, pinned) for name, guard in self._guards]
        signals = (np.array(values) - self._offset) / self._scale
        if not math.isfinite(sum(values)):
            self.counts["samples with a missing reading"] += 1
            missing = ~np.isfinite(signals)
            signals[missing] = self._last[missing]
            signals[self._y][missing[self._y]] = math.nan
        self._last = signals
        return signals

    def _pinned(self, inputs: Mapping[str, float]) -> list[int]:
        """Which limit each input is at, or nothing if one is free."""
        sides = []
        for name, scale, low, high, _ in self._inputs:
            if low + AT_LIMIT * scale < inputs[name] < high - AT_LIMIT * scale:
                return []
            sides.append(1 if high - inputs[name] < inputs[name] - low else -1)
        return sides

    def _follow_plan(self, previous: Mapping[str, float]) -> dict[str, float]:
        age, m = self._age, len(self._inputs)
        for block, length in enumerate(self._blocks):
            if age < length:
                moves = self._plan[block * m : (block + 1) * m].tolist()
                # The limits again, since a solver meets them only within its tolerance.
                return {
                    name: min(max(previous[name] + min(max(move * scale / length, -most), most), low), high)
                    for (name, scale, low, high, most), move in zip(self._inputs, moves, strict=True)
                }
            age -= length
        return dict(previous)
