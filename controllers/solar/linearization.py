"""The parts of `pnmpc`: the field linearised at each sample (Andrade et al. 2012, eqs. 5 and 6)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from controllers.models.horizon import Horizon, Model, Response
from controllers.models.scaling import Scales, Scaling
from controllers.optimization.condensed import CondensedSolver
from controllers.optimization.reader import SampleReader
from controllers.signals import Array, Signal
from controllers.solar.predictor import Predictor
from controllers.solar.reader import Reading
from controllers.solar.roles import Roles

PERTURBATION = 1e-3
"""Of a move, for the Jacobian, as a share of the largest flow."""


class FieldPrediction:
    """A `Predictor` as both `Estimator` and `Model`. `disturbances` hold until their first reading."""

    def __init__(
        self,
        predictor: Predictor,
        horizon: Horizon,
        roles: Roles,
        flow: Signal,
        disturbances: dict[str, float],
    ) -> None:
        self._predictor, self._horizon, self._roles, self._largest = predictor, horizon, roles, flow.max
        self.scales = Scales(
            Scaling((roles.flow,), np.zeros(1), np.array([flow.max])),
            Scaling(tuple(disturbances), np.array([*disturbances.values()]), np.ones(len(disturbances))),
            Scaling((roles.outlet,), np.zeros(1), np.ones(1)),
        )
        moves = len(horizon.blocks)
        self._perturbations = PERTURBATION * np.tri(moves) @ np.eye(moves, moves + 1, 1)

    def start(self, u: Array, d: Array, y: Array) -> None:
        """The predictor begins at its first `update`, where the model stands in for a missing reading."""

    def update(self, u: Array, d: Array, y: Array) -> Array:
        self._predictor.follow(Reading(y.item(), u.item() * self._largest, *map(float, self._weather(d))))
        return self._predictor.profile + self._predictor.correction

    def predict(self, state: Array, inputs: Array, disturbances: Array, moves: Array) -> Response:
        """From the last `update`, since the predictor also holds what is under way in the dead times.

        One more run for each move, slightly larger, gives a column of G (eq. 6).
        """
        horizon = self._horizon
        plans = self._largest * ((inputs + moves.cumsum())[:, None] + self._perturbations)
        starts = horizon.step * horizon.starts.astype(float)
        outlets = self._predictor.predict(horizon.times[1:], starts, plans, *self._weather(disturbances))
        forced = (outlets[:, None, 1:] - outlets[:, None, :1]) / PERTURBATION
        return Response(outlets[:, :1] - forced @ moves, forced)

    def _weather(self, disturbances: Array) -> tuple[Any, Any, Any]:
        return self._roles.weather(self.scales.disturbances.unscaled(disturbances))


class SuccessiveLinearization:
    """The `Optimizer`. It takes G about the last plan, and averages it with that of the last sample."""

    def __init__(self, model: Model, reader: SampleReader, idles: Callable[[], bool]) -> None:
        """While `idles` says so, the plan is the least flow."""
        self._idles = idles
        self._model, self._reader, self._solver = model, reader, CondensedSolver(reader.problem)
        self._flows: Array | None = None
        self._jacobian: Array | None = None

    def solve(self, state: Array, known: Array) -> Array | None:
        goals, disturbances = self._reader.goals(known)
        about = np.zeros(len(self._reader.problem.horizon.blocks))
        if self._idles():
            limits = self._reader.problem.input_limits
            # When the sun returns the tube must be flushed. G about the least flow would not show that.
            self._flows, self._jacobian = np.full(len(about), limits.highest), None
            about[:1] = limits.lowest - goals.previous
            return about
        if self._flows is not None:
            about[1:] = np.diff(self._flows[1:], prepend=goals.previous)
        free, newest = self._model.predict(state, goals.previous, disturbances, about)
        jacobian = newest if self._jacobian is None else (self._jacobian + newest) / 2
        self._jacobian = newest
        moves = self._solver.solve(Response(free + (newest - jacobian) @ about, jacobian), goals)  # eq. 5
        if moves is not None:
            self._flows = goals.previous + moves.cumsum()
        return moves
