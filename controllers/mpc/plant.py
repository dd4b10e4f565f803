"""A model as the controller uses it: at the loop's sample time, with every signal scaled to about one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controllers.errors import DesignError, SettingsError
from controllers.identification import LinearModel
from controllers.signals import Array, Loop


@dataclass(frozen=True)
class Scaling:
    """Named signals, each of which is `offset + scale * (its scaled value)`."""

    names: tuple[str, ...]
    offset: Array
    scale: Array

    def __len__(self) -> int:
        return len(self.names)

    def weights(self, defaults: Array, given: Mapping[str, float]) -> Array:
        """Scaled weights for the first signals: `defaults`, but for those `given` in their own units."""
        weights = defaults.copy()
        for name, weight in given.items():
            i = self.names.index(name)
            weights[i] = weight * self.scale[i] ** 2
        return weights


@dataclass(frozen=True)
class ScaledPlant:
    """Eq. 7 in scaled deviations: x+ = A x + B u + E d, y = C x + F d. The controlled outputs come first."""

    A: Array
    B: Array
    E: Array
    C: Array
    F: Array
    inputs: Scaling
    disturbances: Scaling
    outputs: Scaling


def modelled_outputs(loop: Loop) -> list[str]:
    """The controlled outputs, then the other measured outputs that a soft limit involves."""
    references = {other for signal in loop.signals.values() for other in signal.max_above}
    limited = [
        name
        for name, signal in loop.measured.items()
        if signal.max_above or name in references or math.isfinite(signal.min) or math.isfinite(signal.max)
    ]
    return [*loop.controlled, *limited]


def scale_plant(model: LinearModel, loop: Loop, feedforward: bool = True) -> ScaledPlant:
    """A disturbance that the model lacks, or any without `feedforward`, has no effect in the result."""
    inputs, disturbances, outputs = list(loop.manipulated), list(loop.disturbances), modelled_outputs(loop)
    known = [name for name in disturbances if feedforward and name in model.inputs]
    model = model.select(inputs + known, outputs).resampled(loop.step)
    _check_units(model, loop)
    m = len(inputs)
    spread = np.array([[name == other for other in disturbances] for name in known], float)
    spread = spread.reshape(len(known), len(disturbances))

    u0, d0 = model.u0[:m], model.u0[m:] @ spread
    ranges = np.array([signal.max - signal.min for signal in loop.manipulated.values()])
    u_scale = np.where(np.isfinite(ranges) & (ranges > 0), ranges, _size(u0))
    d_scale = _size(d0)

    # Outputs are read before the move, so a direct effect of an input shows a sample later: it is a state.
    A = np.pad(model.A, (0, m))
    B = np.vstack([model.B[:, :m], np.diag(model.D[:, :m].any(axis=0))]) * u_scale
    E = np.pad(model.B[:, m:] @ spread, ((0, m), (0, 0))) * d_scale
    C = np.hstack([model.C, model.D[:, :m]])
    F = model.D[:, m:] @ spread * d_scale

    x_scale = _reach(A, np.hstack([B, E]))
    moving = x_scale > 0
    if not moving.any():
        raise DesignError("In the model, no input has any effect.")
    x_scale = x_scale[moving, None]
    A, C = A[np.ix_(moving, moving)] * x_scale.T / x_scale, C[:, moving] * x_scale.T
    y_scale = _size(np.linalg.norm(C, axis=1))
    return ScaledPlant(
        A=A,
        B=B[moving] / x_scale,
        E=E[moving] / x_scale,
        C=C / y_scale[:, None],
        F=F / y_scale[:, None],
        inputs=Scaling(tuple(inputs), u0, u_scale),
        disturbances=Scaling(tuple(disturbances), d0, d_scale),
        outputs=Scaling(tuple(outputs), model.y0, y_scale),
    )


def _size(values: Array) -> Array:
    return np.where(values != 0, np.abs(values), 1.0)


def _reach(A: Array, B: Array) -> Array:
    """How far unit steps move each state in the first samples."""
    states, reach = np.zeros_like(B), np.zeros(len(A))
    for _ in range(len(A) + 16):
        states = A @ states + B
        reach = np.maximum(reach, np.abs(states).max(axis=1))
    return reach


def _check_units(model: LinearModel, loop: Loop) -> None:
    for name in (*model.inputs, *model.outputs):
        in_model, in_study = model.units.get(name), loop.signals[name].unit
        if in_model and in_study and in_model != in_study:
            raise SettingsError(
                f'model: "{name}" is in {in_model} in the model and in {in_study} in the study. '
                f'Give the signal unit = "{in_model}", or identify the model again.'
            )
