"""From a hybrid model, a loop and a few options to the problem of eq. 7."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.hybrid.mld import Box
from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.problem import Problem
from controllers.mpc.plant import Scaling
from controllers.signals import Array, Loop

INPUT_WEIGHT = 0.005
MOVE_WEIGHT = 0.1
"""Q1 and R for scaled signals, beside a Q2 of 1."""
LARGEST_MOVE = 100.0
"""In one prediction step, where there is no rate limit: the input's whole range."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Tuning:
    plant: HybridPlant
    problem: Problem
    stride: int
    """Samples in one prediction step."""
    unit: float
    """What all weights were divided by, to make the greatest on an output 1."""
    follow_ramps: bool
    pushes: Array
    """For each region, the state one prediction step after a unit step of each disturbance."""
    soft_limits: Array
    soft_disturbances: Array
    """The limits are `soft_limits - soft_disturbances d`."""

    def state_bounds(self) -> Box:
        """For the MLD form: several times what the inputs' whole ranges can do."""
        reach = 1000.0 + np.abs(self.plant.family.y0).max()
        bound = np.full(self.problem.model.order, reach)
        return -bound, bound


def tune(
    plant: HybridPlant,
    loop: Loop,
    *,
    horizon: float | None,
    steps: int,
    blocks: Sequence[int],
    follow_ramps: bool,
    output_weights: Mapping[str, float],
    input_weights: Mapping[str, float],
    move_weights: Mapping[str, float],
) -> Tuning:
    m, signals = len(loop.manipulated), loop.manipulated.values()
    stride = max(1, round((horizon / loop.step if horizon else plant.rise) / steps))
    fine = plant.family.incremental()
    # An input spreads each move evenly over the samples of a prediction step, as a rate limit makes it do.
    model = replace(fine, B=fine.B[:, :, :m] / stride).lifted(stride)
    pushes = np.linalg.matrix_power(fine.A, stride - 1) @ fine.B[:, :, m:]

    tracked = [name in loop.controlled for name in plant.outputs.names]
    Q2 = _weights(np.array(tracked, float), output_weights, plant.outputs)
    # What is not given keeps its proportion to the weights on the outputs.
    unit = Q2.max() or 1.0
    Q1 = _weights(np.full(m, INPUT_WEIGHT * unit), input_weights, plant.inputs)
    R = _weights(np.full(m, MOVE_WEIGHT * unit), move_weights, plant.inputs)

    offset, scale = plant.inputs.offset[:m], plant.inputs.scale[:m]
    rows, limits = _soft_limits(plant, loop)
    problem = Problem(
        model=model,
        horizon=steps,
        blocks=tuple(blocks),
        Q1=Q1 / unit,
        Q2=Q2 / unit,
        R=np.maximum(R / unit, 1e-6),
        lower=([signal.min for signal in signals] - offset) / scale,
        upper=([signal.max for signal in signals] - offset) / scale,
        rate=np.minimum([signal.rate * loop.step * stride for signal in signals] / scale, LARGEST_MOVE),
        soft_rows=rows[:, : len(Q2)],
    )
    return Tuning(
        plant=plant,
        problem=problem,
        stride=stride,
        unit=unit,
        follow_ramps=follow_ramps,
        pushes=pushes,
        soft_limits=limits,
        soft_disturbances=rows[:, len(Q2) + m :],
    )


def _weights(defaults: Array, given: Mapping[str, float], scaling: Scaling) -> Array:
    """Scaled weights, from any that are given in the signals' own units."""
    weights = defaults.copy()
    for name, weight in given.items():
        i = scaling.names.index(name)
        weights[i] = weight * scaling.scale[i] ** 2
    return weights


def _soft_limits(plant: HybridPlant, loop: Loop) -> tuple[Array, Array]:
    """rows [y; inputs] <= limits, each row in the scale of the output that it limits."""
    names = (*plant.outputs.names, *plant.inputs.names)
    offset = np.concatenate([plant.outputs.offset, plant.inputs.offset])
    scale = np.concatenate([plant.outputs.scale, plant.inputs.scale])
    unit, rows, limits = np.eye(len(names)), [], []
    for i, name in enumerate(plant.outputs.names):
        signal = loop.signals[name]
        sides = [(unit[i], signal.max), (-unit[i], -signal.min)]
        sides += [(unit[i] - unit[names.index(other)], rise) for other, rise in signal.max_above.items()]
        for row, limit in sides:
            if math.isfinite(limit):
                rows.append(row * scale / scale[i])
                limits.append((limit - row @ offset) / scale[i])
    return np.reshape(rows, (len(rows), len(names))), np.array(limits, float)
