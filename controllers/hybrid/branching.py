"""The default solver: branch and bound over sequences of regions, with a small QP at each branch.

Once the first regions of a sequence are fixed, the outputs up to there are affine in the moves. Their cost
with that of the inputs is a lower bound for every way of going on, so the search returns the optimum of the
mixed-integer program without any binary variable or big-M bound.
"""

import math
import time
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from controllers.models.piecewise_affine import Path, SwitchedPrediction
from controllers.optimization.condensed import Condensed
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.qp import QuadraticProgram, Solution
from controllers.signals import Array

GAP = 1e-6
"""A branch is dropped unless it might gain more than this, both as a share of the cost and absolutely."""


class Situation(NamedTuple):
    x: Array
    changes: Array
    """Of the measured disturbances, in each step."""
    goals: Goals


class HybridPlan(NamedTuple):
    moves: Array
    regions: tuple[int, ...]
    """Of the steps 0..N-1."""
    cost: float
    proven: bool
    """False if a limit ended the search, and a better plan may exist."""


class BranchAndBound:
    """Stops with the best plan so far after `time_limit` seconds or `budget` QPs. Rates must be finite."""

    def __init__(
        self,
        problem: Problem,
        prediction: SwitchedPrediction,
        time_limit: float = math.inf,
        budget: float = math.inf,
    ) -> None:
        self._problem, self._prediction, self._time_limit = problem, prediction, time_limit
        self._budget = budget
        self._edges = np.array([-np.inf, *prediction.model.borders, np.inf])
        self._from_ends = np.linalg.inv(problem.block_ends)
        self._largest = problem.largest_moves.ravel()
        self._last_moves = np.zeros(len(self._largest))

    def solve(self, now: Situation) -> HybridPlan | None:
        deadline = time.perf_counter() + self._time_limit
        first, best = self._first_plan(self._begin(now))
        if best is None:
            return None
        least = -math.inf if self._problem.price_weight else 0.0
        regions, stack = first[-1].regions, [(first[0], least)]
        while stack and self._solved < self._budget and time.perf_counter() < deadline:
            path, bound = stack.pop()
            depth, cutoff = len(path.regions), best.cost - GAP * (1 + abs(best.cost))
            if bound >= cutoff or path is first[-1]:
                continue
            if depth == len(first):
                leaf = self._relax(path)
                if leaf and leaf.cost < best.cost:
                    best, regions = leaf, path.regions
                continue
            choices, children = self._reachable(path, cutoff - bound), []
            on_first = path is first[depth - 1]
            for region in choices:
                if on_first and region == first[depth].regions[-1]:
                    children.append((first[depth], bound))
                    continue
                child = self._prediction.extend(path, region, now.changes)
                if len(choices) == 1 and not on_first:
                    children.append((child, bound))
                elif relaxed := self._relax(child):
                    children.append((child, relaxed.cost))
            stack += sorted(children, key=lambda child: -child[1])
        self._last_moves = best.x
        return HybridPlan(best.x, regions, float(best.cost), proven=not stack)

    def _begin(self, now: Situation) -> Path:
        problem, u = self._problem, now.goals.previous
        limits, furthest = problem.input_limits, problem.largest_moves.cumsum(axis=0)
        least, most = (
            np.clip(end - u, -furthest, furthest).ravel() for end in (limits.lowest, limits.highest)
        )
        self._now, self._middle, self._half = now, (most + least) / 2, (most - least) / 2
        self._solved = 0
        return self._prediction.begin(now.x, now.changes)

    def _reachable(self, path: Path, budget: float) -> range:
        """The regions that the newest state can reach, within the limits and the cost still to spend."""
        model = self._prediction.model
        level = path.states[-1][model.scheduling_state]
        centre, reach = level.item(-1), float(np.abs(level[:-1]).dot(self._largest))
        low, high = centre - reach, centre + reach
        if weight := self._problem.output_weights.item(model.schedule):
            target = self._now.goals.setpoints.item(len(path.regions) - 1, model.schedule)
            radius = math.sqrt(2 * budget / weight)
            low, high = max(low, target - radius), min(high, target + radius)
        if bisect_left(model.borders, low) < bisect_right(model.borders, high):
            effect = level[:-1].dot(self._from_ends)
            centre, reach = centre + effect.dot(self._middle), np.abs(effect).dot(self._half)
            low, high = max(low, centre - reach), min(high, centre + reach)
        return range(bisect_left(model.borders, low), bisect_right(model.borders, high) + 1)

    def _relax(self, path: Path) -> Solution | None:
        """The least cost of the steps so far, or None if no moves keep to their regions."""
        self._solved += 1
        (free, forced), goals = self._prediction.response(path), self._now.goals
        condensed, schedule = Condensed(self._problem, forced), self._prediction.model.schedule
        gradient, lower, upper = condensed.vectors(free, goals)
        regions, levels, moves = np.array(path.regions[1:], int), free[:-1, schedule], len(gradient)
        # The regions' rows are hard, so they go before the program's own.
        rows = np.concatenate([forced[:-1, schedule], condensed.rows])
        found = QuadraticProgram(condensed.hessian, rows, condensed.penalties).solve(
            gradient,
            np.concatenate([lower[:moves], self._edges[regions] - levels, lower[moves:]]),
            np.concatenate([upper[:moves], self._edges[regions + 1] - levels, upper[moves:]]),
        )
        return found and Solution(found.x, found.cost + condensed.constant(free, goals))

    def _first_plan(self, root: Path) -> tuple[list[Path], Solution | None]:
        """The best plan in the regions that the last plan now leads through, or those of holding still."""
        for moves in (self._last_moves, np.zeros_like(self._last_moves)):
            paths = self._prediction.follow(root, self._now.changes, moves)
            if best := self._relax(paths[-1]):
                break
        return paths, best
