"""The optimisation of eq. 9, and its solution by DAQP."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.mpc.plant import ScaledPlant
from controllers.mpc.prediction import Prediction
from controllers.optimization.qp import QuadraticProgram
from controllers.signals import Array, Loop
from controllers.soft_limits import usable_rise


@dataclass(frozen=True)
class Plan:
    """The future that the optimiser chooses, as cvxpy expressions in the signals' own units."""

    inputs: Mapping[str, Any]
    """Each manipulated input at `input_times`. It ramps between them."""
    outputs: Mapping[str, Any]
    """Each predicted output at `output_times`."""
    disturbances: Mapping[str, Any]
    """The present reading of each measured disturbance."""
    input_times: Array
    output_times: Array
    """Seconds from now."""


@dataclass(frozen=True)
class SoftLimit:
    """low <= outputs @ y + disturbances @ d <= high, in the scale of the output numbered `output`."""

    output: int
    outputs: Array
    disturbances: Array
    low: float
    high: float


@dataclass(frozen=True)
class Problem:
    """All that stays the same from sample to sample, in scaled signals."""

    plant: ScaledPlant
    prediction: Prediction
    spans: Array
    """Instants by outputs: how many samples each predicted value counts for."""
    output_weights: Array
    """Qz, for the controlled outputs."""
    move_weights: Array
    """Qu."""
    limit_weights: Array
    """On the squared violation of each output's limits."""
    lowest: Array
    highest: Array
    rates: Array
    """The largest change of each input in a sample."""
    limits: tuple[SoftLimit, ...]

    def cost(self) -> tuple[Array, Array]:
        """H and G of the cost moves' H moves / 2 + moves' G [z; u(k-1); d; r]."""
        prediction, tracked = self.prediction, len(self.output_weights)
        weights = (self.spans[:, :tracked] * self.output_weights).reshape(-1, 1)
        forced = prediction.forced[:, :tracked].reshape(len(weights), -1)
        free = prediction.free[:, :tracked].reshape(len(weights), -1)
        errors = np.hstack([free, np.tile(-np.eye(tracked), (len(prediction.instants), 1))])
        # A move made in n equal parts costs 1/n of the same move made at once.
        move_weights = np.outer(1 / prediction.blocks, self.move_weights).ravel()
        return forced.T @ (weights * forced) + np.diag(move_weights), forced.T @ (weights * errors)


def input_limits(plant: ScaledPlant, loop: Loop) -> tuple[Array, Array, Array]:
    """The scaled lowest and highest values, and largest changes in a sample."""
    low, high, rate = np.array([(s.min, s.max, s.rate) for s in loop.manipulated.values()]).T
    offset, scale = plant.inputs.offset, plant.inputs.scale
    return (low - offset) / scale, (high - offset) / scale, rate * loop.step / scale


def soft_limits(plant: ScaledPlant, loop: Loop) -> tuple[SoftLimit, ...]:
    names = [*plant.outputs.names, *plant.disturbances.names]
    offsets = np.concatenate([plant.outputs.offset, plant.disturbances.offset])
    scales = np.concatenate([plant.outputs.scale, plant.disturbances.scale])
    unit, limits = np.eye(len(names)), []
    for i, name in enumerate(plant.outputs.names):
        signal = loop.signals[name]
        bands = [
            (unit[i] - unit[names.index(other)], -math.inf, usable_rise(rise))
            for other, rise in signal.max_above.items()
        ]
        if math.isfinite(signal.min) or math.isfinite(signal.max):
            bands.append((unit[i], signal.min, signal.max))
        for row, low, high in bands:
            on_outputs, on_disturbances = np.split(row * scales / scales[i], [len(plant.outputs)])
            low, high = ((bound - row @ offsets) / scales[i] for bound in (low, high))
            limits.append(SoftLimit(i, on_outputs, on_disturbances, low, high))
    return tuple(limits)


class CondensedSolver:
    """The problem in the moves alone. Its gradient and bounds are one matrix times what is known."""

    def __init__(self, problem: Problem) -> None:
        prediction, plant = problem.prediction, problem.plant
        hessian, gradient = problem.cost()
        blocks, m, known = len(prediction.blocks), len(plant.inputs), gradient.shape[1]
        first_disturbance = prediction.free.shape[2] - len(plant.disturbances)

        largest_moves = np.outer(prediction.blocks, problem.rates).ravel()
        rows = [np.kron(np.tri(blocks), np.eye(m))]
        shifts = [np.zeros_like(gradient), np.tile(np.eye(m, known, first_disturbance - m), (blocks, 1))]
        lower = [-largest_moves, np.tile(problem.lowest, blocks)]
        upper = [largest_moves, np.tile(problem.highest, blocks)]
        penalties = [np.empty(0)]
        for limit in problem.limits:
            forced, free = limit.outputs @ prediction.forced, limit.outputs @ prediction.free
            free[:, first_disturbance:] += limit.disturbances
            # Within the dead time no move can help.
            influence = np.abs(forced).max(axis=1)
            reachable = influence > 1e-9 * influence.max()
            rows.append(forced[reachable])
            shifts.append(np.pad(free[reachable], ((0, 0), (0, known - free.shape[1]))))
            lower.append(np.full(reachable.sum(), limit.low))
            upper.append(np.full(reachable.sum(), limit.high))
            penalties.append(problem.limit_weights[limit.output] * problem.spans[reachable, limit.output])

        self._moves = len(hessian)
        self._from_known = np.vstack([gradient, *shifts])
        self._lower, self._upper = np.concatenate(lower), np.concatenate(upper)
        self._program = QuadraticProgram(hessian, np.vstack(rows), np.concatenate(penalties))

    def solve(self, known: Array) -> Array | None:
        """The best moves given [z; u(k-1); d; r], or None."""
        terms = self._from_known.dot(known)
        shift = terms[self._moves :]
        solution = self._program.solve(terms[: self._moves], self._lower - shift, self._upper - shift)
        return None if solution is None else solution.x
