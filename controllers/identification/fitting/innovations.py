"""Observer gains: the Kalman gain of a refined model, and the least gain that holds an unstable one."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from controllers.models.recursion import propagate, spectral_radius, state_sequence
from controllers.signals import Array

ITERATIONS = 6


def kalman_gain(A: Array, C: Array, runs: Sequence[tuple[Array, Array]], skip: int) -> Array | None:
    """The gain with the least one-step prediction error: the best of some Riccati gains, then Gauss-Newton.

    Each run is a pair (B u, y - D u), a row a sample, in scaled units. Its first `skip` errors are not
    counted.
    """
    n, p = len(A), len(C)

    def innovations(K: Array) -> list[Array]:
        return [y - state_sequence(A - K @ C, forcing + y @ K.T) @ C.T for forcing, y in runs]

    def cost(K: Array) -> float:
        if spectral_radius(A - K @ C) >= 1:
            return math.inf
        return float(np.log(np.mean(np.vstack([e[skip:] for e in innovations(K)]) ** 2, axis=0) + 1e-8).sum())

    def improvement(K: Array) -> np.ndarray:
        errors = innovations(K)
        weights = 1 / (np.mean(np.vstack([e[skip:] for e in errors]) ** 2, axis=0) + 1e-8)
        hessian, gradient = np.zeros((n * p, n * p)), np.zeros(n * p)
        for e in errors:
            for i, row in enumerate(C):
                jacobian = propagate((A - K @ C).T, e[:-1, :, None] * row).reshape(len(e) - 1, -1)[skip:]
                hessian += weights[i] * jacobian.T @ jacobian
                gradient += weights[i] * e[skip + 1 :, i] @ jacobian
        damping = np.diag(1e-4 * np.diag(hessian) + 1e-12)
        return np.linalg.solve(hessian + damping, gradient).reshape(p, n).T

    gains = (riccati_gain(A, C, noise * np.eye(n)) for noise in 10.0 ** np.arange(-6, 3, 2))
    starts = [K for K in gains if K is not None]
    if not starts:
        return None
    K = min(starts, key=cost)
    for _ in range(ITERATIONS):
        change, before = improvement(K), cost(K)
        K = min((K + share * change for share in (0, 1, 0.3, 0.1)), key=cost)
        if not cost(K) < before - 0.01:
            break
    return K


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


def riccati_gain(A: Array, C: Array, process_noise: Array) -> Array | None:
    """The steady Kalman predictor's gain for unit sensor noise, or None if there is none."""
    try:
        P = linalg.solve_discrete_are(A.T, C.T, process_noise, np.eye(len(C)))
    except (np.linalg.LinAlgError, ValueError):
        return None
    return A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(len(C)))
