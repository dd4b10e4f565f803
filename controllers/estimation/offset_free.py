"""A linear model with integrating disturbances, and its filter: eqs. 10 to 14 of Sarkar et al. 2017."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.errors import DesignError
from controllers.estimation.kalman import KalmanFilter, steady_state
from controllers.models.state_space import StateSpace
from controllers.signals import Array

INDEPENDENT = 1e-6
"""A scaled column that adds less than this to a span does not raise its rank."""
DOUBT = 100.0
"""The uncertainty of a first offset, over that offset. The filter's noises are far larger than real ones."""
SETTLED, OVERFLOWING = 1.003, 1e9
"""Traces of the covariance over its steady one: the steady gain takes over, and it stops growing."""


@dataclass(frozen=True, eq=False)
class AugmentedModel(StateSpace):
    """Eqs. 10 and 11 for the state z = [x; eta], with one integrating disturbance eta per output."""

    plant: StateSpace
    places: tuple[str, ...]
    """The signal that each disturbance is added to."""

    def at_rest(self, forcing: Array, outputs: Array) -> Array:
        """The z for which x = A x + Bd eta + forcing, and C z = outputs. Eq. 14 makes it unique."""
        n = len(self.plant.A)
        balance = np.vstack([(np.eye(len(self.A)) - self.A)[:n], self.C])
        return np.linalg.solve(balance, np.concatenate([forcing, outputs]))


def augment(plant: StateSpace) -> AugmentedModel:
    """Put disturbances on the outputs while the rank test of eq. 14 allows it, then on the inputs.

    An integrating output fails the test, since its own state already explains any offset.
    """
    (p, n), m = plant.C.shape, plant.B.shape[1]
    directions, strengths, _ = np.linalg.svd(np.vstack([np.eye(n) - plant.A, plant.C]))
    if strengths[-1] < 1e-12:
        raise DesignError(
            "The model has an integrator that its outputs do not show, so no filter can estimate it. "
            "Use a model of lower order, or measure another output."
        )
    candidates = np.block([[np.zeros((n, p)), -plant.B, -np.eye(n)], [np.eye(p), np.zeros((p, m + n))]])
    labels = [*plant.scales.outputs.names, *plant.scales.inputs.names, *(f"state {i + 1}" for i in range(n))]
    unexplained = directions[:, n:].T @ candidates
    chosen: list[int] = []
    while len(chosen) < p:
        gains = np.linalg.norm(unexplained, axis=0)
        kind = next(end for end in (p, p + m, len(gains)) if gains[:end].max() > INDEPENDENT)
        chosen.append(int(gains[:kind].argmax()))
        added = unexplained[:, chosen[-1]] / gains[chosen[-1]]
        unexplained = unexplained - np.outer(added, added @ unexplained)
    Bd, Cd = -candidates[:n, chosen], candidates[n:, chosen]
    return AugmentedModel(
        plant=plant,
        A=np.block([[plant.A, Bd], [np.zeros((p, n)), np.eye(p)]]),
        B=np.pad(plant.B, ((0, p), (0, 0))),
        E=np.pad(plant.E, ((0, p), (0, 0))),
        C=np.hstack([plant.C, Cd]),
        F=plant.F,
        scales=plant.scales,
        places=tuple(labels[i] for i in chosen),
    )


@dataclass(frozen=True)
class FilterDesign:
    """The covariances of w, xi and v in eqs. 10 and 11, and the steady-state solution that they give."""

    input_drift: Array
    output_drift: Array
    """The random walks that the process noise stands for."""
    process_noise: Array
    sensor_noise: Array
    """Its diagonal."""
    covariance: Array
    """Of the prediction z(k|k-1)."""
    gain: Array
    """[Lx; L_eta] of eq. 12."""


