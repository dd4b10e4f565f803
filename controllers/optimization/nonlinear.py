"""The optimiser for a nonlinear model: single shooting, with Gauss-Newton steps from the last plan."""

import numpy as np

from controllers.models.horizon import Model, Response
from controllers.optimization.condensed import CondensedSolver
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.reader import SampleReader
from controllers.optimization.spare_inputs import SpareInputs
from controllers.signals import Array

INSIDE = 1e-3
"""A plan is linearised this far within its inputs' ranges. On a limit, a model often has no slope."""
STEP_SHARES = (1.0, 0.5, 0.2, 0.05)
"""Those tried in turn, until the cost falls."""


class GaussNewton:
    """While the plan changes by less than `tolerance` of the inputs' ranges, a sample takes one step.

    It is then the real-time iteration of Diehl et al. (2002). A larger step is tried on the model first, and
    shortened if it does not lower the cost. The horizon ends early where the model fails, or where a move's
    effect exceeds the `largest`, as when a reactor runs away. It keeps at least `fewest` instants.
    """

    def __init__(
        self,
        problem: Problem,
        model: Model,
        reader: SampleReader,
        *,
        iterations: int,
        tolerance: float,
        largest: Array,
        fewest: int,
    ) -> None:
        self._problem, self._model, self._reader = problem, model, reader
        self._iterations, self._tolerance, self._largest, self._fewest = (
            iterations,
            tolerance,
            largest,
            fewest,
        )
        self._spare_inputs, self._solver = SpareInputs(problem), CondensedSolver(problem)
        horizon, limits = problem.horizon, problem.input_limits
        later = horizon.shares(np.concatenate([[0], np.cumsum(horizon.blocks)]) + 1)
        self._shift = np.kron(np.diff(later, axis=0), np.eye(len(limits.rates)))
        self._from_ends = np.linalg.inv(problem.block_ends)
        self._inner = limits.lowest + INSIDE, limits.highest - INSIDE
        self._moves = np.zeros(len(self._shift))

    def solve(self, state: Array, known: Array) -> Array | None:
        given, disturbances = self._reader.goals(known)

        def predict(moves: Array) -> Response | None:
            return self._usable(
                self._model.predict(state, given.previous, disturbances, self._inside(moves, given))
            )

        moves = self._moves = self._shift.dot(self._moves)
        if (response := predict(moves)) is None and moves.any():
            response = predict(moves := np.zeros_like(moves))
        for left in reversed(range(self._iterations)):
            goals = given if response is None else self._spare_inputs(response, given)
            if response is None or (best := self._solver.solve(response, goals)) is None:
                return None
            if not left or np.abs(self._problem.block_ends.dot(best - moves)).max() < self._tolerance:
                moves = best
                break
            for share in STEP_SHARES:
                trial = moves + share * (best - moves)
                if (after := predict(trial)) is not None:
                    count = min(len(after.free), len(response.free))
                    if self._cost(after, trial, goals, count) < self._cost(response, moves, goals, count):
                        moves, response = trial, after
                        break
            else:
                break
        self._moves = moves
        return moves

    def _inside(self, moves: Array, goals: Goals) -> Array:
        ends = goals.previous + self._problem.block_ends.dot(moves).reshape(-1, len(goals.previous))
        inside = np.minimum(np.maximum(ends, self._inner[0]), self._inner[1])
        return self._from_ends.dot((inside - goals.previous).ravel())

    def _usable(self, response: Response) -> Response | None:
        effects = np.abs(response.forced).max(axis=2)
        valid, calm = (
            np.count_nonzero(x.all(axis=1).cumprod()) for x in (effects >= 0, effects <= self._largest)
        )
        count = max(calm, self._fewest)
        return Response(response.free[:count], response.forced[:count]) if count <= valid else None

    def _cost(self, response: Response, moves: Array, goals: Goals, count: int) -> float:
        """That of the `Problem`, with the outputs of the first `count` instants."""
        problem, m = self._problem, len(goals.previous)
        y = response.free[:count] + response.forced[:count] @ moves
        u = goals.previous + problem.horizon.travel @ moves.reshape(-1, m)
        limited = y @ problem.limit_rows.T
        beyond = np.maximum(np.maximum(goals.low[:count] - limited, limited - goals.high[:count]), 0.0)
        prices = problem.horizon.spans[:, None] * goals.prices
        return float(
            np.vdot(problem.tracking[:count], (y - goals.setpoints[:count]) ** 2)
            + np.vdot(problem.penalties[:count], beyond**2)
            + np.vdot(problem.moving, moves**2)
            + np.sum(problem.target_spans @ ((u - goals.targets) @ problem.target_rows.T) ** 2)
            + 2 * (np.vdot(prices[:, :m], u) + np.vdot(prices[:count, m:], y))
        )
