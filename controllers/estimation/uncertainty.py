"""What an estimator of a nonlinear model assumes, and the first estimate that follows from it."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from controllers.errors import DesignError
from controllers.estimation.kalman import KalmanFilter
from controllers.models.nonlinear import Augmented, Step
from controllers.signals import Array

PRIOR = 0.3
"""The standard deviation of a scaled parameter's first value."""
PLAUSIBLE = 2 * PRIOR
"""The most by which the first readings alone change a parameter."""
NUDGE = 1e-4
"""Of a scaled parameter, for a difference quotient."""
ITERATIONS = 10
"""The first readings may be far from the model's initial state, so their correction is linearised again."""


@dataclass(frozen=True)
class Uncertainty:
    """In the scaled state and outputs of an `Augmented` model."""

    drift: Array
    """Times white noise of variance one, it is what the state gains in a sample."""
    bounded_drift: Array
    """The same while a parameter is on a bound, and the loads and offsets must do its work."""
    sensor_noise: Array
    """Variances."""
    initial: Array
    """The first state's covariance, if the parameters are right and the readings are as expected."""
    passing: Array
    lasting: Array
    """Columns: how the first state may be wrong otherwise. The plant's motion soon shows the first kind."""


def first_estimate(
    model: Augmented, uncertainty: Uncertainty, step: Step, fallback: Array
) -> tuple[Array, Array] | None:
    """The state and its covariance, from the model's initial equations and the first readings.

    An error is put down to the parameters as far as they explain it. Each other cause is then made just
    likely enough to explain it too. `fallback` is the state if the initial equations have no solution.
    """
    (x, p, *_), spread = model.parts, np.sqrt(uncertainty.sensor_noise)
    read, inputs = np.isfinite(step.y), model.inputs[: len(model.inputs)]

    def start_with(parameters: Array) -> Array:
        state = fallback.copy()
        state[p] = parameters
        try:
            state[x] = model.dynamics.initial(
                inputs.offset + inputs.scale * np.r_[step.u, step.d, parameters]
            )
        except DesignError:
            return fallback
        return state

    def errors(state: Array) -> Array:
        moved = model.advance(state, step)
        return (moved.innovation / spread)[read] if moved else np.full(np.count_nonzero(read), 1e30)

    first = start_with(fallback[p])
    whole, covariance = errors(first), uncertainty.initial.copy()
    if len(model.parameters):
        low, high = (np.clip(bound[p], -PLAUSIBLE, PLAUSIBLE) for bound in model.bounds)
        first = start_with(
            optimize.least_squares(
                lambda shifted: np.r_[errors(start_with(shifted - 1)), (shifted - 1) / PRIOR],
                fallback[p] + 1,  # its difference steps are relative, and its first step is as long as this
                bounds=(low + 1, high + 1),
                diff_step=NUDGE,
                max_nfev=2 * ITERATIONS,
            ).x
            - 1
        )
        for nudge in np.diag(np.where(first[p] + NUDGE < high, NUDGE, -NUDGE)):
            direction = PRIOR / NUDGE * (start_with(first[p] + nudge) - first)
            direction[p] = PRIOR / NUDGE * nudge
            covariance += np.outer(direction, direction)
    if (moved := model.advance(first, step)) is None:
        return None
    for causes, error in ((uncertainty.passing, whole), (uncertainty.lasting, errors(first))):
        needed = np.linalg.norm(error) + 1e-300
        effects = np.linalg.norm((moved.C @ causes / spread[:, None])[read], axis=0)
        doubt = causes * needed / np.maximum(effects, needed)
        covariance += doubt @ doubt.T

    state = first
    for _ in range(ITERATIONS):
        kalman = KalmanFilter(covariance)
        correction = kalman.correct(
            moved.C, uncertainty.sensor_noise, moved.innovation + moved.C @ (state - first)
        )
        if (moved := model.advance(corrected := np.clip(first + correction, *model.bounds), step)) is None:
            return state, covariance
        state = corrected
    return state, kalman.covariance
