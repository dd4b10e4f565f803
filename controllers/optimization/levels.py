"""On/off and staged inputs: branch and bound over their next switch, with a quadratic program at each branch.

An input keeps to its levels and its dwell for one dwell and a sample. Beyond that the plan may take any value
between them, which stands for switching to and fro.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controllers.models.horizon import Steps
from controllers.models.scaling import Scaling
from controllers.optimization.condensed import Condensed
from controllers.optimization.problem import Problem
from controllers.optimization.qp import QuadraticProgram, Solution, Vectors
from controllers.signals import Array, Loop

MOST_BRANCHES = 40
"""Programs for each staged input, after which the best plan so far is taken."""
SOFTER = 1e-3
"""On the soft limits' weights in a second try: with moves so cheap beside them, DAQP now and then cycles."""
NEAREST = 3
"""So many levels are tried: those closest to what the input would do if it could take any value."""


class StagedInput(NamedTuple):
    place: int
    levels: Array
    """Scaled."""
    dwell: int
    """Samples, at least one."""


def staged_inputs(loop: Loop, inputs: Scaling) -> list[StagedInput]:
    """An input with a dwell and no levels has none here: it moves freely, but seldom."""
    return [
        StagedInput(
            j,
            (np.array(signal.levels) - inputs.offset[j]) / inputs.scale[j],
            signal.dwell_samples(loop.step),
        )
        for j, signal in enumerate(loop.manipulated.values())
        if signal.levels
    ]


def switching_steps(staged: Sequence[StagedInput]) -> Steps:
    """Where a horizon's blocks must end for the search."""
    return np.unique([end for each in staged for end in (1, each.dwell, each.dwell + 1)]).astype(np.int64)


class LevelSearch:
    def __init__(self, problem: Problem, staged: Sequence[StagedInput], condensed: Condensed) -> None:
        self._problem, self._staged = problem, staged
        self._programs = [
            QuadraticProgram(condensed.hessian, condensed.rows, share * condensed.penalties)
            for share in (1, SOFTER)
        ]
        self._last: Array | None = None
        self._waits = [0] * len(staged)
        self.cut_short = 0
        """How many searches ended on their budget."""

    def solve(self, vectors: Vectors, u: Array) -> Array | None:
        """The best moves, or None. Called once a sample, since it counts the time since each switch."""
        for i, each in enumerate(self._staged):
            switched = self._last is not None and u[each.place] != self._last[each.place]
            self._waits[i] = each.dwell - 1 if switched else max(self._waits[i] - 1, 0)
        self._last = u
        firm, softer = self._programs
        best = self._search(firm, vectors, u) or self._search(softer, vectors, u)
        return None if best is None else best.x

    def _search(self, program: QuadraticProgram, vectors: Vectors, u: Array) -> Solution | None:
        gradient, best = vectors.gradient, None
        relaxed = program.solve(*vectors)
        stack = [(relaxed._replace(x=relaxed.x.copy()), vectors, 0)] if relaxed else []
        budget = MOST_BRANCHES * len(self._staged)
        while stack and (budget > 0 or best is None):
            found, bounds, depth = stack.pop()
            if best is not None and found.cost >= best.cost:
                continue
            if depth == len(self._staged):
                best = found
                continue
            children, place = [], self._staged[depth].place
            for values in self.choices(depth, u, u[place] + found.x[place]):
                rows = len(gradient) + place + len(u) * np.arange(len(values))
                fixed = Vectors(gradient, bounds.lower.copy(), bounds.upper.copy())
                fixed.lower[rows] = fixed.upper[rows] = values - u[place]
                budget -= 1
                if child := program.solve(*fixed):
                    children.append((Solution(child.x.copy(), child.cost), fixed, depth + 1))
            stack += sorted(children, key=lambda child: -child[0].cost)
        self.cut_short += bool(stack)
        return best

    def choices(self, index: int, u: Array, wanted: float) -> list[Array]:
        """What a staged input may do, as its values in the first blocks."""
        each, starts = self._staged[index], self._problem.horizon.starts
        present = u[each.place]
        if wait := self._waits[index]:
            return [np.full(np.count_nonzero(starts + self._problem.horizon.blocks <= wait), present)]
        starts = starts[starts <= each.dwell]
        levels = each.levels[np.argsort(np.abs(each.levels - wanted))[:NEAREST]].tolist()
        others = [level for level in levels if not math.isclose(level, present, abs_tol=1e-9)]
        later = [np.where(starts < 1, present, level) for level in (present, *others)]
        now = [np.where(starts < each.dwell, level, then) for level in others for then in (present, *others)]
        return later + now

    def constraints(self, inputs: Any, previous: Array) -> list[Any]:
        """The same choice in cvxpy, with binaries, for `inputs` at the ends of the blocks."""
        import cvxpy as cp

        constraints = []
        for index, each in enumerate(self._staged):
            choices = np.array(self.choices(index, previous, previous[each.place]))
            chosen = cp.Variable(len(choices), boolean=True)
            constraints += [cp.sum(chosen) == 1, inputs[: choices.shape[1], each.place] == chosen @ choices]
        return constraints
