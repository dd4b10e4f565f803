"""The Kalman filter for x+ = A x + w, y = C x + v, where the sensor noise is a vector of variances."""

import math

import numpy as np
from scipy import linalg

from controllers.errors import DesignError
from controllers.signals import Array

DOUBLINGS = 60
"""Each doubles the samples that the Riccati recursion has run for."""


class KalmanFilter:
    """The covariance and the corrections that follow from it. The caller moves the state itself.

    So one filter serves a linear model, one that switches, and the linearisation of a nonlinear one.
    """

    def __init__(self, covariance: Array) -> None:
        self.covariance = covariance

    def predict(self, A: Array, process_noise: Array) -> None:
        following = A.dot(self.covariance).dot(A.T) + process_noise
        self.covariance = (following + following.T) / 2

    def correct(self, C: Array, sensor_noise: Array, innovation: Array) -> Array:
        """What to add to the state. NaN in `innovation` is no reading."""
        P = self.covariance
        correction = np.zeros(len(P))
        for row, noise, error in zip(C, sensor_noise.tolist(), innovation.tolist(), strict=True):
            if math.isfinite(error):
                spread = P.dot(row)
                gain = spread / (row.dot(spread) + noise)
                correction += gain * (error - row.dot(correction))
                P = P - gain[:, None] * spread
        self.covariance = P
        return correction


def steady_state(A: Array, C: Array, process_noise: Array, sensor_noise: Array) -> tuple[Array, Array]:
    """The covariance of x(k|k-1) and the gain that gives x(k|k), once the filter has settled.

    The Riccati equation is solved by doubling: dead times make A singular and large, and SciPy's QZ method is
    then slow and can fail to order the poles.
    """
    F, G, P = A.T, C.T @ (C / sensor_noise[:, None]), process_noise
    with np.errstate(all="ignore"):
        for _ in range(DOUBLINGS):
            factors = linalg.lu_factor(np.eye(len(F)) + G @ P, check_finite=False)
            solved = linalg.lu_solve(factors, F, check_finite=False)
            change = F.T @ P @ solved
            G = G + F @ linalg.lu_solve(factors, G, check_finite=False) @ F.T
            F, P = F @ solved, P + (change + change.T) / 2
            if not np.isfinite(P).all():
                break
            if (np.abs(change.diagonal()) <= 1e-10 * P.diagonal() + 1e-30).all():
                return P, np.asarray(np.linalg.solve(C @ P @ C.T + np.diag(sensor_noise), C @ P).T, float)
    raise DesignError("No Kalman filter exists: the outputs do not show an unstable mode of the model.")


def predictor_gain(A: Array, C: Array, process_noise: Array) -> Array | None:
    """The steady gain that gives x(k+1|k) for unit sensor noise, or None if there is none."""
    try:
        return A @ steady_state(A, C, process_noise, np.ones(len(C)))[1]
    except DesignError:
        return None
