"""What PI tuning knows of the plant."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers import identification
from controllers.bench import Bench
from controllers.identification import LinearModel, StepModel
from controllers.identification.experiments.range_test import lag_growth
from controllers.signals import Array
from controllers.tuning import margins

Pair = tuple[str, str]
"""An output and an input."""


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
        time, responses = identification.step_responses(bench)
        return StepResponses(step, time, responses, identification.fit_step_models(bench), lag_growth(bench))
    model = identification.identify_plant(bench).model.resampled(step)
    growth = max(math.log(np.abs(model.poles).max()), step / max(survey.settling, step))
    curves = model.step_response(max(int(0.5 / growth), 6))
    time = step * np.arange(len(curves), dtype=float)
    responses = {
        (y, u): curves[:, i, j] * (survey.peaks[y][u] > 0)
        for i, y in enumerate(model.outputs)
        for j, u in enumerate(model.inputs)
    }
    ramps = [*survey.integrating, *survey.unstable]
    models = {
        (y, u): _fit_start(time, curve, integrating=y in ramps and survey.gains[y][u] != 0)
        for (y, u), curve in responses.items()
    }
    return StepResponses(step, time, responses, models, unstable=model)


def _fit_start(time: Array, curve: Array, integrating: bool) -> StepModel:
    """A slope that keeps growing passes for a very long lag. It is the early slope that a PI works with."""
    fitted = identification.fit_step(time, curve, integrating=integrating)
    if integrating and fitted.time_constant > time[-1] / 3 and len(time) >= 12:
        return _fit_start(time[: len(time) // 2], curve[: len(time) // 2], integrating)
    return fitted
