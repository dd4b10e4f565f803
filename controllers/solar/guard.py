"""Keeps the outlet under its ceiling even if a cloud should end at this instant."""

import math

import numpy as np

from controllers.signals import Signal
from controllers.solar.predictor import Predictor
from controllers.solar.reader import Reading

MARGIN = 2.0
"""Kelvin under the ceiling, for the errors of the model."""
SKY_MEMORY = 2 * 3600.0
"""Time constant with which the brightest sunshine so far is forgotten."""
ERROR_MEMORY = 4.0
"""Fillings of the field over which the model's warmest correction is forgotten."""
WORTHWHILE = 0.05
"""Kelvin. Where even the most flow cannot keep the limit, no flow is asked for that helps less than this."""


class RiseGuard:
    """Raises a flow until the pump could still catch the outlet, were the sun back at its recent best.

    A cloud calls for little flow. When it ends the whole tube heats at once, and a controller that waits to
    see that is too late by the dead time. A forecast can be wrong, so the guard uses none.
    """

    def __init__(self, predictor: Predictor, flow: Signal) -> None:
        self._predictor, self._flow = predictor, flow
        self._brightest = self._warmest_correction = 0.0
        step, residence_time = predictor.step, predictor.model.volume / flow.max
        # Holding the flow on trial for some time makes the guard act early and gently.
        hold, stroke_time = max(step, residence_time / 8), (flow.max - flow.min) / flow.rate
        self._starts = np.unique(np.append(0.0, hold + np.linspace(0, stroke_time, 4)))
        self._headroom = np.append(0.0, flow.rate * np.maximum(self._starts[1:] - hold, step))[:, None]
        self._times = predictor.model.delay + np.linspace(0, hold + stroke_time + residence_time, 11)[1:]

    def __call__(self, reading: Reading, flow: float) -> float:
        """`flow` within the pump's limits, or as much more as is needed. Call it at every sample."""
        predictor, step = self._predictor, self._predictor.step
        self._brightest = max(reading.sun, self._brightest * math.exp(-step / SKY_MEMORY))
        # The model's error swings with each cloud, so allow for it to swing back.
        kept = math.exp(-reading.flow * step / (ERROR_MEMORY * predictor.model.volume))
        allowance = kept * max(self._warmest_correction - predictor.correction, 0.0)
        self._warmest_correction = predictor.correction + allowance
        reach = self._flow.rate * step
        most = min(reading.flow + reach, self._flow.max)
        flow = min(max(flow, reading.flow - reach, self._flow.min), most)
        weather, ceiling = (
            (self._brightest, reading.inlet, reading.ambient),
            reading.ceiling - MARGIN - allowance,
        )
        lacking = (self._flow.max - self._flow.min) * predictor.model.delay + (
            self._flow.max - flow
        ) * self._starts[-1]
        if predictor.hottest(self._flow.max, lacking, *weather) <= ceiling:
            return flow
        trials = np.array([flow, (flow + most) / 2, most])
        plans = np.minimum(trials + self._headroom, self._flow.max)
        peaks = predictor.predict(self._times, self._starts, plans, *weather).max(axis=0)
        limit = max(ceiling, peaks.min() + WORTHWHILE)
        if peaks[0] <= limit:
            return flow
        return float(np.interp(-limit, -np.minimum.accumulate(peaks), trials))
