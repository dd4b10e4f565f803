"""The default solver: branch and bound over sequences of regions, with a small QP at each branch.

Once the first regions of a sequence are fixed, the outputs up to there are affine in the moves. Their cost with that
of the inputs is a lower bound for every way of going on, so the search returns the optimum of the mixed-integer
program without any binary variable or big-M bound.
"""

import math
import time
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from controllers.hybrid.problem import VIOLATION_WEIGHT, Plan, Problem, Situation
from controllers.qp import QuadraticProgram, Solution
from controllers.signals import Array

GAP = 1e-6
"""A branch is dropped unless it might gain more than this, both as a share of the cost and absolutely."""


class _Node(NamedTuple):
    """The start of a sequence. Its matrices act on v = [moves; slacks; 1]."""

    regions: tuple[int, ...]
    state: Array
    """After those steps."""
    cost: Array
    """v' cost v."""
    rows: tuple[Array, ...]
    """rows v <= 0: the borders of the regions, and the soft limits."""


class BranchAndBound:
    """Stops with the best plan so far after `node_limit` QPs or `time_limit` seconds."""

    def __init__(self, problem: Problem, node_limit: float = math.inf, time_limit: float = math.inf) -> None:
        self._problem, self._node_limit, self._time_limit = problem, node_limit, time_limit
        m, slacks = len(problem.rate), len(problem.soft_rows)
        self._free = free = m * len(problem.blocks)
        size = free + slacks + 1
        self._moves = np.array([np.kron(step, np.eye(m)) for step in problem.pace])
        self._moves = np.pad(self._moves, ((0, 0), (0, 0), (0, slacks + 1)))
        self._drive = np.einsum("ink,jkv->ijnv", problem.model.B, self._moves)
        self._drive[..., -1] += problem.model.f[:, None]
        self._travel = self._moves.cumsum(axis=0)[: sum(problem.blocks)]
        self._block_ends = self._travel[np.cumsum(problem.blocks) - 1].reshape(free, size)
        self._slacks = np.eye(size)[free:-1]
        self._fixed_cost = np.einsum("jkv,k,jkw->vw", self._moves, problem.R, self._moves)
        self._fixed_cost += VIOLATION_WEIGHT * (self._slacks.T @ self._slacks)
        self._fixed_cost[free:-1, -1] = self._fixed_cost[-1, free:-1] = VIOLATION_WEIGHT / 2
        self._rates = np.tile(problem.rate, len(problem.blocks))
        self._root_weights = np.sqrt(problem.Q2)[:, None]
        self._last_moves = np.zeros(free)
        self.nodes = 0
        """How many QPs the last search solved."""

    def solve(self, now: Situation) -> Plan | None:
        deadline = time.perf_counter() + self._time_limit
        root = self._begin(now)
        path, best = self._first_plan(root)
        if best is None:
            return None
        regions, proven = path[-1].regions, True
        stack = [(root, 0.0)]
        while stack:
            if self.nodes >= self._node_limit or time.perf_counter() > deadline:
                proven = False
                break
            node, bound = stack.pop()
            cutoff = best.cost - GAP * (1 + best.cost)
            depth = len(node.regions)
            if bound >= cutoff:
                continue
            if depth == self._problem.horizon:
                leaf = None if node is path[-1] else self._relax(node)
                if leaf and leaf.cost < best.cost:
                    best, regions = leaf, node.regions
                continue
            choices = self._reachable(node, cutoff - bound)
            on_path = node is path[depth - 1]
            children = []
            for region in choices:
                if on_path and region == path[depth].regions[-1]:
                    children.append((path[depth], bound))
                elif len(choices) == 1 and not on_path:
                    children.append((self._extend(node, region), bound))
                elif relaxed := self._relax(child := self._extend(node, region)):
                    children.append((child, relaxed.cost))
            stack += sorted(children, key=lambda child: -child[1])
        self._last_moves = best.x[: self._free]
        return Plan(self._last_moves.reshape(len(self._problem.blocks), -1), regions, best.cost, proven)

    def _begin(self, now: Situation) -> _Node:
        """Take in the sample's data, and make the first step, whose region is known."""
        problem, blocks, slacks = self._problem, len(self._problem.blocks), len(self._slacks)
        self._now, self.nodes = now, 0
        self._lower = np.concatenate([-self._rates, np.zeros(slacks), np.tile(problem.lower - now.u, blocks)])
        self._upper = np.concatenate(
            [self._rates, np.full(slacks, np.inf), np.tile(problem.upper - now.u, blocks)]
        )
        self._soft = self._slacks.copy()
        self._soft[:, -1] = now.soft_limits
        off_target = self._travel.copy()
        off_target[:, :, -1] = now.u - now.u_r
        off_target = (np.sqrt(problem.Q1)[:, None] * off_target).reshape(-1, off_target.shape[2])
        region = problem.model.region(now.x)
        state = self._drive[region, 0].copy()
        state[:, -1] += problem.model.A[region] @ now.x + now.push
        return self._scored(_Node((region,), state, self._fixed_cost + off_target.T @ off_target, ()))

    def _extend(self, node: _Node, region: int) -> _Node:
        """One more step, taken in `region`."""
        model = self._problem.model
        sides = [(-1.0, region - 1)] * (region > 0) + [(1.0, region)] * (region < len(model.borders))
        walls = np.empty((len(sides), node.state.shape[1]))
        for wall, (sign, border) in zip(walls, sides, strict=True):
            np.multiply(node.state[model.scheduling_state], sign, out=wall)
            wall[-1] -= sign * model.borders[border]
        state = model.A[region] @ node.state + self._drive[region, len(node.regions)]
        return self._scored(_Node((*node.regions, region), state, node.cost, (*node.rows, walls)))

    def _scored(self, node: _Node) -> _Node:
        """With the cost and the soft limits of its newest outputs."""
        y = node.state[-self._problem.model.outputs :]
        error = y.copy()
        error[:, -1] -= self._now.y_r
        error *= self._root_weights
        rows = (*node.rows, self._problem.soft_rows @ y - self._soft)
        return _Node(node.regions, node.state, node.cost + error.T @ error, rows)

    def _reachable(self, node: _Node, budget: float) -> range:
        """The regions that the newest state can lie in, given the rate limits and what its error may cost."""
        model = self._problem.model
        level = node.state[model.scheduling_state]
        reach = np.abs(level[: self._free]) @ self._rates
        low, high = level[-1] - reach, level[-1] + reach
        if weight := self._problem.Q2[model.schedule]:
            target, radius = self._now.y_r[model.schedule], math.sqrt(budget / weight)
            low, high = max(low, target - radius), min(high, target + radius)
        return range(bisect_left(model.borders, low), bisect_right(model.borders, high) + 1)

    def _relax(self, node: _Node) -> Solution | None:
        """The least cost of the steps so far, or None if no moves keep to their regions."""
        self.nodes += 1
        rows = np.concatenate([self._block_ends, *node.rows])
        limits = -rows[self._free :, -1]
        lower = np.concatenate([self._lower, np.full(len(limits), -np.inf)])
        program = QuadraticProgram(2 * node.cost[:-1, :-1], rows[:, :-1])
        found = program.solve(2 * node.cost[-1, :-1], lower, np.concatenate([self._upper, limits]))
        return found and Solution(found.x, found.cost + node.cost[-1, -1])

    def _first_plan(self, root: _Node) -> tuple[list[_Node], Solution | None]:
        """The best plan in the regions that the last plan now leads through, or else those of holding still."""
        model = self._problem.model
        for moves in (self._last_moves, np.zeros(self._free)):
            v = np.concatenate([moves, np.zeros(len(self._slacks)), [1.0]])
            path = [root]
            while len(path) < self._problem.horizon:
                path.append(self._extend(path[-1], model.region(path[-1].state @ v)))
            if best := self._relax(path[-1]):
                break
        return path, best
