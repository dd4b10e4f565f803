"""Observer gains: the Kalman gain of a fitted model, and the least gain that holds an unstable one."""

import math

import numpy as np
from scipy import linalg

from controllers.estimation.kalman import predictor_gain
from controllers.models.recursion import spectral_radius, state_sequence
from controllers.signals import Array


def kalman_gain(A: Array, C: Array, forcing: Array, y: Array, skip: int) -> Array | None:
    """The gain with the least one-step error, among those for many sizes of process noise.

    `forcing` is B u and `y` is the outputs less D u, a row a sample. The first `skip` errors do not count.
    """

    def cost(K: Array) -> float:
        innovations = y - state_sequence(A - K @ C, forcing + y @ K.T) @ C.T
        return float(np.log(np.mean(innovations[skip:] ** 2, axis=0) + 1e-8).sum())

    gains = (predictor_gain(A, C, size * np.eye(len(A))) for size in np.logspace(-7, 3, 11))
    return min((K for K in gains if K is not None), key=cost, default=None)


def mirror_gain(A: Array, C: Array, radius: float) -> Array:
    """The least observer gain that reflects the poles outside `radius` to within it, and moves no other.

    An unstable model cannot be simulated for long. With this gain it can, and its error is the simulation
    error passed through an all-pass filter.
    """
    if spectral_radius(A) <= radius:
        return np.zeros(C.T.shape)
    T, Z, count = linalg.schur(A, sort=lambda re, im: math.hypot(re, im) > radius)
    Au, Cu = T[:count, :count], C @ Z[:, :count]
    backward = np.linalg.inv(Au)
    P = np.linalg.inv(linalg.solve_discrete_lyapunov(backward.T, (Cu @ backward).T @ (Cu @ backward)))
    return Z[:, :count] @ Au @ P @ Cu.T @ np.linalg.inv(Cu @ P @ Cu.T + np.eye(len(C)))
