"""The optimiser for a linear model, whose quadratic program is set up once."""

from collections.abc import Callable, Sequence

import numpy as np

from controllers.models.state_space import LinearPrediction
from controllers.optimization.condensed import Condensed, Vectors
from controllers.optimization.levels import LevelSearch, StagedInput
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.reader import SampleReader
from controllers.optimization.spare_inputs import SpareInputs
from controllers.signals import Array

Solver = Callable[[Array, Goals, Array], Array | None]
"""The moves from the free response, the goals and the present disturbances."""


class LinearOptimizer:
    def __init__(
        self,
        problem: Problem,
        model: LinearPrediction,
        reader: SampleReader,
        staged: Sequence[StagedInput] = (),
        solver: Solver | None = None,
    ) -> None:
        """A `solver` takes the place of DAQP."""
        self._model, self._reader, self._solver = model, reader, solver
        self.spare_inputs, self.condensed = SpareInputs(problem), Condensed(problem, model.forced)
        self._program = self.condensed.program()
        self.search = LevelSearch(problem, staged, self.condensed) if staged else None
        self._no_moves = np.zeros(model.forced.shape[2])
        self._table: tuple[Array, Array] | None = None

    def solve(self, state: Array, known: Array) -> Array | None:
        if self._solver:
            return self._solver(*self.situation(state, known), known[self._reader.d])
        if self.spare_inputs.idle:
            vectors = self._tabulated(state, known)
        else:
            vectors = self.condensed.vectors(*self.situation(state, known))
        if self.search:
            return self.search.solve(vectors, known[self._reader.u])
        solution = self._program.solve(*vectors)
        return None if solution is None else solution.x

    def situation(self, state: Array, known: Array) -> tuple[Array, Goals]:
        """The free response and the goals."""
        goals, disturbances = self._reader.goals(known)
        response = self._model.predict(state, goals.previous, disturbances, self._no_moves)
        return response.free, self.spare_inputs(response, goals)

    def _tabulated(self, state: Array, known: Array) -> Vectors:
        """With no target and no price the vectors are affine in what is known, so one product gives them."""
        outputs, states, moves = self._reader.y.stop, len(state), len(self._no_moves)
        given = np.concatenate((state, known[outputs:]))
        if self._table is None:

            def vectors(given: Array) -> Array:
                known = np.concatenate([np.zeros(outputs), given[states:]])
                return np.concatenate(self.condensed.vectors(*self.situation(given[:states], known)))

            self._table = tabulate(vectors, len(given))
        values = self._table[0].dot(given) + self._table[1]
        middle = (len(values) + moves) // 2
        return Vectors(values[:moves], values[moves:middle], values[middle:])


def tabulate(affine: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """M and c of an affine function M x + c, some of whose values may be infinite."""
    constant = affine(np.zeros(size))
    finite = np.isfinite(constant)
    matrix = np.zeros((len(constant), size))
    for column, unit in enumerate(np.eye(size)):
        matrix[finite, column] = affine(unit)[finite] - constant[finite]
    return matrix, constant