def design_filter(
    model: AugmentedModel,
    input_drift: Array,
    output_drift: Array,
    noise: Array,
    input_noise: Array | float = 0.0,
) -> FilterDesign:
    """The filter for a random walk on every input and output, given as standard deviations per sample.

    There are more walks than the outputs can tell apart. But a step of any looks like a step of eta with a
    jump of x, so all fit into the process noise, and the filter does not depend on where eta was put.
    White `input_noise` makes it correct x without correcting eta.
    """
    plant = model.plant
    (p, n), m = plant.C.shape, plant.B.shape[1]
    forcing = np.hstack([plant.B * input_drift, np.zeros((n, p))])
    offsets = np.hstack([np.zeros((p, m)), np.diag(output_drift)])
    jumps = model.at_rest(-forcing, offsets)
    jumps = np.hstack([jumps, model.B * input_noise])
    process_noise = jumps @ jumps.T
    steady = steady_state(model.A, model.C, process_noise, noise**2)
    return FilterDesign(input_drift, output_drift, process_noise, noise**2, *steady)


class OffsetFreeFilter:
    """The steady filter. While readings are missing, and until it has recovered, its gain varies with time.

    `pinned` gives -1 or 1 for each input if all sit at a limit, and else nothing. The plant is then far from
    where the model holds, so an error that would only press them harder is not taken to last: anti-windup.
    """

    def __init__(
        self,
        model: AugmentedModel,
        design: FilterDesign,
        pinned: Callable[[Array], Sequence[int]] | None = None,
    ) -> None:
        plant = model.plant
        self.model, self.design, self.pinned = model, design, pinned
        self._transition = np.hstack([model.A, model.B, model.E])  # eq. 13
        L = design.gain  # eq. 12
        self._steady = np.hstack([self._transition - L @ model.C @ self._transition, -L @ model.F, L])
        """Both in one product, on [z; u; the last d; d; y]."""
        self.release = model.at_rest(plant.B, np.zeros((len(plant.C), plant.B.shape[1])))
        """For each input, the jump of z that turns a lasting offset of it into one that has just ended."""
        self.as_input_offsets = -np.linalg.pinv(self.release[len(plant.A) :], rtol=1e-9)
        """The offsets of the inputs that would have the effect of eta."""

    def start(self, u: Array, d: Array, y: Array) -> None:
        """As if the plant were at rest, so that a controller at its set points makes no move."""
        plant = self.model.plant
        self._state, self._d = self.model.at_rest(plant.B @ u + plant.E @ d, y - plant.F @ d), d
        # An offset at the start may as well be a plant that is still warming up. The first slopes will tell.
        offsets = self.as_input_offsets @ self._state[len(plant.A) :]
        doubt = self.release * DOUBT * np.minimum(np.abs(offsets), 1)
        self._varying: KalmanFilter | None = KalmanFilter(self.design.covariance + doubt @ doubt.T)

    def update(self, u: Array, d: Array, y: Array) -> Array:
        given, complete = np.concatenate((self._state, u, self._d, d, y)), math.isfinite(sum(y.tolist()))
        sides = self.pinned and self.pinned(u)
        if complete and self._varying is None and not sides:
            self._state, self._d = self._steady.dot(given), d
            return self._state
        before = given[: self._transition.shape[1]]
        predicted = self._transition.dot(before)
        innovation = y - self.model.C.dot(predicted) - self.model.F.dot(d)
        if complete and self._varying is None:
            correction = self.design.gain.dot(innovation)
        else:
            correction = self._varying_correction(innovation, complete)
        if sides:
            offsets = self.as_input_offsets.dot(correction[len(self.model.plant.A) :])
            correction += self.release.dot(offsets * (offsets * sides < 0))
        self._state, self._d = predicted + correction, d
        return self._state

    def _varying_correction(self, innovation: Array, complete: bool) -> Array:
        design = self.design
        kalman = KalmanFilter(self._varying.covariance if self._varying else design.covariance)
        correction = kalman.correct(self.model.C, design.sensor_noise, innovation)
        kalman.predict(self.model.A, design.process_noise)
        excess = kalman.covariance.trace() / design.covariance.trace()
        if complete or excess < OVERFLOWING:  # an unstable mode that nobody sees would overflow it
            self._varying = None if complete and excess < SETTLED else kalman
        return correction
