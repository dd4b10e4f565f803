"""The default solver: branch and bound over sequences of regions, with a small QP at each branch.

Once the first regions of a sequence are fixed, the outputs up to there are affine in the moves. Their cost
with that of the inputs is a lower bound for every way of going on, so the search returns the optimum of the
mixed-integer program without any binary variable or big-M bound. A branch's QP has the same matrices at every
sample, so it is set up once and starts from its last active set.
"""

import math
import time
from bisect import bisect_left, bisect_right
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from controllers.models.piecewise_affine import Path, PiecewiseAffine, SwitchedPrediction
from controllers.optimization.condensed import Condensed, input_terms
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.qp import QuadraticProgram, Solution, Vectors
from controllers.signals import Array

GAP = 1e-6
"""A branch is dropped unless it might gain more than this, both as a share of the cost and absolutely."""
LARGEST_BUDGET, LEAST_BUDGET = 2000, 100
"""QPs in a search. With fewer, searches beside a border are cut short one after another, and a loop hunts."""
KEPT_BYTES = 64e6
"""About so much memory goes to branches, which the next samples mostly visit again."""

Regions = tuple[int, ...]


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


class Branch:
    """The start of a sequence of regions, with all that stays the same for it from sample to sample.

    `given` is [x; changes; 1], as for a `Path`.
    """

    def __init__(self, problem: Problem, model: PiecewiseAffine, regions: Regions, path: Path) -> None:
        self._problem, self._schedule, self._moves = problem, model.schedule, problem.moving.size
        self.path, self.level = path, path.state[model.scheduling_state]
        """The scheduling output after the last step, on [moves; given]."""
        edges, later = np.array([-np.inf, *model.borders, np.inf]), np.array(regions[1:], int)
        self._low, self._high = edges[later], edges[later + 1]

    def reach(self, travel_and_given: Array) -> tuple[float, float]:
        """Bounds on the `level`. The inputs' travel by each block's end is a box: middles, half-widths."""
        bounds = self._reach.dot(travel_and_given).tolist()
        return -min(bounds[: len(bounds) // 2]), min(bounds[len(bounds) // 2 :])

    def solve(self, given: Array, goals: Goals, inputs: Vectors) -> Solution | None:
        """The least cost of these steps, or None if no moves keep to their regions."""
        from_given, condensed, program = self._program
        free = from_given.dot(given).reshape(len(self.path.outputs), -1)
        levels = free[:-1, self._schedule]
        lower = np.concatenate([inputs.lower, self._low - levels])
        upper = np.concatenate([inputs.upper, self._high - levels])
        found = program.solve(*condensed.vectors(free, goals, Vectors(inputs.gradient, lower, upper)))
        return found and Solution(found.x.copy(), found.cost + condensed.constant(free, goals))

    @cached_property
    def _program(self) -> tuple[Array, Condensed, QuadraticProgram]:
        moves = self._moves
        forced, from_given = self.path.outputs[:, :, :moves], self.path.outputs[:, :, moves:]
        condensed = Condensed(self._problem, forced)
        # The regions' rows are hard, so they go between the inputs' and the soft ones.
        rows = np.concatenate([condensed.rows[:moves], forced[:-1, self._schedule], condensed.rows[moves:]])
        program = QuadraticProgram(condensed.hessian, rows, condensed.penalties)
        return from_given.reshape(-1, from_given.shape[2]), condensed, program

    @cached_property
    def _reach(self) -> Array:
        """Upper bounds on minus the level and then on the level, each by the inputs' rates and their ranges.

        Besides the level itself, its change since each earlier step is bounded, and that step's border added.
        """
        moves, inputs = self._moves, len(self._problem.move_weights)
        earlier = np.concatenate([[0 * self.level], self.path.outputs[:-1, self._schedule]])
        on_moves, on_given = np.split(np.array([earlier - self.level, self.level - earlier]), [moves], axis=2)
        on_given[:, 1:, -1] += [-self._low, self._high]
        on_ends = on_moves.copy()
        on_ends[..., :-inputs] -= on_moves[..., inputs:]
        by_ranges = np.concatenate([on_ends, np.abs(on_ends), on_given], axis=2)
        by_rates = by_ranges.copy()
        by_rates[..., : 2 * moves] = 0.0
        by_rates[..., -1] += np.abs(on_moves).dot(self._problem.largest_moves.ravel())
        return np.concatenate([by_rates, by_ranges], axis=1).reshape(-1, by_rates.shape[2])


class BranchAndBound:
    """Stops with the best plan so far when its budget of QPs or its `time_limit` ends. Rates must be finite.

    The budget halves after a search that it ended, and doubles after any other. So a problem whose bounds are
    too weak ever to prove an optimum does not spend long on trying.
    """

    def __init__(
        self, problem: Problem, prediction: SwitchedPrediction, time_limit: float = math.inf
    ) -> None:
        self._problem, self._prediction, self._time_limit = problem, prediction, time_limit
        self._budget, self._steps = LARGEST_BUDGET, len(prediction.pace)
        self._furthest = problem.largest_moves.cumsum(axis=0).ravel()
        self._last_moves = np.zeros(problem.moving.size)
        # A branch has some four matrices of about this size.
        size = (self._steps * prediction.model.outputs + problem.moving.size) * prediction.start.state[
            0
        ].nbytes
        self._branch = lru_cache(max(int(KEPT_BYTES / 4 / size), 2 * self._steps))(self._new_branch)

    def solve(self, now: Situation) -> HybridPlan | None:
        deadline = time.perf_counter() + self._time_limit
        self._begin(now)
        first, best = self._first_plan()
        if best is None:
            return None
        least = -math.inf if self._problem.price_weight else 0.0
        regions, stack = first, [(first[:1], least)]
        while stack and self._solved < self._budget and time.perf_counter() < deadline:
            start, bound = stack.pop()
            depth, cutoff = len(start), best.cost - GAP * (1 + abs(best.cost))
            if bound >= cutoff or start == first:
                continue
            if depth == self._steps:
                leaf = self._relax(start)
                if leaf and leaf.cost < best.cost:
                    best, regions = leaf, start
                continue
            choices, children = self._reachable(start, cutoff - bound), []
            on_first = start == first[:depth]
            for region in choices:
                child = (*start, region)
                if (region == first[depth]) if on_first else len(choices) == 1:
                    children.append((child, bound))
                elif relaxed := self._relax(child):
                    children.append((child, relaxed.cost))
            stack += sorted(children, key=lambda child: -child[1])
        self._last_moves = best.x
        self._budget = (
            max(self._budget // 2, LEAST_BUDGET) if stack else min(2 * self._budget, LARGEST_BUDGET)
        )
        return HybridPlan(best.x, regions, float(best.cost), proven=not stack)

    def _begin(self, now: Situation) -> None:
        problem, goals, moves = self._problem, now.goals, len(self._furthest)
        self._now, self._solved, self._inputs = now, 0, input_terms(problem, goals)
        off_target = (goals.previous - goals.targets).dot(problem.target_rows.T)
        self._target_cost = float(problem.target_spans.dot(off_target**2).sum()) / 2
        self._given = np.concatenate([now.x, now.changes.ravel(), [1.0]])
        least = np.maximum(self._inputs.lower[moves:], -self._furthest)
        most = np.minimum(self._inputs.upper[moves:], self._furthest)
        self._travel_and_given = np.concatenate([(most + least) / 2, (most - least) / 2, self._given])

    def _new_branch(self, regions: Regions) -> Branch:
        before = self._branch(regions[:-1]).path if len(regions) > 1 else self._prediction.start
        path = self._prediction.extend(before, regions[-1])
        return Branch(self._problem, self._prediction.model, regions, path)

    def _reachable(self, start: Regions, spare_cost: float) -> range:
        """The regions that the newest state can reach, within the limits and the cost still to spend."""
        model, low, high = self._prediction.model, -math.inf, math.inf
        if weight := self._problem.output_weights.item(model.schedule):
            target = self._now.goals.setpoints.item(len(start) - 1, model.schedule)
            radius = math.sqrt(2 * spare_cost / weight)
            low, high = target - radius, target + radius
        if bisect_left(model.borders, low) < bisect_right(model.borders, high):
            lowest, highest = self._branch(start).reach(self._travel_and_given)
            low, high = max(low, lowest), min(high, highest)
        return range(bisect_left(model.borders, low), bisect_right(model.borders, high) + 1)

    def _relax(self, start: Regions) -> Solution | None:
        self._solved += 1
        found = self._branch(start).solve(self._given, self._now.goals, self._inputs)
        return found and Solution(found.x, found.cost + self._target_cost)

    def _first_plan(self) -> tuple[Regions, Solution | None]:
        """The best plan in the regions that the last plan now leads through, or those of holding still."""
        model = self._prediction.model
        for moves in (self._last_moves, np.zeros_like(self._last_moves)):
            regions: Regions = (model.region(self._now.x),)
            values = np.concatenate([moves, self._given])
            while len(regions) < self._steps:
                regions += (bisect_right(model.borders, self._branch(regions).level.dot(values)),)
            if best := self._relax(regions):
                break
        return regions, best
