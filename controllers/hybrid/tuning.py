"""From a hybrid model, a loop and a few options to the problem of eq. 7."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import SettingsError
from controllers.hybrid.estimator import Noises
from controllers.hybrid.margin import Margins
from controllers.hybrid.plant import HybridPlant
from controllers.models.horizon import Horizon
from controllers.models.piecewise_affine import SwitchedPrediction
from controllers.optimization.limits import InputLimits, soft_limits
from controllers.optimization.problem import LIMIT_WEIGHT, Problem
from controllers.optimization.spare_inputs import economic
from controllers.signals import Array, Loop
from controllers.tuning.margins import least_slowdown

INPUT_WEIGHT = 0.002
MOVE_WEIGHT = 0.03
"""Q1 and R for scaled signals, beside a Q2 of 1, at a caution of 1."""
PRICE_WEIGHT = 3.0
"""An input's whole range then costs as much in a step as two moves across it."""
LONGEST_STEP = 100_000
"""Samples."""
LARGEST_MOVE = 100.0
"""In one prediction step, where there is no rate limit: the input's whole range."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Tuning:
    plant: HybridPlant
    prediction: SwitchedPrediction
    problem: Problem
    noises: Noises
    caution: float
    margin: float
    """The least disk margin of the regions."""
    stride: int
    """Samples in one prediction step."""
    paces: Array
    """The samples that each input takes over a move: from one with no rate limit to a whole step."""
    unit: float
    """What all weights were divided by, to make the median of those on the outputs 1."""


def tune(
    plant: HybridPlant,
    loop: Loop,
    *,
    horizon: float | None,
    steps: int,
    blocks: Sequence[int],
    caution: float | None,
    output_weights: Mapping[str, float],
    input_weights: Mapping[str, float],
    move_weights: Mapping[str, float],
) -> Tuning:
    m = len(loop.manipulated)
    scales = plant.scales(m)
    samples = (
        horizon / loop.step if horizon else max(plant.rise, min(loop.preview / loop.step, 4 * plant.rise))
    )
    if not samples <= steps * LONGEST_STEP:
        raise SettingsError(f"horizon: {horizon:g} s is over the limit of {LONGEST_STEP:,} samples a step.")
    stride = max(1, round(samples / steps))
    limits = InputLimits.of(loop, scales.inputs, loop.step)
    paces = np.clip(np.ceil(LARGEST_MOVE / np.maximum(limits.rates, 1e-9)), 1, stride)
    spans = np.concatenate([paces, np.ones(len(loop.disturbances))])
    lifted = plant.family.incremental().lifted((np.arange(stride)[:, None] < spans) / spans)
    grid = Horizon(stride * loop.step, np.array(blocks), np.arange(1, steps + 1))
    prediction = SwitchedPrediction(lifted, grid, m)

    controlled = [name in loop.controlled for name in plant.outputs.names]
    Q2 = plant.outputs.weights(np.array(controlled, float), output_weights)
    if not Q2.any():
        raise SettingsError(
            "output_weights: they are all zero, so nothing is controlled. Raise at least one."
        )
    unit = float(np.median(Q2[Q2 > 0]))

    def tuned(caution: float) -> tuple[Problem, Noises]:
        dearer = np.full(m, unit * math.sqrt(caution))
        Q1 = plant.inputs.weights(INPUT_WEIGHT * dearer, input_weights) / unit
        problem = Problem(
            horizon=grid,
            input_limits=replace(limits, rates=np.minimum(limits.rates * paces, LARGEST_MOVE)),
            soft_limits=soft_limits(loop, scales),
            output_weights=Q2 / unit,
            move_weights=np.maximum(plant.inputs.weights(MOVE_WEIGHT * dearer, move_weights) / unit, 1e-6),
            limit_weights=LIMIT_WEIGHT * np.maximum(Q2 / unit, 1.0),
            target_rows=np.diag(np.sqrt(Q1)),
            target_shares=(grid.instants <= sum(blocks)).astype(float),
        )
        return problem, Noises.of(plant, stride, caution)

    noise = [loop.signals[name].noise for name in plant.outputs.names] / plant.outputs.scale
    judge = Margins(plant, prediction, paces, noise)
    if caution is None:
        (caution,) = least_slowdown(lambda factors: judge.safety(*tuned(factors[0])), np.array([True]))
    problem, noises = tuned(caution)
    return Tuning(
        plant=plant,
        prediction=prediction,
        problem=economic(problem, loop, PRICE_WEIGHT),
        noises=noises,
        caution=caution,
        margin=judge.least(problem, noises),
        stride=stride,
        unit=unit,
        paces=paces,
    )
