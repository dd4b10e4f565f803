"""The optimiser for a linear model, whose quadratic programs are set up once.

All that it does before it solves is affine in one vector: the estimate, what the reader knows but for the
outputs, and then the reachable targets and the weighed prices, if there are any. So it is tabulated.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from controllers.models.state_space import LinearPrediction
from controllers.optimization.condensed import Condensed
from controllers.optimization.levels import LevelSearch, StagedInput
from controllers.optimization.parametric import Affine, ParametricProgram
from controllers.optimization.prices import weigh_prices
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.reader import SampleReader
from controllers.optimization.spare_inputs import SpareInputs, lasting_gain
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
        self._problem, self._model, self._reader, self._solver = problem, model, reader, solver
        self._spare_inputs, self._condensed = SpareInputs(problem), Condensed(problem, model.forced)
        self.search = LevelSearch(problem, staged, self._condensed) if staged else None
        self._no_moves, m = np.zeros(model.forced.shape[2]), len(problem.move_weights)
        self._states = model.from_present.shape[2] - (reader.d.stop - reader.u.start)
        self.gain = lasting_gain(model.forced, m)
        self.at_targets = self._states + len(reader.offset) - reader.y.stop
        self.at_prices = self.at_targets + m * bool(len(problem.target_rows))
        self._price_shape = len(problem.horizon.instants) * bool(problem.price_weight), m + len(self.gain)

    def solve(self, state: Array, known: Array) -> Array | None:
        if self._solver:
            return self._solver(*self.situation(state, known), known[self._reader.d])
        given = np.concatenate((state, known[self._reader.y.stop :]))
        if not self._spare_inputs.idle:
            given = self._with_targets_and_prices(given, known[self._reader.u])
        if self.search:
            return self.search.solve(self.plan.vectors(given), known[self._reader.u])
        return self.plan.solve(given)

    def situation(self, state: Array, known: Array) -> tuple[Array, Goals]:
        """The free response and the goals, worked out with no table."""
        goals, disturbances = self._reader.goals(known)
        response = self._model.predict(state, goals.previous, disturbances, self._no_moves)
        return response.free, self._spare_inputs(response, goals)

    @cached_property
    def plan(self) -> ParametricProgram:
        """For the moves."""
        condensed, problem = self._condensed, self._problem
        priced = np.arange(self._price_shape[1]) < len(problem.move_weights)
        if problem.price_weight and not problem.output_weights.any():  # else all are laid on the inputs
            priced = np.any(self.prices.matrix.reshape(*self._price_shape, -1) != 0, axis=(0, 2))

        def vectors(given: Array) -> Array:
            free, goals = self._as_stated(given)
            if len(targets := given[self.at_targets : self.at_prices]):
                goals = goals._replace(targets=np.broadcast_to(targets, goals.targets.shape))
            if len(prices := given[self.at_prices :]):
                goals = goals._replace(prices=prices.reshape(self._price_shape) * priced)
            return np.concatenate(condensed.vectors(free, goals))

        table = Affine.tabulate(vectors, self.at_prices + self._price_shape[0] * self._price_shape[1])
        return ParametricProgram(condensed.hessian, condensed.rows, condensed.penalties, table)

    @cached_property
    def target(self) -> ParametricProgram | None:
        """For the way from the last inputs to their reachable targets."""
        if self.at_prices == self.at_targets:
            return None
        target, to_inputs = self._spare_inputs.steady_state_target(self._model.forced)

        def vectors(given: Array) -> Array:
            free, goals = self._as_stated(given)
            error = to_inputs @ (free[-1] - goals.setpoints[-1])[self._problem.output_weights > 0]
            return np.concatenate(target.vectors(goals.previous, error, goals.targets[0]))

        no_rows = np.empty((0, len(target.hessian)))
        return ParametricProgram(
            target.hessian, no_rows, np.empty(0), Affine.tabulate(vectors, self.at_targets)
        )

    @cached_property
    def prices(self) -> Affine:
        """As the study states them, instant by instant."""
        return Affine.tabulate(lambda given: self._as_stated(given)[1].prices.ravel(), self.at_targets)

    def _with_targets_and_prices(self, given: Array, u: Array) -> Array:
        parts = [given]
        if self.target:
            way = self.target.solve(given)
            parts.append(u if way is None else u + way)
        if self._problem.price_weight:
            prices = self.prices(given).reshape(self._price_shape)
            parts.append(weigh_prices(self._problem, prices, self.gain, u).ravel())
        return np.concatenate(parts)

    def _as_stated(self, given: Array) -> tuple[Array, Goals]:
        """The free response, and the goals with the study's own targets and prices."""
        known = np.concatenate([np.zeros(self._reader.y.stop), given[self._states : self.at_targets]])
        goals, disturbances = self._reader.goals(known)
        return self._model.predict(
            given[: self._states], goals.previous, disturbances, self._no_moves
        ).free, goals
