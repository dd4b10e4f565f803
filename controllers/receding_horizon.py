"""What every predictive controller does at a sample: estimate, optimise, and apply the first move.

A law supplies three parts, which all work on scaled signals: a `Model`, an `Estimator` and an `Optimizer`.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from controllers.base import Diagnostics, Prediction
from controllers.events import FAILED_SOLVES, MISSING_READINGS
from controllers.models.horizon import Model
from controllers.optimization.reader import SampleReader
from controllers.signals import Array, Loop, Sample

KEPT_PREDICTIONS = 12
"""Enough for a chart, and too few to slow a run."""


class Estimator(Protocol):
    def start(self, u: Array, d: Array, y: Array) -> None:
        """Before the first `update`, with a value for every output."""

    def update(self, u: Array, d: Array, y: Array) -> Array:
        """The state now, from the inputs held since the last sample and the readings. NaN is no reading."""


class Optimizer(Protocol):
    def solve(self, state: Array, known: Array) -> Array | None:
        """The best moves given what a `SampleReader` has read, or None."""


class PredictionLog:
    """Keeps at most `most` predictions, evenly spread over a run whose length it does not know."""

    def __init__(self, most: int) -> None:
        self._most, self._every, self._samples = most, 1, -1
        self.kept: list[Prediction] = []

    def due(self) -> bool:
        """Whether to add this sample's prediction to `kept`. Asked once a sample."""
        self._samples += 1
        if self._samples % self._every or not self._most:
            return False
        if len(self.kept) < self._most:
            return True
        self.kept, self._every = self.kept[::2], 2 * self._every
        return self._samples % self._every == 0 and len(self.kept) < self._most


class RecedingHorizon:
    """If a solve fails, the last plan is carried on, and after its end the inputs hold."""

    def __init__(
        self,
        loop: Loop,
        reader: SampleReader,
        model: Model,
        estimator: Estimator,
        optimizer: Optimizer,
        *,
        predictions: int = KEPT_PREDICTIONS,
        paces: Array | float = 1.0,
    ) -> None:
        """Where a step of the horizon is several samples, each input makes its move in the first `paces`."""
        self.reader, self.model, self.estimator, self.optimizer = reader, model, estimator, optimizer
        scales, horizon = reader.scales, reader.problem.horizon
        self._scales, self._horizon, self._log = scales, horizon, PredictionLog(predictions)
        self._stride, self._paces = round(horizon.step / loop.step), paces * np.ones(len(scales.inputs))
        self._inputs = [
            (name, signal.min, signal.max, signal.rate * loop.step, signal.levels)
            for name, signal in loop.manipulated.items()
        ]
        self._first_share = scales.inputs.scale / horizon.durations[0] / self._paces
        self.moves = np.zeros(len(horizon.blocks) * len(scales.inputs))
        """The last plan."""
        self.state: Array | None = None
        self._age = 0
        self.counts = Counter({FAILED_SOLVES: 0})

    def step(self, sample: Sample) -> dict[str, float]:
        reader = self.reader
        known = reader.read(sample)
        y, u, d = known[reader.y], known[reader.u], known[reader.d]
        if not reader.complete:
            self.counts[MISSING_READINGS] += 1
        if self.state is None:
            # An output that has no reading yet is taken to be at its set point.
            assumed = np.concatenate([known[reader.r], np.zeros(len(y))])[: len(y)]
            self.estimator.start(u, d, np.where(np.isfinite(y), y, assumed))
        self.state = state = self.estimator.update(u, d, y)

        moves = self.optimizer.solve(state, known)
        if moves is None:
            self.counts[FAILED_SOLVES] += 1
            self._age += 1
            changes = self._later_changes()
        else:
            self.moves, self._age = moves, 0
            changes = moves[: len(u)] * self._first_share
        if self._log.due():
            self._log.kept.append(self._prediction(sample.time, state, known, moves))
        return self._within_limits(sample.inputs, changes.tolist())

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(counts=self.counts, predictions=self._log.kept)

    def _later_changes(self) -> Array:
        """What the last plan does at this sample."""
        step, sample = divmod(self._age, self._stride)
        before, after = self._horizon.shares(np.array([step, step + 1]))
        moves = (after - before) @ self.moves.reshape(len(before), -1)
        return moves * self._scales.inputs.scale * (sample < self._paces) / self._paces

    def _within_limits(self, previous: Mapping[str, float], changes: list[float]) -> dict[str, float]:
        """A solver meets the limits only within its tolerance."""
        inputs = {}
        for (name, low, high, most, levels), change in zip(self._inputs, changes, strict=True):
            value = previous[name] + (most if change > most else -most if change < -most else change)
            value = high if value > high else low if value < low else value
            inputs[name] = min(levels, key=lambda level: abs(level - value)) if levels else value
        return inputs

    def _prediction(self, time: float, state: Array, known: Array, moves: Array | None) -> Prediction:
        horizon, scales, u = self._horizon, self._scales, known[self.reader.u]
        moves = np.zeros_like(self.moves) if moves is None else moves
        free, forced = self.model.predict(state, u, self.reader.goals(known)[1], moves)
        outputs = np.vstack([known[self.reader.y], free + forced @ moves])
        inputs = u + horizon.shares(horizon.times / horizon.step + 1) @ moves.reshape(-1, len(u))
        return Prediction(
            time + horizon.times, scales.outputs.unscaled(outputs) | scales.inputs.unscaled(inputs)
        )
