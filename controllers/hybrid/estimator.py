"""The state and the steady-state target of eq. 7, which the paper takes as known."""

import numpy as np

from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.problem import Problem
from controllers.qp import QuadraticProgram
from controllers.signals import Array

OUTPUT_DRIFT = 0.3
"""Of an output over one prediction step, while each input's disturbance drifts by 1."""
SLOW_DRIFT = 1.0
LEAST_NOISE = 0.05
"""Even an exact sensor is given this much, which stands for the fast dynamics that the models lack."""
SPARE = 0.003
"""Inputs whose steady effect is under this share of the strongest are spare."""


class Estimator:
    """A Kalman filter on the incremental model, with the matrices of the region that the estimate is in."""

    def __init__(self, plant: HybridPlant, stride: int, noise: Array, y: Array) -> None:
        """Starts at rest at the outputs `y`."""
        self._model = model = plant.family.incremental()
        self._direct, p = plant.direct, model.outputs
        spread = np.eye(p)[[lead.output for lead in plant.family.leads]]
        ahead = np.array([lead.samples for lead in plant.family.leads])
        slow = np.vstack([-spread * np.exp(-ahead / plant.rise)[:, None], np.zeros((p, p))])
        drift = OUTPUT_DRIFT**2 * model.C.T @ model.C + SLOW_DRIFT**2 * slow @ slow.T
        self._process_noise = (model.B @ model.B.transpose(0, 2, 1) + drift) / stride
        self._sensor_noise = noise**2 + LEAST_NOISE**2 * stride
        self._covariance = self._process_noise[model.region(model.C.T @ y)] * stride
        self.state = model.C.T @ y

    def update(self, moved: Array, felt: Array, y: Array) -> Array:
        """`moved` is the inputs' change one sample ago, and `felt` the change that shows at once. NaN is no reading."""
        model = self._model
        region = model.region(self.state)
        A, outputs = model.A[region], slice(-model.outputs, None)
        x = A @ self.state + model.B[region] @ moved
        x[outputs] += self._direct[region] @ felt
        P = A @ self._covariance @ A.T + self._process_noise[region]
        for i in np.flatnonzero(np.isfinite(y)):
            seen = P[i - model.outputs]
            gain = seen / (seen[i - model.outputs] + self._sensor_noise[i])
            x += gain * (y[i] - x[i - model.outputs])
            P = P - np.outer(gain, seen)
        self.state, self._covariance = x, (P + P.T) / 2
        return x


class Target:
    """u_r: the inputs, within their limits, whose steady state comes closest to the set points.

    Spare inputs take the values that the working points have at that set point.
    """

    def __init__(self, plant: HybridPlant, problem: Problem) -> None:
        self._family, self._problem = plant.family, problem
        tracked = problem.Q2 > 0
        self._weights = np.sqrt(np.maximum(problem.Q2, SPARE)) * tracked
        self._regions = []
        for gain in plant.family.gain[:, :, : len(problem.rate)]:
            G = self._weights[:, None] * gain
            _, strengths, directions = np.linalg.svd(tracked[:, None] * gain)
            spare = directions[np.count_nonzero(strengths > SPARE * strengths[0]) :]
            pull = (SPARE * strengths[0] or 1.0) ** 2 * spare.T @ spare
            self._regions.append((G, pull, QuadraticProgram(G.T @ G + pull)))

    def __call__(self, x: Array, u: Array, y_r: Array) -> Array:
        family, p = self._family, len(y_r)
        level = y_r[family.schedule]
        G, pull, program = self._regions[np.searchsorted(family.borders, level)]
        usual = self._on_line(level)[: len(u)] if family.borders else u
        settled = x[-p:] - x[-2 * p : -p]
        gradient = G.T @ (self._weights * (settled - y_r)) + pull @ (u - usual)
        found = program.solve(gradient, self._problem.lower - u, self._problem.upper - u)
        return u + found.x if found else u

    def _on_line(self, level: float) -> Array:
        """The working points' inputs, interpolated. Beyond the ends they go on with the slope of the whole line."""
        levels, u0 = self._family.y0[:, self._family.schedule], self._family.u0
        beyond = level - min(max(level, levels[0]), levels[-1])
        slope = (u0[-1] - u0[0]) / (levels[-1] - levels[0])
        return np.array([np.interp(level, levels, column) for column in u0.T]) + beyond * slope
