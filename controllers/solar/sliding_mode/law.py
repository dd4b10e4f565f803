"""The sliding surface, the reaching law and the optimal moves (Lu and Dong 2017, eqs. 8 to 19).

Everything is scaled: errors by the typical rise, and flows by the largest.
"""

import math

import numpy as np

from controllers.optimization.qp import QuadraticProgram
from controllers.signals import Array


def reaching_trajectory(start: float, samples: int, decay: float, rate: float) -> Array:
    """s_r(k+1) onwards (eq. 14): |s| falls to decay |s| - rate at each sample, and stays at zero."""
    powers = decay ** np.arange(samples + 1)
    return math.copysign(1.0, start) * np.maximum(abs(start) * powers[1:] - rate * powers[:-1].cumsum(), 0.0)


class SlidingLaw:
    """Minimise the sum of (s_r - s)^2 + move_weight (gain du)^2, with s(k) = e(k) - pole e(k-1).

    The model is e(k+1) = a e(k) + gain u(k - delay) + drive(k). Samples that no move reaches are free.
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
    ) -> None:
        self._dead, self._decay, self._rate = int(delay), decay, rate
        self._move_weight = move_weight
        self.samples = samples = self._dead + horizon
        self._zeta = correction ** np.arange(samples)
        # The share of each sample for which each move is in force; the last one stays.
        begun = (np.arange(1, samples + 1)[:, None] - delay - np.arange(moves)).clip(0, 1)
        self._in_force = -np.diff(begun, axis=1, append=0.0)
        ages = np.subtract.outer(np.arange(samples), np.arange(samples))
        self._ages = np.where(ages >= 0, ages, -1)
        self._changes = np.eye(moves) - np.eye(moves, k=-1)
        self._program = QuadraticProgram(np.eye(moves), self._changes)

    def predict(self, a: float, error: float, drive: Array, misses: Array) -> tuple[Array, Array]:
        """The errors from now on were no more flow asked for, and their slopes by gain x flow (eq. 12).

        `misses` are the model's latest one-step errors, newest first. Summed through the model they give the
        error of its p-step prediction of the present, which corrects the prediction p steps ahead (eq. 13).
        """
        powers = a ** np.arange(self.samples + 1)
        response = np.append(powers[:-1], 0.0)[self._ages]
        free = powers * error
        free[1:] += response @ drive + self._zeta * (powers[:-1] * misses).cumsum()
        return free, np.vstack([np.zeros(len(self._changes)), response @ self._in_force])

    def solve(
        self,
        prediction: tuple[Array, Array],
        *,
        pole: float,
        before: float,
        gain: float,
        previous: float,
        lowest: float,
        change: float,
    ) -> Array | None:
        """The flows of eq. 19 within their limits, or None. `before` is the error one sample ago."""
        free, slopes = prediction
        dead, moves = self._dead, len(self._changes)
        surface = free - pole * np.append(before, free[:-1])
        steering = gain * (slopes[dead + 1 :] - pole * slopes[dead:-1])
        wanted = (
            reaching_trajectory(surface[dead], len(steering), self._decay, self._rate) - surface[dead + 1 :]
        )
        # Dividing by the gain squared keeps the problem's size the same for every model.
        self._program.update(
            steering.T @ steering / gain**2 + self._move_weight * self._changes.T @ self._changes
        )
        held = self._changes[0] * previous  # the moves are changes @ flows - held
        solution = self._program.solve(
            -wanted @ steering / gain**2 - self._move_weight * held,
            np.concatenate([np.full(moves, lowest), held - change]),
            np.concatenate([np.ones(moves), held + change]),
        )
        return solution.x if solution else None
