"""The disturbance model and its Kalman filter (eqs. 10 to 14)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from controllers.errors import DesignError
from controllers.mpc.plant import ScaledPlant
from controllers.signals import Array

INDEPENDENT = 1e-6
"""A scaled column that adds less than this to a span does not raise its rank."""
DOUBT = 100.0
"""The uncertainty of a first offset, over that offset. The filter's noises are far larger than real ones."""


@dataclass(frozen=True)
class AugmentedPlant:
    """Eqs. 10 and 11 for the state z = [x; eta], with one integrating disturbance eta per output."""

    plant: ScaledPlant
    A: Array
    B: Array
    E: Array
    C: Array
    places: tuple[str, ...]
    """The signal that each disturbance is added to."""

    def at_rest(self, forcing: Array, outputs: Array) -> Array:
        """The z for which x = A x + Bd eta + forcing, and C z = outputs. Eq. 14 makes it unique."""
        n = len(self.plant.A)
        balance = np.vstack([(np.eye(len(self.A)) - self.A)[:n], self.C])
        return np.linalg.solve(balance, np.concatenate([forcing, outputs]))


def augment(plant: ScaledPlant) -> AugmentedPlant:
    """Put disturbances on the outputs while the rank test of eq. 14 allows it, then on the inputs.

    An integrating output fails the test, since its own state already explains any offset.
    """
    (p, n), m = plant.C.shape, len(plant.inputs)
    directions, strengths, _ = np.linalg.svd(np.vstack([np.eye(n) - plant.A, plant.C]))
    if strengths[-1] < 1e-12:
        raise DesignError(
            "The model has an integrator that its outputs do not show, so no filter can estimate it. "
            "Use a model of lower order, or measure another output."
        )
    candidates = np.block([[np.zeros((n, p)), -plant.B, -np.eye(n)], [np.eye(p), np.zeros((p, m + n))]])
    labels = [*plant.outputs.names, *plant.inputs.names, *(f"state {i + 1}" for i in range(n))]
    unexplained = directions[:, n:].T @ candidates
    chosen: list[int] = []
    while len(chosen) < p:
        gains = np.linalg.norm(unexplained, axis=0)
        kind = next(end for end in (p, p + m, len(gains)) if gains[:end].max() > INDEPENDENT)
        chosen.append(int(gains[:kind].argmax()))
        added = unexplained[:, chosen[-1]] / gains[chosen[-1]]
        unexplained = unexplained - np.outer(added, added @ unexplained)
    Bd, Cd = -candidates[:n, chosen], candidates[n:, chosen]
    return AugmentedPlant(
        plant=plant,
        A=np.block([[plant.A, Bd], [np.zeros((p, n)), np.eye(p)]]),
        B=np.pad(plant.B, ((0, p), (0, 0))),
        E=np.pad(plant.E, ((0, p), (0, 0))),
        C=np.hstack([plant.C, Cd]),
        places=tuple(labels[i] for i in chosen),
    )


@dataclass(frozen=True)
class KalmanFilter:
    """The covariances of w, xi and v in eqs. 10 and 11, and the steady-state solution that they give."""

    process_noise: Array
    sensor_noise: Array
    covariance: Array
    """Of the prediction z(k|k-1)."""
    gain: Array
    """[Lx; L_eta] of eq. 12."""


def design_filter(
    model: AugmentedPlant,
    input_drift: Array,
    output_drift: Array,
    noise: Array,
    input_noise: Array | float = 0.0,
) -> KalmanFilter:
    """The filter for a random walk on every input and output, given as standard deviations per sample.

    There are more walks than the outputs can tell apart. But a step of any looks like a step of eta with a
    jump of x, so all fit into the process noise, and the filter does not depend on where eta was put.
    White `input_noise` makes it correct x without correcting eta.
    """
    plant = model.plant
    (p, n), m = plant.C.shape, len(plant.inputs)
    forcing = np.hstack([plant.B * input_drift, np.zeros((n, p))])
    offsets = np.hstack([np.zeros((p, m)), np.diag(output_drift)])
    jumps = model.at_rest(-forcing, offsets)
    jumps = np.hstack([jumps, model.B * input_noise])
    process_noise, sensor_noise = jumps @ jumps.T, np.diag(noise**2)
    covariance = _riccati(model.A, model.C / noise[:, None], process_noise)
    gain = np.linalg.solve(model.C @ covariance @ model.C.T + sensor_noise, model.C @ covariance).T
    return KalmanFilter(process_noise, sensor_noise, covariance, np.asarray(gain, float))


