"""Moving-horizon estimation: the states and parameters, within their bounds, that best explain a window.

    minimise   |a|^2  +  sum over the window of  |b|^2 + |reading - output|^2 / sensor_noise
    where the first state is prior + root @ a, and each later one gains drift @ b

The prior and its covariance root @ root.T sum up the samples that have left the window, by a Kalman filter
along the estimates. Each sample takes one Gauss-Newton step from the last solution.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import linalg

from controllers.estimation.extended_kalman import ExtendedKalmanFilter
from controllers.estimation.kalman import KalmanFilter
from controllers.estimation.uncertainty import Uncertainty
from controllers.models.nonlinear import Augmented, Step, Transition
from controllers.optimization.qp import QuadraticProgram
from controllers.signals import Array

BOUND_WEIGHT = 1e12
"""On a scaled violation. Where no noise reaches a state, a hard bound could leave no solution."""


class Linearised(NamedTuple):
    """What follows from [a; b; b; ...], each as a constant and a matrix."""

    errors: Array
    error_slopes: Array
    """The readings less the outputs, in standard deviations."""
    states: Array
    state_slopes: Array
    """After each step of the window."""


class MovingHorizonEstimator(ExtendedKalmanFilter):
    def __init__(self, model: Augmented, uncertainty: Uncertainty, fallback: Array, window: int) -> None:
        super().__init__(model, uncertainty, fallback)
        self._window = window
        self._steps: deque[Step] = deque()
        self._bounded = np.flatnonzero(np.isfinite(model.bounds).any(axis=0))

    def _follow(self, kalman: KalmanFilter, step: Step) -> Array | None:
        steps, bounds = self._steps, self._model.bounds
        if steps:
            self._gains.append(np.zeros(len(self.state)))
        else:
            self._prior = self._first = self.state
            self._gains: list[Array] = []
        steps.append(step)
        values, vectors = linalg.eigh(kalman.covariance, check_finite=False)
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        found = self._linearise(root)
        if found is None or (unknowns := least_squares(found[0], self._bounded, *bounds)) is None:
            steps.clear()
            return None
        window, oldest = found
        states: Array = window.states + window.state_slopes @ unknowns
        first = self._prior + root @ unknowns[: len(root)]
        self._gains = list(unknowns[len(root) :].reshape(-1, self._drift.shape[1]) @ self._drift.T)
        if len(steps) > self._window:
            steps.popleft()
            away = self._prior - self._first
            away += kalman.correct(
                oldest.C, self._uncertainty.sensor_noise, oldest.innovation - oldest.C @ away
            )
            kalman.predict(oldest.A, self._process_noise)
            # A prior beyond a bound would go on pulling, and leave an offset.
            self._prior = np.clip(oldest.state + oldest.A @ away, *bounds)
            first = states[0] + self._gains.pop(0)
        self._first = np.clip(first, *bounds)
        return states[-1, :]

    def _linearise(self, root: Array) -> tuple[Linearised, Transition] | None:
        """About the last solution. With it comes the oldest step's transition."""
        drift, spread = self._drift, np.sqrt(self._uncertainty.sensor_noise)
        (n, walks), count = drift.shape, len(self._steps)
        # The state's distance from the last solution: a constant in column 0, then its slopes.
        away = np.zeros((n, 1 + n + (count - 1) * walks))
        away[:, 0], away[:, 1 : 1 + n] = self._prior - self._first, root
        state, errors, states, passed = self._first, [], [], []
        for k, step in enumerate(self._steps):
            if k:
                state = state + self._gains[k - 1]
                away[:, 0] -= self._gains[k - 1]
                away[:, 1 + n + (k - 1) * walks : 1 + n + k * walks] = drift
            if (moved := self._model.advance(state, step)) is None:
                return None
            passed.append(moved)
            error = -moved.C @ away
            error[:, 0] += moved.innovation
            errors.append((error / spread[:, None])[np.isfinite(moved.innovation)])
            state, away = moved.state, moved.A @ away
            states.append(away.copy())
            states[-1][:, 0] += state
        error, table = np.vstack(errors), np.array(states)
        self._predicted = state
        return Linearised(error[:, 0], error[:, 1:], table[..., 0], table[..., 1:]), passed[0]


def least_squares(window: Linearised, bounded: np.ndarray, low: Array, high: Array) -> Array | None:
    """[a; b; b; ...], with the states numbered in `bounded` between `low` and `high` throughout."""
    slopes = window.error_slopes
    hessian, gradient = np.eye(slopes.shape[1]) + slopes.T @ slopes, slopes.T @ window.errors
    rows = window.state_slopes[:, bounded].reshape(-1, len(hessian))
    free = np.full(len(hessian), np.inf)
    lower, upper = ((end - window.states)[:, bounded].ravel() for end in (low, high))
    program = QuadraticProgram(hessian, rows, np.full(len(rows), BOUND_WEIGHT))
    solution = program.solve(gradient, np.concatenate([-free, lower]), np.concatenate([free, upper]))
    return None if solution is None else solution.x
