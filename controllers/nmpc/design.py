"""From a bound model to the controller's problem and its estimator's assumptions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import DesignError
from controllers.estimation.uncertainty import Uncertainty
from controllers.exhibits import Note
from controllers.models.linear import LinearModel
from controllers.models.nonlinear import Augmented, Dynamics
from controllers.models.scaling import Scaling
from controllers.models.state_space import StateSpace, input_sizes, scale_model
from controllers.mpc.options import TuningOptions
from controllers.mpc.tuning import Tuning
from controllers.nmpc.operating_point import (
    Matrices,
    OperatingPoint,
    find_operating_point,
    linearise,
    reduced,
)
from controllers.nmpc.parameters import parameter_bounds, parameter_scaling, undetermined
from controllers.nmpc.uncertainty import design_estimator, settling_samples
from controllers.signals import Array, Loop, Signal


@dataclass(frozen=True)
class Design:
    loop: Loop
    """With the limited variables of the model, as if they were measured."""
    point: OperatingPoint
    tuning: Tuning
    model: Augmented
    uncertainty: Uncertainty
    notes: Sequence[Note]

    @property
    def usual_effects(self) -> Array:
        """Controlled outputs by inputs: the most that a move does within the horizon, or before a runaway."""
        tuning, loop = self.tuning, self.loop
        early = np.searchsorted(tuning.problem.horizon.instants, tuning.delays.max() + tuning.runaway) + 1
        peaks: Array = np.abs(tuning.prediction.forced[:early]).max(axis=0)
        return np.maximum(peaks[: len(loop.controlled), : len(loop.manipulated)], 1e-300)

    @property
    def fewest_instants(self) -> int:
        """Those in which every loop gets past its dead time and starts to respond."""
        tuning, horizon = self.tuning, self.tuning.problem.horizon
        needed = tuning.delays.max() + min(tuning.response_times.max(), tuning.runaway)
        return min(int(np.searchsorted(horizon.instants, needed)) + 1, len(horizon.instants))


def design(
    dynamics: Dynamics,
    loop: Loop,
    options: TuningOptions,
    limits: Sequence[Signal],
    bounds: Mapping[str, tuple[float, float]],
    accuracy: float,
) -> Design:
    """`limits` are the first of the hidden outputs. `bounds` are those given for parameters."""
    point, sensors = find_operating_point(dynamics, loop), [signal.name for signal in dynamics.sensors]
    plant = _linear_plant(point, loop, sensors, np.empty(0))
    tuning = sensed = options.tune(plant, loop, loop.step)
    inputs, outputs = plant.scales.inputs, plant.scales.outputs
    if limits:  # They need weights, but have no part in the loops' speed or in the filter.
        loop = replace(loop, measured={**loop.measured, **{signal.name: signal for signal in limits}})
        times = dict(zip(loop.controlled, (sensed.response_times * loop.step).tolist(), strict=False))
        plant = _linear_plant(point, loop, [*sensors, *(signal.name for signal in limits)], outputs.scale)
        tuning = replace(options.tune(plant, loop, loop.step, times=times), margin=sensed.margin)

    loads = dynamics.input_slopes(point.x, point.inputs)[:, : len(inputs)] * inputs.scale
    if (loaded := linearise(dynamics, loop.step, point.x, point.inputs, loads)) is None:
        raise DesignError("The model cannot be integrated over a sample from its operating point.")
    (A, B, C, D), first, scale = loaded.slopes, len(inputs) + len(loop.disturbances), outputs.scale[:, None]
    linear = Matrices(A, B[:, first:], C[: len(scale)] / scale, D[: len(scale), first:] / scale)
    settling = settling_samples(sensed)
    parameters = parameter_scaling(dynamics.parameters, linear.step_response(settling))
    sizes = np.concatenate([parameters.scale, np.ones(len(inputs))])
    noise = np.array([signal.noise for signal in dynamics.sensors]) / outputs.scale
    ranges = parameter_bounds(dynamics, point, bounds)
    linear = linear._replace(B=linear.B * sizes, D=linear.D * sizes)
    uncertainty, fading = design_estimator(linear, sensed, noise)
    model = Augmented(dynamics, plant.scales, parameters, ranges, loads, fading, accuracy)
    duration = loop.step * min(sensed.problem.horizon.instants[-1], sensed.delays.max() + 3 * sensed.runaway)
    notes = undetermined(model, point, duration, np.sqrt(uncertainty.sensor_noise))
    return Design(loop, point, tuning, model, uncertainty, notes)


def _linear_plant(point: OperatingPoint, loop: Loop, outputs: Sequence[str], kept: Array) -> StateSpace:
    """From u and d to the first outputs of the model. The first of those have the scales `kept`."""
    (A, B, C, D), inputs, p = point.slopes, [*loop.manipulated, *loop.disturbances], len(outputs)
    u0 = point.inputs[: len(inputs)]
    A, B, C = reduced(A, B[:, : len(inputs)], C[:p], input_sizes(loop, u0))
    D, y0 = D[:p, : len(inputs)], point.outputs[:p]
    model = LinearModel(step=loop.step, inputs=inputs, outputs=outputs, A=A, B=B, C=C, D=D, u0=u0, y0=y0)
    plant = scale_model(model, loop, outputs=outputs)
    own = plant.scales.outputs.scale
    scale = np.concatenate([kept, own[len(kept) :]])
    scales, factors = (
        replace(plant.scales, outputs=Scaling(tuple(outputs), y0, scale)),
        (own / scale)[:, None],
    )
    return replace(plant, C=plant.C * factors, F=plant.F * factors, scales=scales)
