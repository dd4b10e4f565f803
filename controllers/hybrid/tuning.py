"""From a hybrid model, a loop and a few options to the problem of eq. 7."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import SettingsError
from controllers.hybrid.estimator import Filter
from controllers.hybrid.margin import Margins
from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.problem import Problem
from controllers.signals import Array, Loop
from controllers.tuning.margins import least_slowdown

INPUT_WEIGHT = 0.002
MOVE_WEIGHT = 0.03
"""Q1 and R for scaled signals, beside a Q2 of 1, at a caution of 1."""
LARGEST_MOVE = 100.0
"""In one prediction step, where there is no rate limit: the input's whole range."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Tuning:
    plant: HybridPlant
    problem: Problem
    kalman: Filter
    caution: float
    margin: float
    """The least disk margin of the regions."""
    stride: int
    """Samples in one prediction step."""
    paces: Array
    """The samples that each input takes over a move: from one with no rate limit to a whole step."""
    unit: float
    """What all weights were divided by, to make the median of those on the outputs 1."""
    follow_ramps: bool
    pushes: Array
    """For each region, the state one prediction step after a unit step of each disturbance."""
    soft_limits: Array
    soft_disturbances: Array
    """The limits are `soft_limits - soft_disturbances d`."""


def tune(
    plant: HybridPlant,
    loop: Loop,
    *,
    horizon: float | None,
    steps: int,
    blocks: Sequence[int],
    follow_ramps: bool,
    caution: float | None,
    output_weights: Mapping[str, float],
    input_weights: Mapping[str, float],
    move_weights: Mapping[str, float],
) -> Tuning:
    m, signals = len(loop.manipulated), loop.manipulated.values()
    stride = max(1, round((horizon / loop.step if horizon else plant.rise) / steps))
    offset, scale = plant.inputs.offset[:m], plant.inputs.scale[:m]
    rates = [signal.rate * loop.step for signal in signals] / scale
    paces = np.clip(np.ceil(LARGEST_MOVE / np.maximum(rates, 1e-9)), 1, stride)
    spans = np.concatenate([paces, np.ones(len(loop.disturbances))])
    lifted = plant.family.incremental().lifted((np.arange(stride)[:, None] < spans) / spans)

    tracked = [name in loop.controlled for name in plant.outputs.names]
    Q2 = plant.outputs.weights(np.array(tracked, float), output_weights)
    if not Q2.any():
        raise SettingsError(
            "output_weights: they are all zero, so nothing is controlled. Raise at least one."
        )
    unit = float(np.median(Q2[Q2 > 0]))
    rows, limits = _soft_limits(plant, loop)

    def tuned(caution: float) -> tuple[Problem, Filter]:
        dearer = np.full(m, unit * math.sqrt(caution))
        problem = Problem(
            model=replace(lifted, B=lifted.B[:, :, :m]),
            horizon=steps,
            blocks=tuple(blocks),
            Q1=plant.inputs.weights(INPUT_WEIGHT * dearer, input_weights) / unit,
            Q2=Q2 / unit,
            R=np.maximum(plant.inputs.weights(MOVE_WEIGHT * dearer, move_weights) / unit, 1e-6),
            lower=([signal.min for signal in signals] - offset) / scale,
            upper=([signal.max for signal in signals] - offset) / scale,
            rate=np.minimum(rates * paces, LARGEST_MOVE),
            soft_rows=rows[:, : len(Q2)],
        )
        return problem, Filter.of(plant, stride, caution)

    judge = Margins(
        plant, paces, [loop.signals[name].noise for name in plant.outputs.names] / plant.outputs.scale
    )
    if caution is None:
        (caution,) = least_slowdown(lambda factors: judge.safety(*tuned(factors[0])), np.array([True]))
    problem, kalman = tuned(caution)
    return Tuning(
        plant=plant,
        problem=problem,
        kalman=kalman,
        caution=caution,
        margin=judge.least(problem, kalman),
        stride=stride,
        unit=unit,
        follow_ramps=follow_ramps,
        paces=paces,
        pushes=lifted.B[:, :, m:],
        soft_limits=limits,
        soft_disturbances=rows[:, len(Q2) + m :],
    )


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
