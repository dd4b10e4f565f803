"""The terms of the last few periods and of the next few, with lost readings filled in."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.signals import Array
from controllers.solar.roles import Reading
from controllers.solar.sliding_mode.switching import Supervisor
from controllers.solar.sliding_mode.terms import FLOW, Terms
from controllers.solar.transport import Transport

_CROSSINGS_KEPT = 20
"""Enough to reach back to the oil's entry at a tenth of the largest flow."""


class History:
    """Looks `length` periods back and ahead. Before the start the plant is taken to be at rest."""

    def __init__(self, terms: Terms, delay: float, length: int, first: Reading) -> None:
        self._terms, period = terms, terms.period
        self._pump = Transport(period, delay, 0.0, first.flow, first.inlet)
        self._edges = period * np.arange(length + 1.0)
        self._after_dead_time = np.diff(np.maximum(self._edges - delay, 0.0)) / period
        kept = math.ceil(_CROSSINGS_KEPT * terms.model.volume / terms.flow / period)
        self._past = np.tile([[first.flow], [first.sun], [first.inlet]], kept + 1)
        self._regressors = np.tile(terms.table(np.array([first.outlet]), *self._past).T, (length, 1))
        self._changes = np.zeros(length)
        self.outlet = first.outlet
        """As measured, or else as predicted."""

    @property
    def last_change(self) -> float:
        return float(self._changes[0])

    def misses(self, theta: Array) -> Array:
        """A model's one-step errors, newest first."""
        return self._changes - self._regressors @ theta

    def record(self, readings: Sequence[Reading], supervisor: Supervisor) -> None:
        """Take in a period's readings, from its start to its end, and let the models learn from them."""
        terms, last, count = self._terms, readings[-1], len(readings) - 1
        self._pump.record(sum(reading.flow for reading in readings[1:]) / count, last.inlet)
        start, end = self._pump.delivered(np.array([-terms.period, 0.0]))
        sun = sum(reading.sun for reading in readings[:-1]) / count
        self._past[:, :-1] = self._past[:, 1:]
        self._past[:, -1] = (end - start) / terms.period, sun, readings[0].inlet
        regressors = terms.table(np.array([self.outlet]), *self._past)[:, 0]

        change = (last.outlet - readings[0].outlet) / terms.rise
        if math.isnan(change):
            # Keeping the model's recent error keeps the feedback correction, and so the flow, as it was.
            change = supervisor.model @ regressors + self.misses(supervisor.model).mean()
        else:
            supervisor.update(regressors, change)
        self._regressors[1:], self._changes[1:] = self._regressors[:-1], self._changes[:-1]
        self._regressors[0], self._changes[0] = regressors, change
        self.outlet = self.outlet + change * terms.rise if math.isnan(last.outlet) else last.outlet

    def coming(self, reading: Reading, outlet: float) -> Array:
        """A column for each period ahead, with that outlet and steady weather.

        The flow term has only the flows asked for so far. The echo takes it that the present flow goes on.
        """
        pumped = self._pump.delivered(self._edges)
        pending = (pumped[1:] - pumped[:-1]) / self._terms.period
        future = np.empty((3, len(pending)))
        future[0], future[1], future[2] = (
            pending + reading.flow * self._after_dead_time,
            reading.sun,
            reading.inlet,
        )
        table = self._terms.table(np.full(len(pending), outlet), *np.hstack([self._past, future]))
        table[FLOW] = pending / self._terms.flow
        return table
