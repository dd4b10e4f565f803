"""The sliding surface, the reaching law and the optimal moves (Lu and Dong 2017, eqs. 8 to 19).

Everything is scaled: errors by the typical rise, and flows by the largest.
"""

import math

import numpy as np

from controllers.models.horizon import Horizon, Response
from controllers.optimization.condensed import CondensedSolver
from controllers.optimization.limits import InputLimits
from controllers.optimization.problem import Goals, Problem
from controllers.signals import Array


def reaching_trajectory(start: float, samples: int, decay: float, rate: float) -> Array:
    """s_r(k+1) onwards (eq. 14): |s| falls to decay |s| - rate at each sample, and stays at zero."""
    powers = decay ** np.arange(samples + 1)
    return math.copysign(1.0, start) * np.maximum(abs(start) * powers[1:] - rate * powers[:-1].cumsum(), 0.0)


class SlidingLaw:
    """Minimise the sum of (s_r - s)^2 + move_weight (gain du)^2, with s(k) = e(k) - pole e(k-1) (eq. 15).

    The model is e(k+1) = a e(k) + gain (u(k - delay) - previous) + drive(k) (eq. 8).
    Samples that no move reaches are free.
    """

    def __init__(
        self,
        *,
        horizon: int,
        moves: int,
        delay: float,
        decay: float,
        rate: float,
        correction: float,
        move_weight: float,
        limits: InputLimits,
    ) -> None:
        self._dead, self._decay, self._rate = int(delay), decay, rate
        self.samples = samples = self._dead + horizon
        self._zeta = correction ** np.arange(samples)
        self._in_force = (np.arange(1, samples + 1)[:, None] - delay - np.arange(moves)).clip(0, 1)
        self._powers = np.arange(samples + 1.0)
        ages = np.subtract.outer(np.arange(samples + 1), np.arange(1, samples + 1))
        self._ages, self._causal = np.maximum(ages, 0), (ages >= 0).astype(float)
        problem = Problem(
            horizon=Horizon(1.0, np.ones(moves, int), np.arange(1, horizon + 1), ramps=False),
            input_limits=limits,
            soft_limits=(),
            output_weights=np.ones(1),
            move_weights=np.array([move_weight]),
            limit_weights=np.zeros(1),
            target_rows=np.empty((0, 1)),
        )
        self._solver = CondensedSolver(problem)

    def predict(self, a: float, gain: float, error: float, drive: Array) -> tuple[Array, Array]:
        """Eq. 12: the errors from now on with the flow held, and their slopes by the moves."""
        powers = a**self._powers
        response = powers[self._ages] * self._causal
        return powers * error + response.dot(drive), gain * response.dot(self._in_force)

    def feedback_correction(self, a: float, residuals: Array) -> Array:
        """Eq. 13: what to add p steps ahead, which is zeta_p times the error of a p-step prediction of now.

        That error is the sum, through the model, of its one-step `residuals`, which are newest first.
        """
        return np.concatenate([[0.0], self._zeta * (a ** self._powers[:-1] * residuals).cumsum()])

    def solve(
        self, free: Array, slopes: Array, *, pole: float, before: float, gain: float, previous: float
    ) -> Array | None:
        """The moves of eq. 19 within their limits, or None. `before` is the error one sample ago."""
        surface = (free - pole * np.concatenate([[before], free[:-1]]))[self._dead :, None]  # eq. 10
        forced = (slopes[1:] - pole * slopes[:-1])[self._dead :, None]
        reference = reaching_trajectory(surface[0, 0], len(forced), self._decay, self._rate)[:, None]
        none = np.empty((len(forced), 0))
        # Dividing s by the gain puts the weight on gain du, and keeps the problem's size for every model.
        goals = Goals(np.array([previous]), reference / gain, none, none, none, none)
        return self._solver.solve(Response(surface[1:] / gain, forced / gain), goals)
