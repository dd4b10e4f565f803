"""What PI tuning knows of the plant."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers import identification
from controllers.base import Bench
from controllers.identification import LinearModel, StepModel
from controllers.identification.experiments.range_test import lag_growth
from controllers.models.linear import UNIT_CIRCLE
from controllers.signals import Array
from controllers.tuning import margins
from controllers.tuning.settling import settling_samples
from controllers.tuning.step_fit import fit_fast_part

Pair = tuple[str, str]
"""An output and an input."""
MOST_POINTS = 1500
"""Of a model's step response."""


@dataclass(frozen=True)
class StepResponses:
    """Unit step responses and their fits. Only the responses show resonance or an inverse response."""

    step: float
    """Of the loop."""
    time: Array
    curves: Mapping[Pair, Array]
    models: Mapping[Pair, StepModel]
    lag_growth: float = 1.0
    """How many times slower the plant is elsewhere in its range."""
    unstable: LinearModel | None = None
    """The model of a plant that runs away. The responses are then its start, which looks integrating."""

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    def response(self, outputs: Sequence[str], inputs: Sequence[str], frequencies: Array) -> margins.Response:
        """Of the sampled plant, at frequencies in radians per sample."""
        spacing = max(self.time[1] / self.step, 1.0)
        samples = np.arange(0, self.duration / self.step + 1e-9, spacing)
        z = np.exp(1j * frequencies)
        # Between recorded points a response rises evenly; after the last it keeps its level or its slope.
        ramp = (1 - z**-spacing) / (spacing * (z - 1))
        phases = np.exp(-1j * np.outer(frequencies, samples))
        response = np.empty((len(z), len(outputs), len(inputs)), complex)
        for i, y in enumerate(outputs):
            for j, u in enumerate(inputs):
                rises = np.diff(np.interp(samples * self.step, self.time, self.curves[y, u]))
                slope = self.models[y, u].integrating * self.models[y, u].gain * self.step
                # A part too fast for the record to resolve may have come at once.
                jump = rises[0] - rises[1] if abs(rises[0]) > abs(rises[1]) else 0.0
                gradual = ramp * (phases[:, :-1] @ rises - jump)
                response[:, i, j] = jump / z + gradual + slope * phases[:, -1] / (z - 1)
        return response


def measure_responses(bench: Bench) -> StepResponses:
    step, survey = bench.loop.step, identification.survey_plant(bench)
    if not survey.unstable:
        time, curves = identification.step_responses(bench)
        models = {
            pair: whole if whole.integrating else fit_fast_part(time, curves[pair], whole)
            for pair, whole in identification.fit_step_models(bench).items()
        }
        return StepResponses(step, time, curves, models, lag_growth(bench))
    model = identification.identify_plant(bench).model.resampled(step)
    growth = max(math.log(np.abs(model.poles).max()), step / max(survey.settling, step))
    effective = np.array([[survey.peaks[y][u] > 0 for u in model.inputs] for y in model.outputs])
    ramps = [*survey.integrating, *survey.unstable]
    ramping = [[y in ramps and survey.gains[y][u] != 0 for u in model.inputs] for y in model.outputs]
    start = model.step_response(max(int(0.5 / growth), 6)) * effective
    return replace(_fitted(model, step, start, np.array(ramping)), unstable=model)


def model_responses(model: LinearModel, step: float) -> StepResponses:
    """The responses of a model, for a loop with this sample time. Those of an integrator end as ramps."""
    rates = np.log(np.maximum(np.abs(model.poles), 1e-9)) / model.step
    growth, decay = (
        rates.max(initial=-math.inf),
        -rates[rates * model.step < -UNIT_CIRCLE].max(initial=-math.inf),
    )
    runs_away = growth * model.step > UNIT_CIRCLE

    def sampled(duration: float) -> tuple[LinearModel, Array]:
        # Between its own samples a model only interpolates, which would hide a part that comes at once.
        finest = step if runs_away else model.step
        coarse = model.at_step(max(step * math.ceil(duration / step / MOST_POINTS), finest))
        return coarse, coarse.step_response(max(math.ceil(duration / coarse.step), 12))

    lags = max(8 / decay, 30 * step)
    coarse, curves = sampled(model.dead_times.max() + (min(0.5 / growth, lags) if runs_away else lags))
    slopes, peaks = curves[-1] - curves[-2], np.abs(curves).max(axis=0)
    ramping = (not model.stable) & (np.abs(slopes) * len(curves) > 0.3 * peaks)
    if model.stable:  # a slow mode that hardly shows must not stretch the record
        coarse, curves = sampled(
            1.5 * coarse.step * max(settling_samples(curves - curves[-1], peaks / 100), 1)
        )
    return replace(
        _fitted(coarse, step, curves, ramping), unstable=model.resampled(step) if runs_away else None
    )


def _fitted(model: LinearModel, step: float, curves: Array, ramping: np.ndarray) -> StepResponses:
    time = model.step * np.arange(len(curves), dtype=float)
    pairs = {(y, u): (i, j) for i, y in enumerate(model.outputs) for j, u in enumerate(model.inputs)}
    return StepResponses(
        step,
        time,
        {pair: curves[:, i, j] for pair, (i, j) in pairs.items()},
        {pair: _fit_start(time, curves[:, i, j], bool(ramping[i, j])) for pair, (i, j) in pairs.items()},
    )


def _fit_start(time: Array, curve: Array, integrating: bool) -> StepModel:
    """A slope that keeps growing passes for a very long lag. It is the early slope that a PI works with."""
    if not integrating:
        return fit_fast_part(time, curve)
    fitted = identification.fit_step(time, curve, integrating=True)
    if fitted.time_constant > time[-1] / 3 and len(time) >= 12:
        return _fit_start(time[: len(time) // 2], curve[: len(time) // 2], integrating)
    return fitted
