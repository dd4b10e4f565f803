"""The extended Kalman filter for a nonlinear model with its parameters, loads and offsets."""

import numpy as np

from controllers.estimation.kalman import KalmanFilter
from controllers.estimation.uncertainty import Uncertainty, first_estimate
from controllers.models.nonlinear import Augmented, Step
from controllers.signals import Array


class ExtendedKalmanFilter:
    """Each estimate is clipped to the bounds of the states and the parameters.

    Where the model cannot be evaluated, the estimate returns to its last prediction and waits.
    """

    def __init__(self, model: Augmented, uncertainty: Uncertainty, fallback: Array) -> None:
        """`fallback` is x, in case the model's initial equations have no solution at the first sample."""
        self._model, self._uncertainty = model, uncertainty
        self._drifts = [(drift, drift @ drift.T) for drift in (uncertainty.drift, uncertainty.bounded_drift)]
        self._drift, self._process_noise = self._drifts[0]
        self.state = self._predicted = np.pad(fallback, (0, model.parts[3].stop - len(fallback)))
        self._kalman: KalmanFilter | None = None
        self.failures = 0
        self.now = 0.0
        """The time of the present sample."""

    def start(self, u: Array, d: Array, y: Array) -> None:
        self.step = Step(self.now, self.now, u, d, d, y)

    def update(self, u: Array, d: Array, y: Array) -> Array:
        readings = y[: len(self._uncertainty.sensor_noise)]
        self.step = step = Step(self.step.end, self.now, u, self.step.d, d, readings)
        estimate = self._follow(self._kalman, step) if self._kalman else self._begin(step.at_end())
        if estimate is None:
            self.failures += 1
            self.state = self._predicted
        else:
            low, high = self._model.bounds
            self.state = np.minimum(np.maximum(estimate, low), high)
            is_bounded = self._model.on_bounds(self.state[self._model.parts[1]]).any()
            self._drift, self._process_noise = self._drifts[bool(is_bounded)]
        return self.state

    def _begin(self, step: Step) -> Array | None:
        if (first := first_estimate(self._model, self._uncertainty, step, self.state)) is None:
            return None
        self._predicted, self._kalman = first[0], KalmanFilter(first[1] + self._process_noise)
        return first[0]

    def _follow(self, kalman: KalmanFilter, step: Step) -> Array | None:
        """The readings correct the state before the step, and the step carries that correction on."""
        if (moved := self._model.advance(self.state, step)) is None:
            return None
        correction = kalman.correct(moved.C, self._uncertainty.sensor_noise, moved.innovation)
        kalman.predict(moved.A, self._process_noise)
        self._predicted = moved.state
        return moved.state + moved.A.dot(correction)
