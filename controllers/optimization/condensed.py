"""A `Problem` as a quadratic program in the moves alone, for outputs that are `free + forced @ moves`."""

from typing import NamedTuple

import numpy as np

from controllers.models.horizon import Response
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.qp import QuadraticProgram
from controllers.signals import Array

UNREACHABLE = 1e-9
"""A limit gets no row where the moves have under this share of their most effect, as within a dead time."""


class Vectors(NamedTuple):
    """The arguments of `QuadraticProgram.solve`."""

    gradient: Array
    lower: Array
    upper: Array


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

    def vectors(self, free: Array, goals: Goals) -> Vectors:
        """They are affine in `free` and in the `goals`."""
        problem, count, horizon, m = self._problem, self._count, self._problem.horizon, len(goals.previous)
        gradient = self.from_errors.dot((free - goals.setpoints[:count]).ravel())
        if len(S := problem.target_rows):
            pull = problem.target_spans[:, None] * (goals.previous - goals.targets).dot(S.T.dot(S))
            gradient += horizon.travel.T.dot(pull).ravel()
        if problem.price_weight:
            costs = horizon.spans[:, None] * goals.prices
            gradient += horizon.travel.T.dot(costs[:, :m]).ravel() + costs[:count, m:].ravel() @ self._forced

        limited, largest, limits = free.dot(problem.limit_rows.T), problem.largest_moves, problem.input_limits
        lower, upper = (
            np.concatenate([sign * largest.ravel(), *[end - goals.previous] * len(largest), room])
            for sign, end, room in (
                (-1, limits.lowest, (goals.low[:count] - limited)[self.reachable]),
                (1, limits.highest, (goals.high[:count] - limited)[self.reachable]),
            )
        )
        return Vectors(gradient, lower, upper)

    def constant(self, free: Array, goals: Goals) -> float:
        """What the program's own cost leaves out: the squared terms that no move changes."""
        problem, count = self._problem, self._count
        limited = free.dot(problem.limit_rows.T)
        beyond = np.maximum(np.maximum(goals.low[:count] - limited, limited - goals.high[:count]), 0.0)
        errors = np.vdot(problem.tracking[:count], (free - goals.setpoints[:count]) ** 2)
        errors += problem.target_spans.dot(
            (goals.previous - goals.targets).dot(problem.target_rows.T) ** 2
        ).sum()
        return float(errors + np.vdot(problem.penalties[:count] * ~self.reachable, beyond**2)) / 2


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
