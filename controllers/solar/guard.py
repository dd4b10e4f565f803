"""Keeps the outlet under its ceiling even if a cloud should end at this instant."""

import math

import numpy as np

from controllers.signals import Signal
from controllers.solar.model import FieldModel
from controllers.solar.predictor import Predictor
from controllers.solar.roles import Reading

MARGIN = 3.0
"""A controller aims at least this many kelvin under the ceiling."""

_GUARD_MARGIN = 2.0
_SKY_MEMORY = 2 * 3600.0
"""Time constant with which the brightest sunshine so far is forgotten."""
_ERROR_MEMORY = 4.0
"""Fillings of the field over which the model's warmest correction is forgotten."""


class RiseGuard:
    """Raises a flow until the pump could still catch the outlet, were the sun back at its recent best.

    A cloud calls for little flow. When it ends the whole tube heats at once, and a controller that waits to
    see that is too late by the dead time.
    """

    def __init__(self, model: FieldModel, step: float, flow: Signal) -> None:
        crossing = model.volume / flow.max
        self._flow, self._step = flow, step
        self._fading, self._brightest = math.exp(-step / _SKY_MEMORY), 0.0
        self._volume, self._warmest_correction = model.volume, 0.0
        # Holding the flow on trial for some time makes the guard act early and gently.
        hold = max(step, crossing / 8)
        ramp = (flow.max - flow.min) / flow.rate
        self._starts = np.unique(np.concatenate([[0.0], hold + np.linspace(0, ramp, 4)]))
        self._headroom = np.concatenate([[0.0], flow.rate * np.maximum(self._starts[1:] - hold, step)])[
            :, None
        ]
        self._times = model.delay + np.linspace(0, hold + ramp + crossing, 11)[1:]

    def __call__(self, predictor: Predictor, reading: Reading, flow: float) -> float:
        """`flow` within the pump's limits, or as much more as is needed. Call it at every sample."""
        self._brightest = max(reading.sun, self._brightest * self._fading)
        # The model's error swings with each cloud, so allow for it to swing back.
        kept = math.exp(-reading.flow * self._step / (_ERROR_MEMORY * self._volume))
        allowance = kept * max(self._warmest_correction - predictor.correction, 0.0)
        self._warmest_correction = predictor.correction + allowance
        reach = self._flow.rate * self._step
        most = min(reading.flow + reach, self._flow.max)
        flow = min(max(flow, reading.flow - reach, self._flow.min), most)
        trials = np.array([flow, (flow + most) / 2, most])
        plans = np.minimum(trials + self._headroom, self._flow.max)
        peaks = predictor.predict(self._times, self._starts, plans, self._brightest).max(axis=0)
        # Where even the most flow cannot keep the limit, ask for no more than still helps.
        limit = max(reading.ceiling - _GUARD_MARGIN - allowance, peaks.min() + 0.05)
        if peaks[0] <= limit:
            return flow
        return float(np.interp(-limit, -np.minimum.accumulate(peaks), trials))
