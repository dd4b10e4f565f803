"""The parameters to estimate: their scales, their bounds, and whether the sensors can determine them."""

from collections.abc import Mapping, Sequence

import numpy as np

from controllers.errors import SettingsError
from controllers.estimation.uncertainty import PRIOR
from controllers.exhibits import Note
from controllers.models.horizon import spread
from controllers.models.nonlinear import Augmented, Dynamics
from controllers.models.scaling import Scaling
from controllers.nmpc.operating_point import ACCURACY, OperatingPoint
from controllers.signals import Array, Signal

SPREAD = 10.0
"""With no bounds given, a parameter that multiplies or divides stays within this factor of its value."""
TEST_STEP = 0.1
"""Of an input's range, or of a disturbance's value."""
INSTANTS = 20
PARTNER = 0.05
"""A parameter that makes up for this share of another's effect is named with it."""


def parameter_scaling(parameters: Sequence[Signal], response: Array) -> Scaling:
    """`response` is that of the sensors to the parameters and then to the inputs' whole ranges.

    A parameter that is zero, and has no nominal value, is scaled to do as much as those.
    """
    own, inputs = np.hsplit(np.abs(response), [len(parameters)])
    strongest = (own / np.maximum(inputs.max(axis=1, keepdims=True), 1e-9)).max(axis=0)
    values = np.array([signal.nominal for signal in parameters])
    sizes = np.fmax(np.abs(values), np.abs([signal.typical for signal in parameters]))
    scales = np.where(sizes > 0, sizes, 1 / np.where(strongest > 0, strongest, 1.0))
    return Scaling(tuple(signal.name for signal in parameters), values, scales)


def parameter_bounds(
    dynamics: Dynamics, point: OperatingPoint, given: Mapping[str, tuple[float, float]]
) -> Array:
    """Two rows. One that only adds to the rates, such as a heat gain, has no bounds but the model's own."""
    parameters = dynamics.parameters
    first, bounds = len(point.inputs) - len(parameters), []
    slopes = dynamics.input_slopes(point.x, point.inputs)
    for column, signal in enumerate(parameters, first):
        value, elsewhere = (
            signal.nominal,
            point.inputs * (1 + TEST_STEP * (np.arange(len(point.inputs)) < first)),
        )
        elsewhere[column] *= 1 + TEST_STEP
        moved = dynamics.input_slopes(point.x * (1 + TEST_STEP) + TEST_STEP, elsewhere)
        adds = not value or np.allclose(moved[:, column], slopes[:, column], rtol=1e-9, atol=0)
        default = (-np.inf, np.inf) if adds else sorted([value / SPREAD, value * SPREAD])
        low, high = given.get(signal.name, default)
        if not low <= value <= high or low == high:
            raise SettingsError(
                f"estimate.{signal.name}: give [low, high] on either side of its first value, {value:g}."
            )
        bounds.append((max(low, signal.min), min(high, signal.max)))
    return np.reshape(bounds, (-1, 2)).T


def undetermined(model: Augmented, point: OperatingPoint, duration: float, noise: Array) -> list[Note]:
    """A warning for each parameter whose prior spread would stay within the scaled sensors' `noise`."""
    names, notes = model.parameters.names, []
    effects = _effects(model, point.x, duration, noise) if names else np.empty((0, 0))
    for i, name in enumerate(names):
        own, others = effects[:, i], np.delete(effects, i, axis=1)
        shares = np.linalg.lstsq(others, own, rcond=None)[0]
        if np.linalg.norm(own) < 1:
            reason = "it hardly moves any reading. Measure a signal that it acts on, or leave it out"
        elif np.linalg.norm(own - others @ shares) < 1:
            parts = np.abs(shares) * np.linalg.norm(others, axis=0) / np.linalg.norm(own)
            partners = " and ".join(f'"{other}"' for other in np.delete(names, i)[parts > PARTNER])
            reason = f"{partners} can make up for it. Estimate only one of them"
        else:
            continue
        notes.append(Note(f'The sensors cannot determine "{name}": {reason}.', warning=True))
    return notes


def _effects(model: Augmented, x: Array, duration: float, noise: Array) -> Array:
    """Readings by parameters, in standard deviations, after a step up and down of each of u and d."""
    inputs, q = model.inputs, len(model.parameters)
    first = len(inputs) - q
    times = np.concatenate([[0.0], duration * spread(1000, INSTANTS) / 1000])
    shape = (len(times) - 1, 3, len(inputs.scale))
    seeds = np.broadcast_to(np.diag(inputs.scale)[:, first : first + q], (*shape, q))
    steps = TEST_STEP * np.diag(inputs.scale)[:first]
    readings = [
        model.dynamics.simulate(
            times, np.broadcast_to(values, shape), seeds, x, np.zeros((len(x), q)), model.loads, ACCURACY**0.5
        )[2][:, : len(noise), 1:]
        for values in inputs.offset + np.vstack([steps, -steps])
    ]
    sizes = noise * model.scales.outputs.scale[: len(noise)]
    return (PRIOR * np.concatenate(readings) / sizes[:, None]).reshape(-1, q)
