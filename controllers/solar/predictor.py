"""The reduced model run beside the plant, and from there into the future."""

import math
from typing import Any

import numpy as np

from controllers.signals import Array
from controllers.solar.model import FieldModel
from controllers.solar.reader import Reading
from controllers.solar.transport import TransportDelay

NOT_AT_REST = 10.0
"""Kelvin. If the first outlet is further from its steady state, a straight profile is the better guess."""


class Predictor:
    """Follows the measured inputs in open loop, as in DMC, and adds the integral of its filtered error.

    `pole` is the double pole a of that correction: eq. 7 of Andrade et al. 2012. While the outlet's reading
    is missing, the correction holds.
    """

    def __init__(self, model: FieldModel, step: float, pole: float = 0.5) -> None:
        self.model, self.step = model, step
        self._filter, self._integral_gain = pole**2, 1 + pole**2 - 2 * pole
        self._filtered_error = self.correction = 0.0
        self.samples = 0

    @property
    def outlet(self) -> float:
        """The corrected estimate for the present sample."""
        return float(self.profile[-1]) + self.correction

    def follow(self, reading: Reading) -> None:
        """Move on to this sample."""
        if self.samples:
            self._advance(reading)
        else:
            self._begin(reading)
        self._before, self.samples = reading, self.samples + 1

    def predict(self, times: Array, starts: Array, plans: Array, sun: Any, inlet: Any, ambient: Any) -> Array:
        """The outlet at `times` from now (rows) for each column of `plans`, whose flows begin at `starts`.

        The sunshine, the inlet and the air are each a number, or their values now and at the `times`.
        """
        model, edges = self.model, np.concatenate([[0.0], times])[:, None]
        seconds = edges[1:] - edges[:-1]
        lengths = np.concatenate([starts[1:] - starts[:-1], [math.inf]])
        time_in_force = np.minimum(np.maximum(edges - model.delay - starts, 0.0), lengths)
        delivered = self.transport.delivered(edges) + time_in_force @ plans
        arriving = self.transport.delayed_inlet(delivered[:-1])
        if np.ndim(inlet):
            arriving += np.interp(delivered[:-1] - model.pipe, delivered[:, 0], inlet - inlet[0])
        sun, ambient = (self._interval_means(values, seconds[:, 0]) for values in (sun, ambient))
        absorbed, _ = model.absorbed(self.lagged_sun, sun, seconds[:, 0])
        flows = (delivered[1:] - delivered[:-1]) / seconds
        profiles = model.advance(
            self.profile, seconds, flows, absorbed[:, None], arriving, ambient[:, None], self._mean
        )
        return profiles[..., -1] + self.correction

    def _begin(self, first: Reading) -> None:
        model, measured = self.model, not math.isnan(first.outlet)
        self.transport = TransportDelay(self.step, model.delay, model.pipe, first.flow, first.inlet)
        self.lagged_sun = first.sun
        self._mean = (first.inlet + first.outlet) / 2 if measured else model.reference
        self.profile = model.steady_profile(first.flow, first.sun, first.inlet, first.ambient, self._mean)
        if measured:
            if abs(first.outlet - self.outlet) > NOT_AT_REST:
                self.profile[:] = first.inlet
            self.profile += (first.outlet - self.outlet) * np.linspace(0, 1, model.cells + 1)[1:]

    def _advance(self, reading: Reading) -> None:
        step, before = self.step, self._before
        self.transport.record(reading.flow, reading.inlet)
        start, end = self.transport.delivered(np.array([-step, 0.0]))
        (sun,), self.lagged_sun = self.model.absorbed(self.lagged_sun, np.array([before.sun]), step)
        flow, inlet = (end - start) / step, float(self.transport.delayed_inlet(start))
        self.acted = flow, sun, inlet
        """The flow, sunshine and inlet that reached the oil in the last sample, after their delays."""
        (self.profile,) = self.model.advance(
            self.profile, step, np.array([flow]), sun, inlet, before.ambient, self._mean
        )
        if not math.isnan(reading.outlet):  # eq. 7
            self._filtered_error = self._filter * self._filtered_error + reading.outlet - self.outlet
            self.correction += self._integral_gain * self._filtered_error
        self._mean = (reading.inlet + self.outlet) / 2

    def _interval_means(self, values: Any, seconds: Array) -> Array:
        """Of a signal that is held over each sample, from its values at the intervals' ends."""
        if not np.ndim(values):
            return np.full(len(seconds), values)
        means: Array = values[:-1] + (values[1:] - values[:-1]) * (1 - self.step / seconds) / 2
        return means
