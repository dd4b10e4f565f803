"""The state and the steady-state target of eq. 7, which the paper takes as known."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.problem import Problem
from controllers.hybrid.pwa import PiecewiseAffine
from controllers.optimization.qp import QuadraticProgram
from controllers.signals import Array

OUTPUT_DRIFT = 0.3
"""How far a disturbance on an output drifts in one prediction step, while one on an input drifts by 1."""
LEAST_NOISE = 0.05
"""Even an exact sensor is given this much, which stands for the fast dynamics that the models lack."""
SPARE = 0.003
"""Inputs whose steady effect is under this share of the strongest are spare."""


@dataclass(frozen=True, eq=False)
class Filter:
    """The covariances that a Kalman filter on the incremental model assumes."""

    process_noise: Array
    """For each region."""
    sensor_noise: Array

    @classmethod
    def of(cls, plant: HybridPlant, stride: int, caution: float) -> "Filter":
        """Random walks on each input, each output and each output behind a lag. `caution` slows it."""
        model, leads = plant.family.incremental(), plant.family.leads
        lagged = np.zeros((model.order, model.outputs))
        for row, (output, samples) in zip(lagged, leads, strict=False):
            row[output] = -np.exp(-samples / plant.rise)
        drift = OUTPUT_DRIFT**2 * model.C.T @ model.C + lagged @ lagged.T
        process_noise = (model.B @ model.B.transpose(0, 2, 1) + drift) / stride
        return cls(process_noise, np.full(model.outputs, (caution * LEAST_NOISE) ** 2 * stride))

    def settled(self, model: PiecewiseAffine, region: int) -> Array:
        """The covariance of the prediction after a long stay in one region."""
        A, Q = model.A[region], self.process_noise[region]
        return solve_discrete_are(A.T, model.C.T, (Q + Q.T) / 2, np.diag(self.sensor_noise))


class Estimator:
    """Runs the filter with the matrices of the region that the estimate is in."""

    def __init__(self, plant: HybridPlant, kalman: Filter, y: Array) -> None:
        """Starts at rest at the outputs `y`."""
        self._model = model = plant.family.incremental()
        self._direct, self._kalman = plant.direct, kalman
        self.state = model.C.T @ y
        self._covariance = kalman.settled(model, model.region(self.state))

    def update(self, moved: Array, felt: Array, y: Array) -> Array:
        """`moved` is the inputs' change a sample ago; `felt` shows at once. NaN in `y` is no reading."""
        model = self._model
        region = model.region(self.state)
        A, outputs = model.A[region], slice(-model.outputs, None)
        x = A @ self.state + model.B[region] @ moved
        x[outputs] += self._direct[region] @ felt
        P = A @ self._covariance @ A.T + self._kalman.process_noise[region]
        for i in np.flatnonzero(np.isfinite(y)):
            seen = P[i - model.outputs]
            gain = seen / (seen[i - model.outputs] + self._kalman.sensor_noise[i])
            x += gain * (y[i] - x[i - model.outputs])
            P = P - np.outer(gain, seen)
        self.state, self._covariance = x, (P + P.T) / 2
        return x


def steady_inverse(gain: Array, Q2: Array) -> Array:
    """The change of the inputs that `Target` asks for a change of the steady outputs, away from any limit."""
    weights = _target_weights(Q2)
    return np.linalg.pinv(weights[:, None] * gain, SPARE) * weights


def _target_weights(Q2: Array) -> Array:
    """However light its weight, a controlled output has its say in the steady state."""
    return np.sqrt(np.maximum(Q2, SPARE)) * (Q2 > 0)


class Target:
    """u_r: the inputs, within their limits, whose steady state comes closest to the set points.

    Spare inputs take the values that the working points have at that set point.
    """

    def __init__(self, plant: HybridPlant, problem: Problem) -> None:
        self._family, self._problem = plant.family, problem
        self._weights = _target_weights(problem.Q2)
        self._regions = []
        for gain in plant.family.gain[:, :, : len(problem.rate)]:
            G = self._weights[:, None] * gain
            _, strengths, directions = np.linalg.svd(gain[problem.Q2 > 0])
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
        """The working points' inputs, interpolated. Beyond the ends they take the whole line's slope."""
        levels, u0 = self._family.y0[:, self._family.schedule], self._family.u0
        beyond = level - min(max(level, levels[0]), levels[-1])
        slope = (u0[-1] - u0[0]) / (levels[-1] - levels[0])
        return np.array([np.interp(level, levels, column) for column in u0.T]) + beyond * slope
