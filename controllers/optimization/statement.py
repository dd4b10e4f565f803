"""A `Problem` as it reads, in cvxpy. It is the oracle of the tests, and open to a user's constraints."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.errors import SettingsError
from controllers.models.horizon import Steps
from controllers.optimization.problem import Goals, Problem
from controllers.signals import Array


def state(problem: Problem, moves: Any, y: Any, goals: Goals, norm: float = 2) -> tuple[Any, list[Any]]:
    """Half the cost, and the constraints. `moves` is blocks by inputs, and `y` instants by outputs.

    For a `norm` other than 2, each step costs that norm of its weighted terms, not their squares.
    """
    horizon, limits, m = problem.horizon, problem.input_limits, moves.shape[1]

    def size(terms: Any, weights: Array, steps: Steps) -> Any:
        """`weights` are those of all the `steps` that a row stands for."""
        roots = np.sqrt(weights if norm == 2 else weights * steps[:, None]).ravel()
        # For SCIP's sake: cvxpy infers false bounds from `multiply`, and `sum_squares` takes it minutes.
        weighted = sparse.diags_array(roots) @ cp.vec(terms, order="C")
        if norm == 2:
            return cp.sum(cp.square(weighted[np.flatnonzero(roots)])) if roots.any() else 0.0
        return cp.sum(cp.norm(cp.reshape(weighted, weights.shape, order="C"), norm, axis=1))

    u = _each(goals.previous, len(horizon.instants)) + horizon.travel @ moves
    cost = size(y - goals.setpoints, problem.tracking, horizon.spans)
    cost += size(moves, problem.moving, horizon.durations)
    if len(problem.target_rows):
        weights = np.outer(problem.target_spans, np.ones(len(problem.target_rows)))
        cost += size((u - goals.targets) @ problem.target_rows.T, weights, horizon.spans)
    if problem.price_weight:
        # Less what the last inputs would cost, which no move changes.
        cost += 2 * horizon.spans @ cp.sum(cp.multiply(goals.prices[:, :m], horizon.travel @ moves), axis=1)
        cost += 2 * horizon.spans @ cp.sum(cp.multiply(goals.prices[:, m:], y), axis=1)

    constraints, ends = [], inputs_at_ends(goals.previous, moves)
    for j in range(m):
        if math.isfinite(limits.rates[j]):
            largest = problem.largest_moves[:, j]
            constraints += [-largest <= moves[:, j], moves[:, j] <= largest]
        constraints += [ends[:, j] >= limits.lowest[j]] if math.isfinite(limits.lowest[j]) else []
        constraints += [ends[:, j] <= limits.highest[j]] if math.isfinite(limits.highest[j]) else []
    if problem.soft_limits:
        violation = cp.Variable(problem.penalties.shape)
        cost += size(violation, problem.penalties, horizon.spans)
        for i, limit in enumerate(problem.soft_limits):
            limited = y @ limit.outputs - violation[:, i]
            constraints += [limited >= goals.low[:, i]] if math.isfinite(limit.low) else []
            constraints += [limited <= goals.high[:, i]] if math.isfinite(limit.high) else []
    return cost / 2, constraints


def inputs_at_ends(previous: Any, moves: Any) -> Any:
    """Blocks by inputs."""
    return _each(previous, moves.shape[0]) + np.tri(moves.shape[0]) @ moves


class CvxpySolver:
    """The problem for outputs that are `free + forced @ moves`, compiled once.

    `more` gets the inputs at the ends of the blocks and the outputs at the instants, and gives constraints.
    `options` go to cvxpy's `solve`.
    """

    def __init__(
        self,
        problem: Problem,
        forced: Array,
        more: Callable[[Any, Any], Sequence[Any]] = lambda inputs, outputs: [],
        **options: Any,
    ) -> None:
        (count, p, _), m, limits = forced.shape, len(problem.move_weights), len(problem.soft_limits)
        self._options = {"solver": cp.CLARABEL} | options
        shapes = [(count, p), (m,), (count, p), (count, m), (count, limits), (count, limits), (count, m + p)]
        ends = np.cumsum([0, *map(math.prod, shapes)])
        self._data = cp.Parameter(ends[-1])
        parts: list[Any] = [
            cp.reshape(self._data[start:stop], shape, order="C") if stop > start else None
            for start, stop, shape in zip(ends, ends[1:], shapes, strict=False)
        ]
        free, *goals = parts
        self._moves, y = cp.Variable((len(problem.horizon.blocks), m)), cp.Variable((count, p))
        cost, constraints = state(problem, self._moves, y, Goals(*goals))
        model = y == free + cp.reshape(
            forced.reshape(count * p, -1) @ cp.vec(self._moves, order="C"), (count, p), order="C"
        )
        constraints += [model, *more(inputs_at_ends(goals[0], self._moves), y)]
        self._program = cp.Problem(cp.Minimize(cost), constraints)
        if not self._program.is_dcp():
            raise SettingsError("constraints: one of them is not convex by cvxpy's rules (DCP). Restate it.")

    def solve(self, free: Array, goals: Goals) -> Array | None:
        """The best moves, or None."""
        data = np.concatenate([np.ravel(part) for part in (free, *goals)])
        if np.isnan(data).any():
            return None
        self._data.value = np.where(np.isinf(data), 0.0, data)  # an infinite limit has no constraint
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # the status says the same
                self._program.solve(**self._options)
        except cp.SolverError:
            return None
        solved = self._program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return np.ravel(self._moves.value) if solved else None


def _each(row: Any, count: int) -> Any:
    return cp.outer(np.ones(count), row)