def _riccati(A: Array, C: Array, process_noise: Array) -> Array:
    """The filter's Riccati equation for unit sensor noise, by doubling.

    Dead times make A singular and large; SciPy's QZ method is then slow, and can fail to order the poles.
    """
    A, G, P = A.T, C.T @ C, process_noise
    for _ in range(60):
        factors = linalg.lu_factor(np.eye(len(A)) + G @ P, check_finite=False)
        solved = linalg.lu_solve(factors, A, check_finite=False)
        change = A.T @ P @ solved
        G = G + A @ linalg.lu_solve(factors, G, check_finite=False) @ A.T
        A, P = A @ solved, P + (change + change.T) / 2
        if (np.abs(change.diagonal()) <= 1e-10 * P.diagonal() + 1e-30).all():
            return P
    raise DesignError("No Kalman filter exists: the outputs do not show an unstable mode of the model.")


class Estimator:
    """Runs the filter. While readings are missing, and until it has recovered, the gain varies with time."""

    def __init__(self, model: AugmentedPlant, kalman: KalmanFilter, u: Array, d: Array, y: Array) -> None:
        """Start as if the plant were at rest, so that a controller at its set points makes no move."""
        plant = model.plant
        self._model, self._kalman = model, kalman
        self._transition = np.hstack([model.A, model.B, model.E])
        # For each input, the jump of z that turns a lasting offset of it into one that has just ended.
        self._release = model.at_rest(plant.B, np.zeros((len(y), len(u))))
        self._as_input_offsets = -np.linalg.pinv(self._release[len(plant.A) :], rtol=1e-9)
        self._d = d
        self.state = model.at_rest(plant.B @ u + plant.E @ d, y - plant.F @ d)
        # An offset at the start may as well be a plant that is still warming up. The first slopes will tell.
        doubt = (
            self._release * DOUBT * np.minimum(np.abs(self._as_input_offsets @ self.state[len(plant.A) :]), 1)
        )
        self._covariance: Array | None = kalman.covariance + doubt @ doubt.T

    def update(self, u: Array, d: Array, y: Array, pinned: Sequence[int] = ()) -> Array:
        """z(k|k) from the input held since the last sample and the new readings. NaN in `y` is no reading.

        `pinned` is -1 or 1 for each input if all sit at a limit. The plant is then far from where the model
        holds, so an error that would only press them harder is not taken to last: anti-windup.
        """
        model = self._model
        predicted = self._transition.dot(np.concatenate((self.state, u, self._d)))  # eq. 13
        innovation = y - model.C.dot(predicted) - model.plant.F.dot(d)
        if self._covariance is None and math.isfinite(innovation.dot(innovation)):
            correction = self._kalman.gain.dot(innovation)  # eq. 12
        else:
            correction = self._varying_correction(innovation)
        if pinned:
            offsets = self._as_input_offsets @ correction[len(model.plant.A) :]
            correction += self._release @ (offsets * (offsets * pinned < 0))
        self.state, self._d = predicted + correction, d
        return self.state

    def _varying_correction(self, innovation: Array) -> Array:
        kalman, A = self._kalman, self._model.A
        P = kalman.covariance if self._covariance is None else self._covariance
        correction, missing = np.zeros(len(P)), False
        # The sensors' noises are independent, so they can be taken one at a time.
        for row, noise, error in zip(self._model.C, kalman.sensor_noise.diagonal(), innovation, strict=True):
            if not math.isfinite(error):
                missing = True
                continue
            spread = P.dot(row)
            gain = spread / (row.dot(spread) + noise)
            correction += gain * (error - row.dot(correction))
            P = P - gain[:, None] * spread
        following = A.dot(P).dot(A.T) + kalman.process_noise
        excess = following.trace() / kalman.covariance.trace()
        if excess < 1.003 and not missing:
            self._covariance = None
        elif excess < 1e9 or not missing:  # an unstable mode that nobody sees would overflow it
            self._covariance = (following + following.T) / 2
        return correction
