"""The optimisation of eq. 9 as it reads, in cvxpy. It is slower than DAQP, and open to more constraints."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from controllers.errors import SettingsError
from controllers.mpc.plant import Scaling
from controllers.mpc.problem import Plan, Problem
from controllers.signals import Array


class CvxpySolver:
    def __init__(
        self, problem: Problem, step: float, more_constraints: Callable[[Plan], Sequence[Any]], **options: Any
    ) -> None:
        """`options` go to cvxpy's `solve`."""
        plant, prediction = problem.plant, problem.prediction
        blocks, spans = prediction.blocks, problem.spans.T
        m, tracked, states = len(plant.inputs), len(problem.output_weights), prediction.free.shape[2]
        self._options = {"solver": cp.CLARABEL} | options

        self._known = known = cp.Parameter(states + tracked)  # [z; u(k-1); d; r]
        first_disturbance = states - len(plant.disturbances)
        previous = known[first_disturbance - m : first_disturbance]
        d = [known[j] for j in range(first_disturbance, states)]
        r = known[states:]

        self._moves = moves = cp.Variable(len(blocks) * m)
        du = [moves[j::m] / blocks for j in range(m)]
        u = [previous[j] + np.tri(len(blocks)) @ moves[j::m] for j in range(m)]
        y = [
            prediction.free[:, i] @ known[:states] + prediction.forced[:, i] @ moves
            for i in range(len(plant.outputs))
        ]

        cost = sum(_squares(y[i] - r[i], problem.output_weights[i] * spans[i]) for i in range(tracked))
        cost += sum(_squares(du[j], problem.move_weights[j] * blocks) for j in range(m))
        constraints = []
        for j in range(m):
            constraints += _between(problem.lowest[j], u[j], problem.highest[j])
            constraints += _between(-problem.rates[j], du[j], problem.rates[j])
        for limit in problem.limits:
            violation = cp.Variable(len(prediction.instants))
            factors = [*limit.outputs, *limit.disturbances]
            limited = sum(factor * signal for factor, signal in zip(factors, y + d, strict=True) if factor)
            constraints += _between(limit.low, limited - violation, limit.high)
            cost += _squares(violation, problem.limit_weights[limit.output] * spans[limit.output])

        plan = Plan(
            inputs=_unscaled(u, plant.inputs),
            outputs=_unscaled(y, plant.outputs),
            disturbances=_unscaled(d, plant.disturbances),
            input_times=step * (np.cumsum(blocks) - 1.0),
            output_times=step * prediction.instants.astype(float),
        )
        self._problem = cp.Problem(cp.Minimize(cost / 2), [*constraints, *more_constraints(plan)])
        if not self._problem.is_dcp():
            raise SettingsError("constraints: one of them is not convex by cvxpy's rules (DCP). Restate it.")

    def solve(self, known: Array) -> Array | None:
        """The best moves given [z; u(k-1); d; r], or None."""
        if not np.isfinite(known).all():
            return None
        self._known.value = known
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # the status says the same
                self._problem.solve(**self._options)
        except cp.SolverError:
            return None
        return self._moves.value if self._problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else None


def _squares(values: Any, weights: Array) -> Any:
    return cp.sum_squares(cp.multiply(np.sqrt(weights), values))


def _between(low: float, values: Any, high: float) -> list[Any]:
    return ([values >= low] if low > -math.inf else []) + ([values <= high] if high < math.inf else [])


def _unscaled(signals: Sequence[Any], scaling: Scaling) -> dict[str, Any]:
    return {name: scaling.offset[i] + scaling.scale[i] * signals[i] for i, name in enumerate(scaling.names)}
