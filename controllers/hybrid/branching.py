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

from controllers.hybrid.problem import VIOLATION_WEIGHT, Plan, Problem, Situation
from controllers.optimization.qp import QuadraticProgram, Solution
from controllers.signals import Array

GAP = 1e-6
"""A branch is dropped unless it might gain more than this, both as a share of the cost and absolutely."""


class _Node(NamedTuple):
    """The start of a sequence, and the state after each step as a matrix on v = [moves; slacks; 1]."""

    regions: tuple[int, ...]
    states: tuple[Array, ...]


class BranchAndBound:
    """Stops with the best plan so far after `time_limit` seconds."""

    def __init__(self, problem: Problem, time_limit: float = math.inf) -> None:
        self._problem, self._time_limit = problem, time_limit
        model, m, slacks = problem.model, len(problem.rate), len(problem.soft_rows)
        self._free = free = m * len(problem.blocks)
        moves = np.array([np.kron(step, np.eye(m)) for step in problem.pace])
        moves = np.pad(moves, ((0, 0), (0, 0), (0, slacks + 1)))
        drive = np.einsum("ink,jkv->ijnv", model.B, moves)
        drive[..., -1] += model.f[:, None]
        self._A, self._drive = list(model.A), [list(steps) for steps in drive]
        self._edges = np.array([-np.inf, *model.borders, np.inf])
        self._travel = moves.cumsum(axis=0)[: sum(problem.blocks)]
        self._block_ends = self._travel[np.cumsum(problem.blocks) - 1].reshape(free, -1)
        self._from_ends = np.linalg.inv(self._block_ends[:, :free])
        self._slacks = np.eye(free + slacks + 1)[free:-1]
        self._fixed_cost = np.einsum("jkv,k,jkw->vw", moves, problem.R, moves)
        self._fixed_cost += VIOLATION_WEIGHT * (self._slacks.T @ self._slacks)
        self._fixed_cost[free:-1, -1] = self._fixed_cost[-1, free:-1] = VIOLATION_WEIGHT / 2
        self._rates = np.tile(problem.rate, len(problem.blocks))
        self._root_weights = np.sqrt(problem.Q2)[:, None]
        self._last_moves = np.zeros(free)
        self.nodes = 0
        """How many QPs the last search solved."""

    def solve(self, now: Situation) -> Plan | None:
        deadline = time.perf_counter() + self._time_limit
        path, best = self._first_plan(self._begin(now))
        if best is None:
            return None
        regions, stack = path[-1].regions, [(path[0], 0.0)]
        while stack and time.perf_counter() < deadline:
            node, bound = stack.pop()
            depth, cutoff = len(node.regions), best.cost - GAP * (1 + best.cost)
            if bound >= cutoff or node is path[-1]:
                continue
            if depth == self._problem.horizon:
                leaf = self._relax(node)
                if leaf and leaf.cost < best.cost:
                    best, regions = leaf, node.regions
                continue
            choices, children = self._reachable(node, cutoff - bound), []
            on_path = node is path[depth - 1]
            for region in choices:
                if on_path and region == path[depth].regions[-1]:
                    children.append((path[depth], bound))
                elif len(choices) == 1 and not on_path:
                    children.append((self._extend(node, region), bound))
                elif relaxed := self._relax(child := self._extend(node, region)):
                    children.append((child, relaxed.cost))
            stack += sorted(children, key=lambda child: -child[1])
        self._last_moves = best.x[: self._free]
        moves = self._last_moves.reshape(len(self._problem.blocks), -1)
        return Plan(moves, regions, float(best.cost), proven=not stack)

    def _begin(self, now: Situation) -> _Node:
        """Take in the sample's data, and make the first step, whose region is known."""
        problem, blocks, slacks = self._problem, len(self._problem.blocks), len(self._slacks)
        self._now, self.nodes = now, 0
        self._lower = np.concatenate([-self._rates, np.zeros(slacks), *[problem.lower - now.u] * blocks])
        self._upper = np.concatenate([self._rates, [np.inf] * slacks, *[problem.upper - now.u] * blocks])
        furthest = self._block_ends[:, : self._free] @ self._rates
        least, most = (
            np.clip(side[-self._free :], -furthest, furthest) for side in (self._lower, self._upper)
        )
        self._middle, self._half = (most + least) / 2, (most - least) / 2
        self._soft = self._slacks.copy()
        self._soft[:, -1] = now.soft_limits
        off_target = self._travel.copy()
        off_target[:, :, -1] = now.u - now.u_r
        off_target = (np.sqrt(problem.Q1)[:, None] * off_target).reshape(-1, off_target.shape[2])
        self._input_cost = self._fixed_cost + off_target.T @ off_target
        region = problem.model.region(now.x)
        state = self._drive[region][0].copy()
        state[:, -1] += self._A[region] @ now.x + now.push
        return _Node((region,), (state,))

    def _extend(self, node: _Node, region: int) -> _Node:
        """One more step, taken in `region`."""
        state = self._A[region].dot(node.states[-1])
        state += self._drive[region][len(node.regions)]
        return _Node((*node.regions, region), (*node.states, state))

    def _reachable(self, node: _Node, budget: float) -> range:
        """The regions that the newest state can reach, within the limits and the cost still to spend."""
        model = self._problem.model
        level = node.states[-1][model.scheduling_state]
        centre, reach = level.item(-1), float(np.abs(level[: self._free]).dot(self._rates))
        low, high = centre - reach, centre + reach
        if weight := self._problem.Q2.item(model.schedule):
            target = self._now.y_r.item(len(node.regions) - 1, model.schedule)
            radius = math.sqrt(budget / weight)
            low, high = max(low, target - radius), min(high, target + radius)
        if bisect_left(model.borders, low) < bisect_right(model.borders, high):
            effect = level[: self._free].dot(self._from_ends)
            centre, reach = centre + effect.dot(self._middle), np.abs(effect).dot(self._half)
            low, high = max(low, centre - reach), min(high, centre + reach)
        return range(bisect_left(model.borders, low), bisect_right(model.borders, high) + 1)

    def _relax(self, node: _Node) -> Solution | None:
        """The least cost of the steps so far, or None if no moves keep to their regions."""
        self.nodes += 1
        problem, size = self._problem, len(self._input_cost)
        y = np.array(node.states)[:, -problem.model.outputs :]
        errors = y.copy()
        errors[:, :, -1] -= self._now.y_r[: len(y)]
        errors = (errors * self._root_weights).reshape(-1, size)
        cost = self._input_cost + errors.T.dot(errors)

        levels, regions = y[:-1, problem.model.schedule], np.array(node.regions[1:], int)
        excess = (problem.soft_rows @ y - self._soft).reshape(-1, size)
        rows = np.concatenate([self._block_ends, levels, excess])[:, :-1]
        lower = [self._lower, self._edges[regions] - levels[:, -1], np.full(len(excess), -np.inf)]
        upper = [self._upper, self._edges[regions + 1] - levels[:, -1], -excess[:, -1]]
        program = QuadraticProgram(cost[:-1, :-1], rows)
        found = program.solve(cost[-1, :-1], np.concatenate(lower), np.concatenate(upper))
        return found and Solution(found.x, 2 * found.cost + cost[-1, -1])

    def _first_plan(self, root: _Node) -> tuple[list[_Node], Solution | None]:
        """The best plan in the regions that the last plan now leads through, or those of holding still."""
        model = self._problem.model
        for moves in (self._last_moves, np.zeros(self._free)):
            v = np.concatenate([moves, np.zeros(len(self._slacks)), [1.0]])
            path = [root]
            while len(path) < self._problem.horizon:
                path.append(self._extend(path[-1], model.region(path[-1].states[-1].dot(v))))
            if best := self._relax(path[-1]):
                break
        return path, best
