"""The optimiser for a nonlinear model: single shooting, with Gauss-Newton steps from the last plan."""

from collections.abc import Callable
from typing import NamedTuple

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
RUNAWAY, FLAT = 50.0, 0.03
"""A move's effect over its usual one: above the first it sets off a runaway; below the second it is lost."""


class Iterate(NamedTuple):
    moves: Array
    response: Response
    goals: Goals


class GaussNewton:
    """While the plan changes by less than `tolerance` of the inputs' ranges, a sample takes one step.

    It is then the real-time iteration of Diehl et al. (2002). A larger step is tried on the model first, and
    shortened if it does not lower the cost. The horizon ends early where the model fails or runs away, but
    keeps at least `fewest` instants. Where an input has lost its effect, as in a dead band, no slope leads
    out, so a second search starts from its value at the operating point.
    """

    def __init__(
        self,
        problem: Problem,
        model: Model,
        reader: SampleReader,
        *,
        iterations: int,
        tolerance: float,
        usual: Array,
        fewest: int,
    ) -> None:
        """`usual` is the largest effect of each input on each controlled output, at the operating point."""
        self._problem, self._model, self._reader = problem, model, reader
        self._iterations, self._tolerance, self._fewest = iterations, tolerance, fewest
        self._sizes = usual.max(axis=1, keepdims=True)
        self._flat = FLAT * (usual / self._sizes).max(axis=0)
        self._spare_inputs, self._solver = SpareInputs(problem), CondensedSolver(problem)
        horizon, limits = problem.horizon, problem.input_limits
        later = horizon.shares(np.concatenate([[0], np.cumsum(horizon.blocks)]) + 1)
        self._shift = np.kron(np.diff(later, axis=0), np.eye(len(limits.rates)))
        self._from_ends = np.linalg.inv(problem.block_ends)
        self._inner = limits.lowest + INSIDE, limits.highest - INSIDE
        self._moves = np.zeros(len(self._shift))

    def solve(self, state: Array, known: Array) -> Array | None:
        goals, disturbances = self._reader.goals(known)
        u, outputs = goals.previous, len(self._sizes)

        def predict(moves: Array) -> Response | None:
            ends = u + self._problem.block_ends.dot(moves).reshape(-1, len(u))
            inside = np.minimum(np.maximum(ends, self._inner[0]), self._inner[1])
            return self._usable(
                self._model.predict(state, u, disturbances, self._from_ends.dot((inside - u).ravel()))
            )

        self._moves = self._shift.dot(self._moves)
        found = self._descend(predict, self._moves, goals) or self._descend(predict, 0 * self._moves, goals)
        if found is None:
            return None
        lost = (np.abs(found.response.forced[:, :outputs, : len(u)]) / self._sizes).max(
            axis=(0, 1)
        ) < self._flat
        if lost.any():
            reach = self._problem.largest_moves.cumsum(axis=0)
            back = self._from_ends.dot(np.clip(-u, -reach, reach).ravel())
            other = self._descend(predict, np.where(np.tile(lost, len(reach)), back, found.moves), goals)
            if other and self._is_cheaper(other, found):
                found = other
        self._moves = found.moves
        return found.moves

    def _descend(
        self, predict: Callable[[Array], Response | None], moves: Array, given: Goals
    ) -> Iterate | None:
        if (response := predict(moves)) is None:
            return None
        for left in reversed(range(self._iterations)):
            present = Iterate(moves, response, self._spare_inputs(response, given))
            if (best := self._solver.solve(response, present.goals)) is None:
                return None
            if not left or np.abs(self._problem.block_ends.dot(best - moves)).max() < self._tolerance:
                return present._replace(moves=best)
            for share in STEP_SHARES:
                after = predict(trial := moves + share * (best - moves))
                if after and self._is_cheaper(Iterate(trial, after, given), present):
                    moves, response = trial, after
                    break
            else:
                break
        return present

    def _usable(self, response: Response) -> Response | None:
        calm = np.abs(response.forced[:, : len(self._sizes)]) <= RUNAWAY * self._sizes  # which NaN is not
        if calm.all():
            return response
        count = max(calm.all(axis=(1, 2)).argmin(), self._fewest)
        is_valid = np.isfinite(response.free[count - 1, 0])
        return Response(response.free[:count], response.forced[:count]) if is_valid else None

    def _is_cheaper(self, new: Iterate, old: Iterate) -> bool:
        """Over the instants that both have."""
        count = min(len(new.response.free), len(old.response.free))
        costs = [
            self._problem.cost(
                x.response.free[:count] + x.response.forced[:count] @ x.moves, x.moves, old.goals
            )
            for x in (new, old)
        ]
        return costs[0] < costs[1]
