"""A `Problem` as a quadratic program in the moves alone, for outputs that are `free + forced @ moves`."""

import numpy as np

from controllers.models.horizon import Response
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.qp import QuadraticProgram, Vectors
from controllers.signals import Array

UNREACHABLE = 1e-9
"""A limit gets no row where the moves have under this share of their most effect, as within a dead time."""


class Condensed:
    """Half the problem's cost. `forced` may end before the horizon does: later outputs then cost nothing.

    The bounds are on the moves, the inputs at the ends of the blocks, and the soft limits, in that order.
    """

    def __init__(self, problem: Problem, forced: Array) -> None:
        count, _, moves = forced.shape
        self._problem, self._count = problem, count
        self._forced = forced.reshape(-1, moves)
        self.from_errors = self._forced.T * problem.tracking[:count].ravel()
        """The gradient, from the errors of the free response."""
        self.hessian = self.from_errors @ self._forced + problem.input_hessian

        limited = problem.limit_rows @ forced
        influence = np.abs(limited).max(axis=2)
        self.reachable = influence > UNREACHABLE * influence.max(axis=0)
        self.rows = np.concatenate([problem.block_ends, limited[self.reachable]])
        self.penalties = problem.penalties[:count][self.reachable]

    def program(self) -> QuadraticProgram:
        return QuadraticProgram(self.hessian, self.rows, self.penalties)

    def vectors(self, free: Array, goals: Goals, inputs: Vectors | None = None) -> Vectors:
        """They are affine in `free` and in the `goals`. `inputs` are the `input_terms`, if already known."""
        problem, count = self._problem, self._count
        gradient, lower, upper = inputs or input_terms(problem, goals)
        gradient = gradient + self.from_errors.dot((free - goals.setpoints[:count]).ravel())
        if problem.price_weight:
            costs = problem.horizon.spans[:count, None] * goals.prices[:count, len(goals.previous) :]
            gradient += costs.ravel().dot(self._forced)
        if len(self.penalties):
            limited = free.dot(problem.limit_rows.T)
            lower = np.concatenate([lower, (goals.low[:count] - limited)[self.reachable]])
            upper = np.concatenate([upper, (goals.high[:count] - limited)[self.reachable]])
        return Vectors(gradient, lower, upper)

    def constant(self, free: Array, goals: Goals) -> float:
        """The outputs' squared terms that no move changes, which the program's own cost leaves out."""
        problem, count = self._problem, self._count
        errors = (free - goals.setpoints[:count]).ravel()
        cost = errors.dot(problem.tracking[:count].ravel() * errors)
        if len(self.penalties) < self.reachable.size:
            limited = free.dot(problem.limit_rows.T)
            beyond = np.maximum(np.maximum(goals.low[:count] - limited, limited - goals.high[:count]), 0.0)
            cost += np.vdot(problem.penalties[:count] * ~self.reachable, beyond**2)
        return float(cost) / 2


def input_terms(problem: Problem, goals: Goals) -> Vectors:
    """The part of a program's vectors that no model changes: the inputs' targets, prices and limits."""
    horizon, limits, u, largest = problem.horizon, problem.input_limits, goals.previous, problem.largest_moves
    gradient = np.zeros(largest.size)
    if len(S := problem.target_rows):
        pull = problem.target_spans[:, None] * (u - goals.targets).dot(S.T.dot(S))
        gradient += horizon.travel.T.dot(pull).ravel()
    if problem.price_weight:
        gradient += horizon.travel.T.dot(horizon.spans[:, None] * goals.prices[:, : len(u)]).ravel()
    lower, upper = np.empty((2, 2, *largest.shape))
    lower[0], lower[1], upper[0], upper[1] = -largest, limits.lowest - u, largest, limits.highest - u
    return Vectors(gradient, lower.ravel(), upper.ravel())


def unconstrained_feedback(problem: Problem, forced: Array, free: Array, off_target: Array) -> Array:
    """The inputs' change in the first step while no limit is active, as a matrix on some vector v.

    `free @ v` is the free response less the set points, and `off_target @ v` the inputs less their targets.
    """
    condensed, horizon, S = Condensed(problem, forced), problem.horizon, problem.target_rows
    gradient = condensed.from_errors @ free.reshape(-1, free.shape[2])
    gradient += np.kron((horizon.travel.T @ problem.target_spans)[:, None], S.T @ S @ off_target)
    return -np.linalg.solve(condensed.hessian, gradient)[: len(off_target)] / horizon.durations[0]


class CondensedSolver:
    """Solves a problem whose response changes from sample to sample, starting from the last active set."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._last: tuple[bytes, QuadraticProgram] | None = None

    def solve(self, response: Response, goals: Goals) -> Array | None:
        """The best moves, or None."""
        condensed = Condensed(self._problem, response.forced)
        shape = condensed.reachable.tobytes()
        if self._last is None or self._last[0] != shape:
            self._last = shape, condensed.program()
        else:
            self._last[1].update(condensed.hessian, condensed.rows)
        solution = self._last[1].solve(*condensed.vectors(response.free, goals))
        return None if solution is None else solution.x.copy()
