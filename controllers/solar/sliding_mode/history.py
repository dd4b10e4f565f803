"""The regressors of the last few periods and of the next few, with lost readings filled in."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.signals import Array
from controllers.solar.reader import Forecast, Reading
from controllers.solar.sliding_mode.regressors import Regression
from controllers.solar.sliding_mode.switching import Supervisor
from controllers.solar.transport import TransportDelay

_RESIDENCE_TIMES_KEPT = 20
"""Enough to reach back to the oil's entry at a tenth of the largest flow."""


class History:
    """Looks `length` periods back and ahead. Before the start the plant is taken to be at rest."""

    def __init__(self, regression: Regression, delay: float, length: int, first: Reading) -> None:
        self._regression, period = regression, regression.period
        self._pump = TransportDelay(period, delay, 0.0, first.flow, first.inlet)
        self._edges = period * np.arange(length + 1.0)
        self._after_dead_time = np.diff(np.maximum(self._edges - delay, 0.0)) / period
        kept = math.ceil(_RESIDENCE_TIMES_KEPT * regression.model.volume / regression.flow / period)
        self._past = np.tile([[first.flow], [first.sun], [first.inlet]], kept + 1)
        self._regressors = np.tile(regression.table(np.array([first.outlet]), *self._past).T, (length, 1))
        self._changes = np.zeros(length)
        self.outlet = first.outlet
        """As measured, or else as predicted."""

    @property
    def last_change(self) -> float:
        return float(self._changes[0])

    def residuals(self, theta: Array) -> Array:
        """A model's one-step errors, newest first."""
        return self._changes - self._regressors @ theta

    def record(self, readings: Sequence[Reading], supervisor: Supervisor) -> None:
        """Take in a period's readings, from its start to its end, and let the models learn from them."""
        regression, last, count = self._regression, readings[-1], len(readings) - 1
        before = self._pump.volume
        self._pump.record(sum(reading.flow for reading in readings[1:]) / count, last.inlet)
        sun = sum(reading.sun for reading in readings[:-1]) / count
        self._past[:, :-1] = self._past[:, 1:]
        self._past[:, -1] = (self._pump.volume - before) / regression.period, sun, readings[0].inlet
        regressors = regression.table(np.array([self.outlet]), *self._past)[:, 0]

        change = (last.outlet - readings[0].outlet) / regression.rise
        if math.isnan(change):
            # Keeping the model's recent error keeps the feedback correction, and so the flow, as it was.
            change = supervisor.model @ regressors + self.residuals(supervisor.model).mean()
        else:
            supervisor.update(regressors, change)
        self._regressors[1:], self._changes[1:] = self._regressors[:-1], self._changes[:-1]
        self._regressors[0], self._changes[0] = regressors, change
        self.outlet = self.outlet + change * regression.rise if math.isnan(last.outlet) else last.outlet

    def coming(self, flow: float, ahead: Forecast) -> Array:
        """A column for each period of the forecast, with that flow held and the outlet at its set point."""
        volumes = self._pump.delivered(self._edges)
        flows = (volumes[1:] - volumes[:-1]) / self._regression.period + flow * self._after_dead_time
        signals = np.concatenate([self._past, [flows, ahead.sun[:-1], ahead.inlet[:-1]]], axis=1)
        return self._regression.table(ahead.setpoint[:-1], *signals)
