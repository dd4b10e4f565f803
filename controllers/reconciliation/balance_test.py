"""The gross-error test and eq. 21, applied to the smoothed imbalances as a run goes on."""

import math
from collections import deque
from collections.abc import Collection

import numpy as np

from controllers.reconciliation.findings import Finding
from controllers.reconciliation.gross_errors import find_gross_errors
from controllers.reconciliation.redundancy import Redundancy
from controllers.reconciliation.steady import reconcile
from controllers.signals import Array

DETECTION = 5.0
"""Standard deviations. The test is repeated thousands of times in a run."""
RELEASE = 2.0
"""Standard deviations at which a suspect stays one, so that the verdict does not chatter."""
AFTER_JUMP = 4.0
"""The threshold for a disturbance whose reading has jumped of late."""
OF_LATE = 4.0
"""That is within so many of the model's longest time constant, in which the imbalances settle."""
UNKNOWN = 10.0
"""Typical moves: the standard deviation of an input that is not known."""
HISTORY = 600
"""Tests that are remembered, to tell when a fault began."""


class BalanceTest:
    """Signals go by their place in `names`: the model's outputs, then its inputs."""

    def __init__(self, redundancy: Redundancy, first_errors: Array) -> None:
        model = redundancy.balances.model
        self._redundancy, self._constraints = redundancy, redundancy.constraints
        self.names = [*model.outputs, *model.inputs]
        self._lag, self._memory = (
            redundancy.balances.window * model.step,
            redundancy.balances.memory * model.step,
        )
        self._history: deque[tuple[float, Array]] = deque(maxlen=HISTORY)
        # A plant that does not start at rest differs from the model until both have settled.
        self._unsettled = np.abs(np.nan_to_num(first_errors))
        self._distance = 0.0
        self._weights = redundancy.weights(0.0, self._unsettled)
        self._values = np.zeros(len(self.names))
        self._suspects: Collection[int] = ()
        self.jumped = np.full(len(self.names), -math.inf)
        """When each reading last jumped."""

    def test(
        self, time: float, imbalances: Array, inputs: Array, absent: list[int], suspects: Collection[str]
    ) -> dict[str, Finding]:
        """Who is to blame now, given who was so far."""
        fading = math.exp((self._history[-1][0] - time) / self._memory) if self._history else 1.0
        self._unsettled *= fading
        moves = inputs / self._redundancy.moves
        self._distance = max(math.sqrt(moves.dot(moves) / len(moves)), self._distance * fading)
        self._weights = self._redundancy.weights(self._distance, self._unsettled)
        self._history.append((time, imbalances.copy()))
        self._values[: len(imbalances)] = imbalances

        recent = time - self.jumped < OF_LATE * self._memory
        thresholds = np.where(recent, AFTER_JUMP, DETECTION)
        thresholds[[self.names.index(name) for name in suspects]] = RELEASE
        found = find_gross_errors(self._constraints, *self._without(absent), thresholds)
        self._suspects = found.sizes
        blamed = {}
        for suspect, rivals in found.rivals.items():
            # Of equal explanations, a reading that has just jumped is the likeliest.
            j, *others = sorted((suspect, *rivals), key=lambda i: not recent[i])
            name = self.names[j]
            began = self.jumped[j] if recent[j] else time if name in suspects else self._onset(j)
            blamed[name] = Finding(
                name, "balances", "passed on", began, time, rivals=tuple(self.names[i] for i in others)
            )
        return blamed

    def expected(self, imbalances: Array, distrusted: list[int]) -> Array:
        """The imbalances by eq. 21 without the distrusted and the suspects."""
        self._values[: len(imbalances)] = imbalances
        values, weights = self._without([*distrusted, *self._suspects])
        return reconcile(self._constraints, values, weights)[: len(imbalances)]

    def cost(self, free: list[int]) -> float:
        """The least J of eq. 18 for the last test's imbalances, if these signals may be anything."""
        values, weights = self._without(free)
        return float(np.nansum(weights * (reconcile(self._constraints, values, weights) - values) ** 2))

    def _without(self, signals: list[int]) -> tuple[Array, Array]:
        """Values and weights. An input that is not known is still finite, so it keeps a little weight."""
        values, weights, outputs = self._values.copy(), self._weights.copy(), len(self._redundancy.reach)
        for i in signals:
            if i < outputs:
                values[i] = math.nan
            else:
                weights[i] = (UNKNOWN * self._redundancy.moves[i - outputs]) ** -2
        return values, weights

    def _onset(self, signal: int) -> float:
        """Where a line meets zero that runs through the evidence now and where it was a quarter as strong."""
        times, imbalances = map(np.array, zip(*self._history, strict=True))
        evidence = imbalances @ (self._constraints[:, signal] * self._weights[: imbalances.shape[1]])
        weak = times[evidence * np.sign(evidence[-1]) < abs(evidence[-1]) / 4].max(initial=times[0])
        return float(max(weak - (times[-1] - weak) / 3 - self._lag / 2, times[0]))
