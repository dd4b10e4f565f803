"""The state of eq. 7, which the paper takes as known."""

from dataclasses import dataclass

import numpy as np

from controllers.estimation.kalman import KalmanFilter, steady_state
from controllers.hybrid.plant import HybridPlant
from controllers.models.piecewise_affine import PiecewiseAffine
from controllers.signals import Array

OUTPUT_DRIFT = 0.3
"""How far a disturbance on an output drifts in one prediction step, while one on an input drifts by 1."""
LEAST_NOISE = 0.05
"""Even an exact sensor is given this much, which stands for the fast dynamics that the models lack."""


@dataclass(frozen=True, eq=False)
class Noises:
    """The covariances that a Kalman filter on the incremental model assumes."""

    process: Array
    """For each region."""
    sensors: Array

    @classmethod
    def of(cls, plant: HybridPlant, stride: int, caution: float) -> "Noises":
        """Random walks on each input, each output and each output behind a lag. `caution` slows it."""
        model, leads = plant.family.incremental(), plant.family.leads
        lagged = np.zeros((model.order, model.outputs))
        for row, (output, samples) in zip(lagged, leads, strict=False):
            row[output] = -np.exp(-samples / plant.rise)
        drift = OUTPUT_DRIFT**2 * model.C.T @ model.C + lagged @ lagged.T
        process = (model.B @ model.B.transpose(0, 2, 1) + drift) / stride
        return cls(process, np.full(model.outputs, (caution * LEAST_NOISE) ** 2 * stride))

    def settled(self, model: PiecewiseAffine, region: int) -> tuple[Array, Array]:
        """The filter's covariance and gain after a long stay in one region."""
        return steady_state(model.A[region], model.C, self.process[region], self.sensors)


class SwitchedFilter:
    """A Kalman filter with the matrices of the region that its estimate is in.

    The state that it gives ends with the latest change of the disturbances, which has yet to act.
    """

    def __init__(self, plant: HybridPlant, noises: Noises) -> None:
        self._model = plant.family.incremental()
        self._C, self._direct, self._noises = self._model.C, plant.direct, noises

    def start(self, u: Array, d: Array, y: Array) -> None:
        self._x, self._inputs, self._pending = self._C.T @ y, np.concatenate([u, d]), np.zeros(len(d))
        self._kalman = KalmanFilter(self._noises.settled(self._model, self._model.region(self._x))[0])

    def update(self, u: Array, d: Array, y: Array) -> Array:
        model, inputs = self._model, np.concatenate([u, d])
        change, region = inputs - self._inputs, model.region(self._x)
        x = model.A[region].dot(self._x) + model.B[region].dot(
            np.concatenate([change[: len(u)], self._pending])
        )
        x[-len(y) :] += self._direct[region].dot(change)
        x += self._kalman.correct(self._C, self._noises.sensors, y - x[-len(y) :])
        region = model.region(x)
        self._kalman.predict(model.A[region], self._noises.process[region])
        self._x, self._inputs, self._pending = x, inputs, change[len(u) :]
        return np.concatenate([x, self._pending])
