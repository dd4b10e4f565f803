"""The regressors of the last few periods and of the next few, with lost readings filled in."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.signals import Array
from controllers.solar.model import FieldModel
from controllers.solar.roles import Reading
from controllers.solar.sliding_mode.bank import Scales, inlet_volume
from controllers.solar.sliding_mode.switching import Supervisor
from controllers.solar.transport import Transport


class History:
    """Keeps `length` periods, newest first. Before the start the plant is taken to be at rest."""

    def __init__(self, model: FieldModel, scales: Scales, period: float, length: int, first: Reading) -> None:
        self._scales, self._period = scales, period
        self._transport = Transport(period, model.delay, inlet_volume(model), first.flow, first.inlet)
        self._edges = period * np.arange(length + 1.0)
        self._beyond_dead_time = np.maximum(self._edges[:-1] - model.delay, 0.0)
        self._regressors = np.tile(
            scales.regressors(first.outlet, first.flow, first.sun, first.inlet), (length, 1)
        )
        self._changes = np.zeros(length)
        self.outlet = first.outlet
        """As measured, or else as predicted."""

    @property
    def last_change(self) -> float:
        return float(self._changes[0])

    def misses(self, theta: Array) -> Array:
        """A model's one-step errors."""
        return self._changes - self._regressors @ theta

    def record(self, readings: Sequence[Reading], supervisor: Supervisor) -> None:
        """Take in a period's readings, from its start to its end, and let the models learn from them."""
        last, count = readings[-1], len(readings) - 1
        self._transport.record(sum(reading.flow for reading in readings[1:]) / count, last.inlet)
        start, end = self._transport.delivered(np.array([-self._period, 0.0]))
        sun = sum(reading.sun for reading in readings[:-1]) / count
        regressors = self._scales.regressors(
            self.outlet, (end - start) / self._period, sun, self._transport.delayed_inlet(start)
        )
        change = (last.outlet - readings[0].outlet) / self._scales.rise
        if math.isnan(change):
            # Keeping the model's recent error keeps the feedback correction, and so the flow, as it was.
            change = supervisor.model @ regressors + self.misses(supervisor.model).mean()
        else:
            supervisor.update(regressors, change)
        self._regressors[1:], self._changes[1:] = self._regressors[:-1], self._changes[:-1]
        self._regressors[0], self._changes[0] = regressors, change
        self.outlet = self.outlet + change * self._scales.rise if math.isnan(last.outlet) else last.outlet

    def coming(self, reading: Reading, outlet: float) -> Array:
        """A column for each period ahead, with the outlet given, steady sun, and only the flows asked for so far."""
        pumped = self._transport.delivered(self._edges)
        inlets = self._transport.delayed_inlet(pumped[:-1] + reading.flow * self._beyond_dead_time)
        flows = (pumped[1:] - pumped[:-1]) / self._period
        return self._scales.regressors(outlet, flows, np.full(len(flows), reading.sun), inlets)
